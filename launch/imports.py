"""Loading NumPy and SciPy quickly. A small case takes less time to solve than they take to import."""

import gc
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# SciPy copies every name out of NumPy, which loads these although neither it nor the solver needs them.
UNNEEDED = ("f2py", "testing")


@contextmanager
def quick_imports() -> Iterator[None]:
    """For the command's first imports only: a library has no business changing its caller's interpreter."""
    if "numpy" in sys.modules:
        yield
        return
    gc.disable()  # modules are never garbage, so searching them is wasted
    try:
        for name in UNNEEDED:
            _load_on_first_use(name)
        yield
    finally:
        gc.freeze()
        gc.enable()


def _load_on_first_use(name: str) -> None:
    import numpy

    if f"numpy.{name}" not in sys.modules and (spec := importlib.util.find_spec(f"numpy.{name}")) and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(numpy, name, module)
