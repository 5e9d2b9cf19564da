"""A cluster's side of a batch job: the options that `sepfeti slurm` and `sepfeti scale` share."""

import argparse
from dataclasses import dataclass

from sepfeti.launch import durations
from sepfeti.launch.mpi.programs import mpi_library, srun_plugin
from sepfeti.problem.errors import InputError


@dataclass(frozen=True)
class Site:
    """`time` is in seconds; `plugin` is srun's --mpi, or "" for the site's default."""

    time: float = 3600.0
    account: str | None = None
    partition: str | None = None
    nodes: int | None = None
    modules: tuple[str, ...] = ()
    launcher: str = "srun"
    plugin: str = ""


def add_site_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("SLURM options")
    group.add_argument("--account", help="the account to charge")
    group.add_argument("--partition", help="the partition to run in")
    group.add_argument(
        "--time",
        type=lambda text: durations.seconds(text, bare="m"),
        default=Site.time,
        help="the time limit: minutes, or 1.5h, HH:MM:SS, D-HH:MM:SS (default: 1h)",
    )
    group.add_argument("--nodes", type=positive, metavar="N", help="the number of nodes (default: SLURM chooses)")
    group.add_argument("--module", action="append", default=[], help="a module to load first; may be repeated")
    group.add_argument("--launcher", choices=("srun", "mpiexec"), default=Site.launcher, help="default: srun")
    group.add_argument("--mpi", metavar="PLUGIN", help="srun's MPI plugin (default: pmi2 for MPICH, pmix for Open MPI)")


def read_site(arguments: argparse.Namespace) -> Site:
    if arguments.time < 60:
        raise InputError("--time must be at least a minute, which is SLURM's resolution")
    if arguments.mpi and arguments.launcher != "srun":
        raise InputError("--mpi is an option of srun; leave it out with --launcher mpiexec")
    return Site(
        time=arguments.time,
        account=arguments.account,
        partition=arguments.partition,
        nodes=arguments.nodes,
        modules=tuple(arguments.module),
        launcher=arguments.launcher,
        plugin=arguments.mpi or (srun_plugin(mpi_library()) if arguments.launcher == "srun" else ""),
    )


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)
