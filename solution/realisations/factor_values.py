"""A region's factors at many inputs: the inner loop of all sampling."""

from itertools import pairwise

import numpy as np

from sepfeti.solution.data.records import RegionRecord
from sepfeti.subdomain.random import chaos

CACHED_ENTRIES = 2**16


class FactorValues:
    """psi(xi) @ factors, planned once so that each basis polynomial costs one multiplication.

    The basis is downward closed, so a polynomial in k inputs is one in k - 1 inputs, its parent, times a
    univariate one. Sorted by k, each level is made from the one before.
    """

    def __init__(self, region: RegionRecord) -> None:
        order = np.argsort(np.count_nonzero(region.indices, axis=1), kind="stable")
        indices, self._factors = region.indices[order], region.factors[order]
        count, inputs = indices.shape
        self._degree = int(indices.max(initial=0))
        self._levels: list[tuple[slice, np.ndarray, np.ndarray]] = []
        if count == 1:
            return
        self._recurrence = np.array([chaos.recurrence(family, self._degree) for family in region.model.families]).T
        active = np.count_nonzero(indices, axis=1)
        first = np.argmax(indices > 0, axis=1)
        rows = indices[np.arange(count), first] * inputs + first
        parents = chaos.find(chaos.keys(indices), chaos.keys(indices * (np.arange(inputs) != first[:, None])))
        if parents.min() < 0:
            raise ValueError(f"the chaos basis of region {region.model.name!r} is not downward closed")
        starts = np.searchsorted(active, np.arange(1, active.max() + 2))
        self._levels = [(slice(a, b), parents[a:b], rows[a:b]) for a, b in pairwise(starts)]

    def __call__(self, xi: np.ndarray) -> np.ndarray:
        """(n, d) -> (n, r)."""
        count, rank = self._factors.shape
        if not self._levels:
            return np.broadcast_to(self._factors, (len(xi), rank))
        result = np.empty((len(xi), rank))
        step = max(64, CACHED_ENTRIES // count)
        for start in range(0, len(xi), step):
            table = self._univariate(np.ascontiguousarray(xi[start : start + step].T))
            basis = np.empty((count, table.shape[1]))
            basis[0] = 1.0
            for level, parents, rows in self._levels:
                np.multiply(basis.take(parents, axis=0), table.take(rows, axis=0), out=basis[level])
            np.matmul(basis.T, self._factors, out=result[start : start + step])
        return result

    def _univariate(self, x: np.ndarray) -> np.ndarray:
        """Every input's polynomials at x (d, n), as ((degree + 1) d, n)."""
        b = self._recurrence[:, :, None]
        table = np.ones((self._degree + 1, *x.shape))
        for n in range(self._degree):
            table[n + 1] = (x * table[n] - b[n] * table[n - 1]) / b[n + 1]
        return table.reshape(-1, x.shape[1])
