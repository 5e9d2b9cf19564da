"""A Gaussian field of unit variance as a linear map of independent normal inputs, one for each site.

This is Vecchia's approximation, in blocks: a block's values are their regression on the block's neighbours, plus the
Cholesky factor of what that leaves times the block's own inputs. So the first k sites need only the first k inputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sepfeti.subdomain.random.covariance import Correlation
from sepfeti.subdomain.random.whole.ordering import Ordering

NUGGET = 1e-8  # white noise that keeps a smooth kernel's matrices positive; its standard deviation is 1e-4
_GATHERED = 2048  # rows that one step of a draw reads, few enough to stay in the cache
_WORK = 2**15  # numbers in a work array


@dataclass(frozen=True, eq=False)
class Sweep:
    """The part of the factor that some sites need. It works on the rows `inputs`, numbered from 0."""

    inputs: np.ndarray
    steps: list[tuple[int, np.ndarray, np.ndarray]]  # the first row written, the rows read (g, k), weights (g, b, k)

    def __call__(self, xi: np.ndarray) -> np.ndarray:
        """(n, d) -> the values (len(inputs), n) at the sites of the same numbers."""
        count = len(self.inputs)
        values = np.array((xi[:, :count] if self.inputs[-1] < count else xi[:, self.inputs]).T, float, order="C")
        for first, read, weights in self.steps:
            written = values[first : first + weights.shape[0] * weights.shape[1]]
            np.matmul(weights, values.take(read, axis=0), out=written.reshape(*weights.shape[:2], len(xi)))
        return values

    def transposed(self, sums: np.ndarray) -> np.ndarray:
        """The gradients by the inputs of weighted sums of the values, both (len(inputs), n)."""
        result = sums.copy()
        for first, read, weights in reversed(self.steps):
            written = result[first : first + weights.shape[0] * weights.shape[1]]
            shares = weights.transpose(0, 2, 1) @ written.reshape(*weights.shape[:2], -1)
            written[:] = 0
            for rows, share in zip(read, shares):  # blocks have neighbours in common
                result[rows] += share
        return result


class SiteFactor:
    """The weights of an ordering's blocks, worked out when they are first needed."""

    def __init__(self, ordering: Ordering, correlation: Correlation) -> None:
        self.ordering, self.correlation = ordering, correlation
        self._known: dict[int, np.ndarray] = {}

    def __reduce__(self) -> tuple[type, tuple[Ordering, Correlation]]:
        return SiteFactor, (self.ordering, self.correlation)

    def sweep(self, wanted: np.ndarray) -> Sweep:
        """For the sites of these numbers, at a cost that grows with their count and not with the region's."""
        needed = np.zeros(len(self.ordering.sites), bool)
        needed[0] = needed[wanted] = True
        kept = []
        for first, size, neighbours in reversed(self._steps):
            own = needed[first : first + len(neighbours) * size].reshape(-1, size)
            blocks = np.flatnonzero(own.any(axis=1))
            if len(blocks):
                read = np.hstack([neighbours[blocks], first + size * blocks[:, None] + np.arange(size)])
                needed[read] = True
                weights = self._known.get(first)
                if weights is None:
                    weights = self._weights(read, size)
                elif len(blocks) < len(neighbours):
                    weights = weights[blocks]
                if len(blocks) == len(neighbours):
                    self._known[first] = weights
                kept.append((read[0, -size], read, weights))
        rows = np.cumsum(needed) - 1
        return Sweep(np.flatnonzero(needed), [(int(rows[first]), rows[read], own) for first, read, own in kept[::-1]])

    def matrices(self, numbers: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The correlations within each row of sites (g, k), as some rows and their matrices at a time."""
        size = numbers.shape[1]
        step = max(1, _WORK // size**2)
        for rows in (slice(start, start + step) for start in range(0, len(numbers), step)):
            points = self.ordering.sites[numbers[rows]]
            matrices = self.correlation(points, points)
            matrices.reshape(len(points), -1)[:, :: size + 1] += NUGGET
            yield rows, matrices

    def _weights(self, read: np.ndarray, size: int) -> np.ndarray:
        """What takes the neighbours' values and the own inputs to the values of the last `size` sites of each row."""
        weights, known = np.empty((len(read), size, read.shape[1])), read.shape[1] - size
        for rows, matrices in self.matrices(read):
            if size == 1:
                towards = matrices[:, :known, known:]
                regression = np.linalg.solve(matrices[:, :known, :known], towards)
                rest = 1 + NUGGET - np.sum(regression * towards, axis=1)
                weights[rows, 0] = np.hstack([regression[..., 0], np.sqrt(np.maximum(rest, 0))])
                continue
            # LAPACK block by block is several times faster than NumPy's stacked solve, which cannot use a triangle.
            for own, matrix in zip(weights[rows], matrices):
                lower = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
                own[:] = lower[known:]
                if known:
                    own[:, :known] = linalg.blas.dtrsm(1.0, lower[:known, :known], own[:, :known], side=1, lower=1)
        return weights

    @cached_property
    def _steps(self) -> list[tuple[int, int, np.ndarray]]:
        """The runs, cut to fit the cache: the first site, the blocks' size, and their neighbours (g, m)."""
        steps, first, read = [], 0, 0
        for blocks, size, known in self.ordering.runs.tolist():
            neighbours = self.ordering.neighbours[read : read + blocks * known].reshape(blocks, known)
            step = max(1, _GATHERED // (size + known))
            steps += [
                (first + start * size, size, neighbours[start : start + step]) for start in range(0, blocks, step)
            ]
            first, read = first + blocks * size, read + blocks * known
        return steps
