"""What the environment says about the program that started this process. Reading it needs no MPI."""

import os
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Launcher:
    """An `mpiexec` or `srun` that started several processes.

    `count` is None where the launcher does not publish it. `impatient` launchers kill every process
    as soon as one exits with a status other than zero.
    """

    name: str
    index: int
    count: int | None
    impatient: bool = True


def find_launcher(environment: Mapping[str, str] = os.environ) -> Launcher | None:
    """The launcher, or None for a process that is alone, even inside a larger allocation."""

    def number(name: str) -> int | None:
        text = environment.get(name, "")
        return int(text) if text.isdecimal() else None

    def launcher(name: str, index: str, count: str, impatient: bool = True) -> Launcher | None:
        return None if number(count) == 1 else Launcher(name, number(index) or 0, number(count), impatient)

    # An mpiexec inside a SLURM job inherits SLURM's variables, so its own come first.
    if "OMPI_COMM_WORLD_SIZE" in environment:
        return launcher("Open MPI's mpiexec", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")
    if "MPI_LOCALNRANKS" in environment:
        index = "PMI_RANK" if "PMI_RANK" in environment else "PMI_ID"
        return launcher("the mpiexec of MPICH or Intel MPI", index, "PMI_SIZE", impatient=False)
    if "SLURM_PTY_PORT" in environment:  # the shell of `srun --pty`, whose other tasks run nothing
        return None
    # SLURM_NTASKS describes the allocation; only srun's tasks have SLURM_STEP_NUM_TASKS.
    if "SLURM_STEP_NUM_TASKS" in environment:
        return launcher("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS")
    for index in ("PMI_RANK", "PMIX_RANK", "PALS_RANKID"):
        if index in environment:
            return launcher("the launcher", index, "PMI_SIZE")
    return launcher("the launcher", "PMI_RANK", "PMI_SIZE") if "PMI_SIZE" in environment else None
