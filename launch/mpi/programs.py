"""How to start this installation again, and the MPI that goes with it."""

import sys
from pathlib import Path


def own_command() -> list[str]:
    """`sepfeti`, whatever is on the PATH or in the current folder."""
    return [sys.executable, "-P", "-m", "sepfeti"]


def find_mpiexec() -> str:
    """The mpiexec beside the interpreter, as the MPICH wheel and conda install it; else the one on the PATH."""
    beside = Path(sys.executable).with_name("mpiexec")
    return str(beside) if beside.exists() else "mpiexec"


def mpi_library() -> str:
    """The MPI library's description of itself, or "" if none can be loaded."""
    from sepfeti.interface.processes import library_version

    try:
        return library_version()
    except (ImportError, RuntimeError, OSError):
        return ""


def srun_plugin(library: str) -> str:
    """The value of srun's --mpi that usually suits a library; "" where the site's default is the best guess."""
    if "Open MPI" in library:
        return "pmix"
    return "pmi2" if library and "CRAY MPICH" not in library else ""
