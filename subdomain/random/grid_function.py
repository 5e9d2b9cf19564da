"""Smooth functions stored as their values on a regular grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

STENCIL = 4
_CHUNK = 4096
_OVERSHOOT = 0.6  # of a second difference: the most by which the cubics depart from lines, in up to three dimensions


@dataclass(frozen=True, eq=False)
class GridFunction:
    """d functions on a box, interpolated by piecewise cubics. An axis has one grid point or at least four."""

    box: np.ndarray  # (2, dim) lowest and highest corner
    values: np.ndarray  # (n_1, ..., n_dim, d)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """(q, dim) -> (q, d). Beyond the box, the value at the nearest point of it."""
        table = self.values.reshape(-1, self.values.shape[-1])
        result = np.empty((len(points), table.shape[1]))
        for start in range(0, len(points), _CHUNK):
            result[start : start + _CHUNK] = self._interpolation(points[start : start + _CHUNK]) @ table
        return result

    def largest_sum(self) -> float:
        """A bound on the sum of the functions' sizes. Between grid points only their curvature can raise it."""
        bends = (np.abs(np.diff(self.values, 2, axis)).sum(axis=-1).max(initial=0) for axis in range(len(self.box.T)))
        return float(np.abs(self.values).sum(axis=-1).max() + _OVERSHOOT * sum(bends))

    def _interpolation(self, points: np.ndarray) -> sparse.csr_matrix:
        """The matrix that takes grid values to the points."""
        count = len(points)
        weights = np.ones((1, count))
        first, offsets = np.zeros(count, np.int32), np.zeros(1, np.int32)
        for coordinate, low, high, size in zip(points.T, *self.box, self.values.shape):
            if size == 1:
                continue
            place = np.clip((coordinate - low) * ((size - 1) / (high - low)), 0, size - 1)
            start = np.clip(place.astype(np.int32) - 1, 0, size - STENCIL)
            a, b, c, d = place - start - np.arange(STENCIL)[:, None]
            lagrange = np.array([b * c * d / -6, a * c * d / 2, a * b * d / -2, a * b * c / 6])
            weights = (weights[:, None] * lagrange).reshape(-1, count)
            first = first * size + start
            offsets = (offsets[:, None] * size + np.arange(STENCIL, dtype=np.int32)).ravel()
        starts = np.arange(count + 1, dtype=np.int32) * len(offsets)
        shape = (count, int(np.prod(self.values.shape[:-1])))
        return sparse.csr_matrix((weights.T.ravel(), (first[:, None] + offsets).ravel(), starts), shape=shape)
