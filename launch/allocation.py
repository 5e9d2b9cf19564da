"""How the command's process manages memory. A library call leaves its caller's interpreter as it is."""

import atexit
import ctypes
import gc
import sys

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # the GNU C library's names for `mallopt`
REUSED_BYTES = 2**25  # the largest array that it can be told to take from the heap
OBJECTS = 20_000  # between garbage collections; far more would keep the arrays of dead cycles for long


def tune() -> None:
    """Collect garbage rarely, and reuse the memory of freed arrays, since fresh pages are slow to touch."""
    gc.set_threshold(OBJECTS)
    atexit.register(gc.freeze)  # the last collection would take a tenth of a second, to no purpose
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(MMAP_THRESHOLD, REUSED_BYTES)
        mallopt(TRIM_THRESHOLD, 2 * REUSED_BYTES)
