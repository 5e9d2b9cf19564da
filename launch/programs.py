"""How to start this installation again, and the MPI that goes with it."""

import os
import subprocess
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
    """What the MPI library calls itself, or "" if there is none.

    Another process asks, because loading MPI on a login node can end the process that does it.
    """
    source = "from sepfeti.interface.processes import library_version; print(library_version())"
    try:
        return subprocess.run(
            [sys.executable, "-P", "-c", source],
            env={**os.environ, "MPI4PY_RC_INITIALIZE": "false"},
            capture_output=True,
            text=True,
            timeout=30,
            check=True,
        ).stdout.strip()
    except subprocess.SubprocessError:
        return ""


def srun_plugin(library: str) -> str:
    """The value of srun's --mpi that usually suits a library; "" where the site's default is the best guess."""
    if "Open MPI" in library:
        return "pmix"
    return "pmi2" if library and "cray" not in library.lower() else ""
