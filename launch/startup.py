"""What makes the command's process faster. A library call leaves its caller's interpreter as it is."""

import atexit
import ctypes
import gc
import importlib.util
import sys

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # the GNU C library's names for `mallopt`
REUSED_BYTES = 2**25  # the largest array that it can be told to take from the heap
OBJECTS = 20_000  # between garbage collections; far more would keep the arrays of dead cycles for long


def tune_memory() -> None:
    """Collect garbage rarely, and reuse the memory of freed arrays, since fresh pages are slow to touch."""
    gc.set_threshold(OBJECTS)
    atexit.register(gc.freeze)  # the last collection would take a tenth of a second, to no purpose
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(MMAP_THRESHOLD, REUSED_BYTES)
        mallopt(TRIM_THRESHOLD, 2 * REUSED_BYTES)


def defer_numpy_tools() -> None:
    """Importing SciPy loads NumPy's Fortran and testing tools, which takes a tenth of a small run's time.

    No import of ours can avoid that, so they are left to load on first use.
    """
    if "numpy" in sys.modules:
        return
    import numpy

    for name in "f2py", "testing":
        if f"numpy.{name}" not in sys.modules and (spec := importlib.util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
