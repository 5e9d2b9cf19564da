"""`sepfeti split`: divide a case's mesh file once, so that no process of a run has to read all of it."""

import argparse

from sepfeti.launch import status
from sepfeti.launch.commands import check

add_arguments = check.add_arguments


def run(arguments: argparse.Namespace) -> int:
    from sepfeti.launch.check.splitting import split_case
    from sepfeti.problem.case.casefile import read_case

    print(split_case(read_case(arguments.case, arguments.set)))
    return status.DONE
