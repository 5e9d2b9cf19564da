"""`sepfeti run`: solve a case and write the result."""

import argparse
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sepfeti.launch import durations, startup
from sepfeti.launch.mpi import job
from sepfeti.launch.run.control import Control
from sepfeti.launch.run.lock import Lock
from sepfeti.launch.run.paths import RunFiles, try_writing
from sepfeti.launch.run.progress import Progress
from sepfeti.launch.run.summary import exit_status, summary
from sepfeti.problem.errors import InputError

if TYPE_CHECKING:
    from sepfeti.problem.case.case import Case

CHECKPOINT_INTERVAL = 600.0


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key of the case file, as in mesh.cells_per_unit=80; may be repeated",
    )


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments that `sepfeti slurm` passes on."""
    parser.add_argument("case", type=Path, metavar="CASE", help="the case file")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="OUT.h5", help="the result (default: the case's name with .h5, here)"
    )
    add_overrides(parser)
    parser.add_argument(
        "--checkpoint-every",
        type=durations.seconds,
        default=CHECKPOINT_INTERVAL,
        metavar="TIME",
        help="time between checkpoints (default: 10m)",
    )
    parser.add_argument("--log", type=Path, metavar="FILE", help="append the iteration to FILE as JSON lines")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--resume", action="store_true", help="carry on from the checkpoint, else from the result, else start afresh"
    )
    parser.add_argument(
        "--time-limit",
        type=durations.seconds,
        metavar="TIME",
        help="stop with a checkpoint before TIME has passed: seconds, or 30m, 1.5h, HH:MM:SS",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print the closing summary only")


def run(arguments: argparse.Namespace) -> int:
    started = time.monotonic()
    files = RunFiles.of(arguments.case, arguments.output)
    control = Control(files.stop_request, arguments.checkpoint_every, arguments.time_limit)
    progress = Progress(sys.stdout, arguments.quiet)
    with ExitStack() as cleanup:
        cleanup.enter_context(control.catching_signals())
        cleanup.callback(progress.close)
        startup.defer_numpy_tools()
        processes = job.join()
        from sepfeti.launch.run import driver

        case, resume = job.on_first(processes, lambda: _prepare(arguments, files, progress, cleanup))
        control.relays = processes.index > 0
        record = driver.run(
            case,
            processes,
            output=files.result,
            checkpoint=files.checkpoint,
            resume=resume,
            control=control,
            report=progress,
            abort=True,
        )
        control.relays = False
        status = exit_status(record)
        if processes.index == 0:
            if record.status != "checkpoint":
                files.checkpoint.unlink(missing_ok=True)
            outcome = {"status": record.status, "exit_status": status, "error_estimate": record.error_estimate}
            progress.record("end", outcome)
            for line in summary(record, files, control.reason, time.monotonic() - started):
                progress.say(line)
    return status


def _prepare(
    arguments: argparse.Namespace, files: RunFiles, progress: Progress, cleanup: ExitStack
) -> tuple["Case", Path | None]:
    """On process 0: read the case, claim the output, and choose where to resume from."""
    from sepfeti.problem.case.casefile import read_case
    from sepfeti.solution.files.replacement import clear_abandoned
    from sepfeti.solution.files.split_mesh import inputs_of

    case = read_case(arguments.case, arguments.set)
    inputs = inputs_of(case)
    for path in (files.result, files.checkpoint):
        try_writing(path, inputs)
    try:
        cleanup.callback(Lock(files.lock, files.result).release)
        if arguments.log:
            if arguments.log.resolve() in {path.resolve() for path in (*inputs, files.result, files.checkpoint)}:
                raise InputError(f"cannot log to {arguments.log}: it is an input or the output of this run")
            progress.open_log(arguments.log)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or files.result}: {error.strerror}") from None
    clear_abandoned(files.checkpoint)
    _withdraw(files.stop_request)
    cleanup.callback(_withdraw, files.stop_request)

    resume = files.resume_point() if arguments.resume else None
    if arguments.resume:
        progress("note", {"text": f"resuming from {resume}" if resume else "nothing to resume from; starting afresh"})
    elif files.checkpoint.exists():
        progress("note", {"text": f"starting afresh; --resume would carry on from {files.checkpoint}"})
    return case, resume


def _withdraw(stop_request: Path) -> None:
    with suppress(OSError):
        stop_request.unlink()
