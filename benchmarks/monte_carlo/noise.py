"""The random part g of a coefficient, at the centroids of a box mesh's triangles. It is as likely as -g."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, sparse

from benchmarks.covariance import correlation
from sepfeti.subdomain.random import chaos

CENTROIDS = np.array([[2, 1], [1, 2]]) / 3  # of a unit square's lower and upper triangle
# For each of the two, the (half, i, j) of its four triangles on a grid that is twice as fine.
CHILDREN = np.array([[[0, 0, 0], [0, 1, 0], [1, 1, 0], [0, 1, 1]], [[1, 0, 0], [1, 0, 1], [0, 0, 1], [1, 1, 1]]])
PADDINGS = (2, 3, 4, 6, 8, 12, 16)  # the periodic grid's side over the box's
LOST_VARIANCE = 1e-6  # the most that dropping an embedding's negative eigenvalues may change


@dataclass(frozen=True, eq=False)
class Modes:
    """g = modes xi."""

    modes: sparse.csr_matrix  # (q, d)
    families: tuple[str, ...]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(q, count)"""
        return self.modes @ chaos.sample(self.families, count, rng).T

    def scaled(self) -> sparse.csc_matrix:
        """F (q, d), such that F F' is the covariance."""
        return (self.modes @ sparse.diags(np.where(np.array(self.families) == "normal", 1, 3**-0.5))).tocsc()

    def averaged(self, averaging: sparse.csr_matrix, places: np.ndarray) -> "Modes":
        return Modes(averaging @ self.modes, self.families)


@dataclass(frozen=True, eq=False)
class Circulant:
    """A stationary normal field, embedded in a periodic grid with two values a square. One FFT gives two draws."""

    covariance: np.ndarray  # (2, 2, a, b) between the halves of two squares, by the first's offset from the second
    places: np.ndarray  # (3, q) the (half, i, j) of each triangle

    @classmethod
    def of(cls, field: dict[str, Any], std: float, side: float, places: np.ndarray) -> "Circulant":
        """The smallest exact embedding of a case's field, for squares of a given side."""
        for padding in PADDINGS:
            lags = [fft.fftfreq(size, 1 / size) for size in padding * (places[1:].max(axis=1) + 1)]
            squares = np.stack(np.meshgrid(*lags, indexing="ij"), axis=-1)
            offsets = side * (squares + (CENTROIDS[:, None] - CENTROIDS)[:, :, None, None])
            embedding = cls(std**2 * correlation(field, offsets), places)
            values = embedding._spectrum[0]
            if -values[values < 0].sum() <= LOST_VARIANCE * values.sum():
                return embedding
        raise ValueError(f"the field's length is too long for an embedding {PADDINGS[-1]} times the size of its box")

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        blocks = fft.fft2(self.covariance).transpose(2, 3, 0, 1)
        return np.linalg.eigh((blocks + blocks.conj().swapaxes(2, 3)) / 2)

    @cached_property
    def _root(self) -> np.ndarray:
        """(2, 2, a, b)"""
        values, vectors = self._spectrum
        root = vectors * np.sqrt(np.maximum(values, 0) / values[..., 0].size)[:, :, None]
        return np.ascontiguousarray(root.transpose(2, 3, 0, 1))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(q, count)"""
        root, (half, i, j) = self._root, self.places
        white = rng.standard_normal((2, -(-count // 2), 1, *root.shape[2:], 2)).view(complex)[..., 0]
        grid = fft.ifft(root[:, 0] * white[0] + root[:, 1] * white[1], norm="forward", overwrite_x=True)
        grid = fft.ifft(grid[..., : j.max() + 1], axis=2, norm="forward")  # The padding's columns are not needed.
        return np.ascontiguousarray(grid[:, half, i, j].T).view(float)[:, :count]

    def variance(self, weights: np.ndarray) -> np.ndarray:
        """Of the sums (m,) of g with some weights (q, m)."""
        grid = np.zeros((weights.shape[1], *self._root.shape[1:]))
        grid[:, *self.places] = weights.T
        return (np.abs(np.einsum("mpab,prab->mrab", fft.fft2(grid).conj(), self._root)) ** 2).sum(axis=(1, 2, 3))

    def averaged(self, averaging: sparse.csr_matrix, places: np.ndarray) -> "Circulant":
        """The averages over the next coarser triangles are stationary too, so they can be drawn on their own grid."""
        coarse = np.zeros_like(self.covariance[:, :, ::2, ::2])
        for first, second, one, other in np.ndindex(2, 2, 4, 4):
            (half, *place), (other_half, *other_place) = CHILDREN[first, one], CHILDREN[second, other]
            shifted = np.roll(self.covariance[half, other_half], np.subtract(other_place, place), axis=(0, 1))
            coarse[first, second] += shifted[::2, ::2] / 16
        return Circulant(coarse, places)
