"""`sepfeti slurm`: print a batch script for a case."""

import argparse
import os
import sys

from sepfeti.launch import status
from sepfeti.launch.commands.run import CHECKPOINT_INTERVAL, add_case_arguments
from sepfeti.launch.run.paths import RunFiles, try_writing
from sepfeti.launch.slurm.site import add_site_arguments, positive, read_site
from sepfeti.problem.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("--tasks", type=positive, metavar="N", help="MPI processes (default: from the case)")
    parser.add_argument("--requeues", type=int, default=10, metavar="N", help="requeue at most N times (default: 10)")
    add_site_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from sepfeti.launch.slurm.batch_script import BatchJob, batch_script, task_peaks
    from sepfeti.problem.case.casefile import read_case
    from sepfeti.solution.files.split_mesh import inputs_of

    if arguments.requeues < 0:
        raise InputError("--requeues cannot be negative")
    site = read_site(arguments)
    case = read_case(arguments.case, arguments.set)
    files = RunFiles.of(arguments.case, arguments.output)
    try_writing(files.result, inputs := inputs_of(case))
    passed = [word for override in arguments.set for word in ("--set", override)]
    if arguments.checkpoint_every != CHECKPOINT_INTERVAL:
        passed += ["--checkpoint-every", f"{arguments.checkpoint_every:g}"]
    if arguments.log:
        try_writing(arguments.log, inputs)
        passed += ["--log", os.path.abspath(arguments.log)]
    peaks = task_peaks(case, arguments.tasks)
    script = batch_script(BatchJob(arguments.case, files.result, tuple(passed), peaks, arguments.requeues), site)
    sys.stdout.flush()
    sys.stdout.buffer.write(os.fsencode(script))  # the bytes of the paths, whatever the terminal's encoding
    if earlier := files.resume_point():
        print(f"note: the job will resume from {earlier}; remove it to start afresh", file=sys.stderr)
    return status.DONE
