"""How many BLAS threads a process uses.

One, whatever the cores: the matrices are mostly small, and NumPy's and SciPy's wheels each bring a pool of spinning
threads, so more were measured to be slower. Cores are put to use by processes.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager

VARIABLES = (
    "OMP_NUM_THREADS",
    "OMP_THREAD_LIMIT",  # CHOLMOD asks for four threads whatever OMP_NUM_THREADS says
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def set_defaults() -> None:
    """Before NumPy loads, choose one thread unless the user chose a number."""
    if not _user_chose():
        os.environ.update(dict.fromkeys(VARIABLES, "1"))


@contextmanager
def limited() -> Iterator[None]:
    """Limit the threads of libraries that are already loaded, unless the user chose a number."""
    if _user_chose():
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


def _user_chose() -> bool:
    return any(os.environ.get(name) for name in VARIABLES)


def cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
