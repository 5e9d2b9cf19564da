"""The `sepfeti` command. Only the chosen subcommand is imported, so `--help` needs neither NumPy nor MPI."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from sepfeti.launch import startup, status
from sepfeti.launch.mpi import job, threads
from sepfeti.launch.mpi.launcher import find_launcher
from sepfeti.problem.errors import InputError

COMMANDS = {
    "example": "write a bundled case file here, or list them",
    "check": "validate a case; print its sizes, random fields, memory and the processes to use",
    "split": "divide a case's mesh file once, so that each process of a run reads only its own piece",
    "run": "solve a case, alone or under mpiexec or srun",
    "report": "write one HTML page about a result",
    "export": "write a result's fields as VTU, XDMF or CSV",
    "verify": "compare a result with direct solves of the undivided problem",
    "slurm": "print a batch script that requeues itself until the case is solved",
    "scale": "run, submit or collect a scaling study",
}
PARALLEL = ("run", "verify")  # under a launcher, process 0 does the other commands alone

STATUSES = """exit status: 0 done; 2 bad input; 3 tolerance not reached (the best solution is written, marked so);
4 inconclusive, from `verify --strict`; 75 stopped with a checkpoint; 1 anything else"""


class Parser(argparse.ArgumentParser):
    """A parser that speaks once, however many processes run it."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def print_help(self, file: Any = None) -> None:
        if _is_first():
            super().print_help(file)


def main(words: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # batch jobs often have an ASCII locale
    if words is None:
        startup.tune_memory()
    try:
        return _dispatch(sys.argv[1:] if words is None else list(words))
    except InputError as error:
        return job.fail(f"error: {error}", status.BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit complains again
        return status.FAILED
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or error
        return job.fail(f"error: {cause}", status.FAILED)
    except MemoryError:
        return job.fail("error: out of memory; `sepfeti check` estimates what a case needs", status.FAILED)
    except KeyboardInterrupt:
        return job.fail("interrupted", status.FAILED)
    except BaseException:  # SystemExit from a library too: one process that left alone would hang the others
        import traceback

        return job.fail(f"unexpected failure\n{traceback.format_exc().rstrip()}", status.FAILED)


def _dispatch(words: list[str]) -> int:
    threads.set_defaults()
    parser = Parser(
        prog="sepfeti",
        description="Statistics of finite element models made of parts with uncertain materials.",
        epilog=STATUSES,
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    choices = parser.add_subparsers(dest="subcommand", metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        subparser = choices.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        if words[:1] == [name]:
            command = import_module(f"sepfeti.launch.commands.{name}")
            command.add_arguments(subparser)
    try:
        arguments = parser.parse_args(words)
    except SystemExit:  # --help has been printed
        return status.DONE
    if arguments.subcommand not in PARALLEL and not _is_first():
        return status.DONE
    if arguments.version:
        from importlib.metadata import version

        print(f"sepfeti {version('sepfeti')}")
        return status.DONE
    if arguments.subcommand != next(iter(words), ""):
        parser.error(f"give a command first: {', '.join(COMMANDS)}")
    outcome: int = command.run(arguments)
    sys.stdout.flush()
    return outcome


def _is_first() -> bool:
    launcher = find_launcher()
    return launcher is None or launcher.index == 0
