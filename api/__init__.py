"""Statistics of finite element models made of parts with uncertain materials.

The names in `__all__` are the public interface. Everything in the subpackages may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sepfeti.launch.run.driver import solve
    from sepfeti.problem.case.casefile import make_case, read_case
    from sepfeti.problem.case.matrices import Matrices
    from sepfeti.problem.errors import InputError
    from sepfeti.solution.solution import Solution, load

__all__ = ["InputError", "Matrices", "Solution", "load", "make_case", "read_case", "solve"]

# Imported on first use, so that the command can share out the BLAS threads before NumPy starts them.
_HOMES = {
    "InputError": "problem.errors",
    "Matrices": "problem.case.matrices",
    "Solution": "solution.solution",
    "load": "solution.solution",
    "make_case": "problem.case.casefile",
    "read_case": "problem.case.casefile",
    "solve": "launch.run.driver",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sepfeti' has no attribute {name!r}")
    return getattr(import_module(f"sepfeti.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
