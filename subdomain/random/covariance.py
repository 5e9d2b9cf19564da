"""The correlation of a field between two points. Distances are in correlation lengths, along the field's own axes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from sepfeti.problem.case.case import RandomField
from sepfeti.problem.errors import InputError

_CLOSED_FORMS = {0.5: "exponential", 1.5: "matern32", 2.5: "matern52"}
_FARTHEST = 100.0  # capping the exponent keeps exp, and the products that follow, away from slow subnormal numbers
_NEAREST = 1e-12  # where the table of a Matern kernel starts
_KNOTS = 8000  # of that table, which then errs by less than 1e-11


@dataclass(frozen=True)
class Correlation:
    """A kernel by its name in the case file. Only "matern" has a `smoothness`."""

    name: str
    smoothness: float | None = None

    @classmethod
    def of(cls, field: RandomField) -> "Correlation":
        if field.smoothness in _CLOSED_FORMS:
            return cls(_CLOSED_FORMS[field.smoothness])
        return cls(str(field.covariance), field.smoothness)

    def __call__(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Between points (..., a, dim) and (..., b, dim), as (..., a, b)."""
        if self.name == "separable":
            return np.exp(-np.minimum(separations(first, second, np.abs), _FARTHEST))
        square = separations(first, second)
        if self.name == "gaussian":
            return np.exp(-np.minimum(square, _FARTHEST))
        np.minimum(square, _FARTHEST**2, out=square)
        if self.smoothness is not None:
            return np.where(square > 0, _matern(self.smoothness)(np.log(np.maximum(square, _NEAREST**2)) / 2), 1.0)
        if self.name == "exponential":
            return np.exp(np.negative(np.sqrt(square, out=square), out=square), out=square)
        distance = np.sqrt((3 if self.name == "matern32" else 5) * square)
        return np.exp(-distance) * (1 + distance + (distance**2 / 3 if self.name == "matern52" else 0))


def separations(first: np.ndarray, second: np.ndarray, measure: np.ufunc = np.square) -> np.ndarray:
    """The sum over the axes of `measure` of the differences between points (..., a, dim) and (..., b, dim)."""
    axes = zip(np.moveaxis(first, -1, 0), np.ascontiguousarray(np.moveaxis(second, -1, 0)))
    differences = (x[..., :, None] - y[..., None, :] for x, y in axes)
    total = measure(next(differences))
    for difference in differences:
        total += measure(difference, out=difference)
    return total


def scaling(field: RandomField, dim: int) -> np.ndarray:
    """The matrix S (dim, dim) for which points @ S is in correlation lengths along the field's axes."""
    length = np.array(field.length)
    if len(length) not in (1, dim):
        raise InputError(f"{field.place}: length has {len(length)} entries, but the mesh has {dim} dimensions")
    return (np.eye(dim) if field.axes is None else np.array(field.axes).T) / length


@cache
def _matern(smoothness: float) -> Callable[[np.ndarray], np.ndarray]:
    """The kernel as a spline in the logarithm of the distance, since Bessel functions are slow."""
    from scipy import interpolate, special

    logarithms = np.linspace(np.log(_NEAREST), np.log(_FARTHEST), _KNOTS)
    x = np.sqrt(2 * smoothness) * np.exp(logarithms)
    values = 2 * (x / 2) ** smoothness * special.kv(smoothness, x) / special.gamma(smoothness)
    return interpolate.CubicSpline(logarithms, np.maximum(values, np.exp(-_FARTHEST)))
