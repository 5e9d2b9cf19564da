"""Statistics of finite element models made of parts with uncertain materials.

The names in `__all__`, and the documented members of what they return, are the public interface and keep working.
Everything in the subpackages may change between releases.

The examples share this bar of two links, through which a unit flux passes. The value at its end is the sum of the
links' resistances, the reciprocals of their lognormal conductivities.

>>> import sepfeti
>>> links = [
...     {"name": "left", "box": [[0, 0], [1, 1]], "coefficient": {"kind": "lognormal", "mean": 1, "std": 0.5}},
...     {"name": "right", "box": [[1, 0], [2, 1]], "coefficient": {"kind": "lognormal", "mean": 1, "std": 0.25}},
... ]
>>> bar = {
...     "mesh": {"cells_per_unit": 2},
...     "physics": {"kind": "diffusion"},
...     "region": links,
...     "boundary": [{"where": "x == 0", "value": 0}, {"where": "x == 2", "flux": 1}],
...     "quantity": [{"name": "end", "point": [2, 0]}],
...     "solver": {"tolerance": 1e-4},
... }
>>> solution = sepfeti.solve(sepfeti.make_case(bar, name="bar"))
>>> end = solution.quantity("end")
>>> print(f"{end.mean:.2f} {end.std:.2f}")
2.31 0.68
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
