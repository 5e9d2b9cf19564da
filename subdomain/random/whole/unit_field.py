"""A whole Gaussian field of unit variance, at its own sites, between them, or averaged over cells."""

import itertools
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from sepfeti.problem.case import limits
from sepfeti.problem.case.case import RandomField
from sepfeti.problem.errors import InputError
from sepfeti.subdomain.random.covariance import Correlation, scaling
from sepfeti.subdomain.random.whole.factor import SiteFactor, Sweep
from sepfeti.subdomain.random.whole.fitting import fit
from sepfeti.subdomain.random.whole.ordering import Ordering, site_tree

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

_KRIGED = {2: 12, 3: 24}  # sites from which a value elsewhere is estimated: about two rings round the point
_PREFIX = 5  # inputs for each cell of a smoothed field, at most; more would cost as much as the coarse solve
_ROUNDING = 1e-13  # of the largest coordinate: a point this near to a site is that site


@dataclass(frozen=True, eq=False)
class Reading:
    """The field at q points, as rows of a sweep's values (q,) or as a matrix that combines them."""

    sweep: Sweep
    rows: np.ndarray | sparse.csr_matrix

    def __call__(self, xi: np.ndarray) -> np.ndarray:
        """(n, inputs) -> (q, n)."""
        values = self.sweep(xi)
        return values.take(self.rows, axis=0) if isinstance(self.rows, np.ndarray) else self.rows @ values


@dataclass(frozen=True, eq=False)
class UnitField:
    """The factor's sites are at (points - origin) @ scale."""

    origin: np.ndarray
    scale: np.ndarray
    factor: SiteFactor

    @classmethod
    def on(cls, value: RandomField, points: np.ndarray, variance: float) -> tuple["UnitField", float]:
        """The field with a site at each of the points (N, dim), and its `response_error` at this log-variance."""
        if len(points) > limits.SITES:
            raise InputError(
                f"{value.place}: a whole field on {len(points):,} points is above the limit of {limits.SITES:,}; use a "
                "coarser mesh or several regions, or give 'terms'"
            )
        origin, scale = points.min(axis=0), scaling(value, points.shape[1])
        factor, error = fit((points - origin) @ scale, Correlation.of(value), variance)
        return cls(origin, scale, factor), error

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, np.ndarray, SiteFactor]]:
        return UnitField, (self.origin, self.scale, self.factor)

    def to_arrays(self, label: str) -> dict[str, np.ndarray]:
        """The order and the neighbours are stored, since another machine might break near ties otherwise."""
        arrays = {"origin": self.origin, **vars(self.factor.ordering)}
        return {f"{label}_{name}": array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, value: RandomField, label: str, arrays: dict[str, np.ndarray]) -> "UnitField":
        ordering = Ordering(*(arrays[f"{label}_{item.name}"] for item in fields(Ordering)))
        origin = arrays[f"{label}_origin"]
        return cls(origin, scaling(value, len(origin)), SiteFactor(ordering, Correlation.of(value)))

    @property
    def inputs(self) -> int:
        return len(self.factor.ordering.sites)

    def at(self, points: np.ndarray) -> Reading:
        """Between the sites the field is kriged from the nearest, and scaled up to unit variance."""
        places = (points - self.origin) @ self.scale
        distances, nearest = self._tree.query(places)
        largest = np.abs(points).max(initial=0) * np.abs(self.scale).max()
        between = np.flatnonzero(distances > _ROUNDING * largest)
        if not len(between):
            sweep = self.factor.sweep(nearest)
            return Reading(sweep, np.searchsorted(sweep.inputs, nearest))
        near = self._tree.query(places[between], range(1, 1 + min(_KRIGED[len(self.origin)], self.inputs)))[1]
        kriged, variances = self._krige(near, places[between, None], np.ones(1))
        numbers, weights = np.repeat(nearest[:, None], near.shape[1], axis=1), np.zeros((len(points), near.shape[1]))
        weights[:, 0] = 1
        numbers[between], weights[between] = near, kriged / np.sqrt(variances)[:, None]
        return self._combined(numbers, weights)

    def averaged(self, points: np.ndarray, width: float) -> tuple[Reading, np.ndarray, int]:
        """The averages over squares or cubes, kriged from the coarsest levels; their variances; the inputs read."""
        dim, (spacings, ends) = len(self.origin), self.factor.ordering.levels.T
        side = width * abs(np.linalg.det(self.scale)) ** (1 / dim)
        affordable = np.count_nonzero(ends <= _PREFIX * len(points))
        count = int(ends[max(0, min(affordable - 1, np.count_nonzero(spacings > side / 3)))])
        places = (points - self.origin) @ self.scale
        tree = site_tree(self.factor.ordering.sites[:count])
        numbers = tree.query(places, range(1, 1 + min(_KRIGED[dim], count)))[1]
        offsets = np.array(list(itertools.product((-1 / 3, 0, 1 / 3), repeat=dim))) * width @ self.scale
        weights, variances = self._krige(numbers, places[:, None] + offsets, np.full(len(offsets), 1 / len(offsets)))
        reading = self._combined(numbers, weights)
        return reading, variances, int(reading.sweep.inputs[-1]) + 1  # the first block is drawn whole

    def _krige(self, numbers: np.ndarray, places: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights (q, k) of those sites in the best estimate of a sum over places (q, p, dim), and its variance."""
        weights, variances = np.empty(numbers.shape), np.empty(len(numbers))
        for rows, matrices in self.factor.matrices(numbers):
            towards = shares @ self.factor.correlation(places[rows], self.factor.ordering.sites[numbers[rows]])
            weights[rows] = np.linalg.solve(matrices, towards[..., None])[..., 0]
            variances[rows] = np.einsum("qk,qk->q", weights[rows], towards)
        return weights, variances

    def _combined(self, numbers: np.ndarray, weights: np.ndarray) -> Reading:
        sweep = self.factor.sweep(numbers.ravel())
        columns, starts = np.searchsorted(sweep.inputs, numbers.ravel()), np.arange(len(numbers) + 1) * numbers.shape[1]
        matrix = sparse.csr_matrix((weights.ravel(), columns, starts), shape=(len(numbers), len(sweep.inputs)))
        matrix.eliminate_zeros()
        return Reading(sweep, matrix)

    @cached_property
    def _tree(self) -> "cKDTree":
        return site_tree(self.factor.ordering.sites)
