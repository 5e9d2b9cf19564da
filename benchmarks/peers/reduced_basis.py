"""One reduced basis over the whole body, with Sobol' sampling inside it.

The basis grows in rounds from mean-stiffness solves of the residuals at sampled inputs, so the mesh sees a single
factorisation. A lognormal stiffness is projected through sepfeti's own short expansion of it.
"""

import numpy as np
from scipy.linalg import lapack

from benchmarks.direct import Solve
from benchmarks.sampling import Moments, importance, inputs_at
from benchmarks.undivided import Undivided
from sepfeti.subdomain.random import chaos

SAMPLES_A_ROUND, VECTORS_A_ROUND = 16, 12
BLOCK = 256  # reduced systems formed at once


class ReducedBasis:
    """`vectors` (n, m) are orthonormal in the mean stiffness, so the reduced stiffness is I + sum_j c_j(xi) A_j."""

    def __init__(self, body: Undivided, solve_mean: Solve, seed: int = 0) -> None:
        self._body, self._solve_mean, self._rng = body, solve_mean, np.random.default_rng(seed)
        self.vectors = np.zeros((len(body.load), 0))
        self._blocks = np.zeros((sum(len(region.terms) for region in body.regions), 0, 0), np.float32)
        self._load = np.zeros(0, np.float32)
        self._add(body.load[:, None])

    def grow(self) -> None:
        """One round."""
        xi = chaos.sample(self._body.families, SAMPLES_A_ROUND, self._rng)
        self._add(self._body.load[:, None] - self._body.forces(xi, self.vectors @ self.coordinates(xi).T))

    def coordinates(self, xi: np.ndarray) -> np.ndarray:
        """The Galerkin solutions (count, m) at inputs (count, d). Single precision does, so near the identity."""
        size, load = len(self._load), self._load
        terms = np.hstack([region.terms.evaluate(xi[:, region.inputs]) for region in self._body.regions])
        blocks, result = self._blocks.reshape(len(self._blocks), -1), np.empty((len(xi), size))
        for first in range(0, len(xi), BLOCK):
            flat = terms[first : first + BLOCK].astype(np.float32) @ blocks
            flat[:, :: size + 1] += 1
            matrices = flat.reshape(-1, size, size)
            result[first : first + BLOCK] = [lapack.sposv(matrix.T, load, overwrite_a=True)[1] for matrix in matrices]
        return result

    def sample(self, unit: np.ndarray) -> np.ndarray:
        """The coordinates (count, m) at Sobol' points in the unit cube (count, d)."""
        families = self._body.families
        return self.coordinates(inputs_at(families, unit, importance(self.coordinates, len(families))))

    def moments(self, coordinates: np.ndarray, rows: slice | np.ndarray = slice(None)) -> Moments:
        """Of the fields with the given coordinates (count, m), at some or all unknowns."""
        vectors, covariance = self.vectors[rows], np.atleast_2d(np.cov(coordinates.T, bias=True))
        variance = np.einsum("nm,nm->n", vectors @ covariance, vectors)
        return vectors @ coordinates.mean(axis=0), np.sqrt(np.maximum(variance, 0.0))

    def _add(self, residuals: np.ndarray) -> None:
        """The leading directions of their solutions. The residuals are the mean stiffness times those."""
        candidates, overlaps = self._solve_mean(residuals), self.vectors.T @ residuals
        energies, directions = np.linalg.eigh(candidates.T @ residuals - overlaps.T @ overlaps)
        kept = np.flatnonzero(energies > 1e-10 * energies[-1])[-VECTORS_A_ROUND:]
        mixing = directions[:, kept] / np.sqrt(energies[kept])
        new = candidates @ mixing - self.vectors @ (overlaps @ mixing)
        self.vectors, self._load = np.hstack([self.vectors, new]), np.float32([*self._load, *(self._body.load @ new)])
        self._blocks = np.pad(self._blocks, [(0, 0), (0, len(kept)), (0, len(kept))])
        # The lower triangle is enough, and the kernel is fastest with the few vectors on the right.
        self._blocks[:, -len(kept) :] = self._body.project(self.vectors, new).transpose(0, 2, 1)
