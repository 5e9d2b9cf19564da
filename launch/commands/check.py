"""`sepfeti check`: validate a case and say what it will need, without MPI and without solving."""

import argparse
from pathlib import Path

from sepfeti.launch import status
from sepfeti.launch.commands.run import add_overrides


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="the case file")
    add_overrides(parser)


def run(arguments: argparse.Namespace) -> int:
    from sepfeti.launch.check.inspection import inspect_case
    from sepfeti.problem.case.casefile import read_case

    for line in inspect_case(read_case(arguments.case, arguments.set)):
        print(line, flush=True)
    return status.DONE
