"""One reduced basis over the whole body, with Sobol' sampling inside it.

The basis grows in rounds from mean-stiffness solves of the residuals at sampled inputs, so the mesh sees a single
factorisation. A lognormal stiffness is projected through sepfeti's own short expansion of it.
"""

import numpy as np
from scipy.linalg import lapack

from benchmarks.direct import Solve
from benchmarks.sampling import Moments, importance, sobol_points
from benchmarks.undivided import Undivided
from sepfeti.subdomain.random import chaos

SAMPLES_A_ROUND, VECTORS_A_ROUND = 16, 12
BLOCK = 128  # reduced systems formed at once


class ReducedBasis:
    """`vectors` (n, m) are orthonormal in the mean stiffness, so the reduced stiffness is I + sum_j c_j(xi) A_j."""

    def __init__(self, body: Undivided, solve_mean: Solve, seed: int = 0) -> None:
        self._body, self._solve_mean, self._rng = body, solve_mean, np.random.default_rng(seed)
        self.vectors = np.zeros((len(body.load), 0))
        self._blocks = np.zeros((sum(len(region.terms) for region in body.regions), 0, 0))
        self._add(solve_mean(body.load[:, None]))

    def grow(self) -> None:
        """One round."""
        body = self._body
        xi = chaos.sample(body.families, SAMPLES_A_ROUND, self._rng)
        solutions = self.vectors @ self.coordinates(xi).T
        forces = sum(r.spread.T @ r.stiffness.apply(xi[:, r.inputs], r.spread @ solutions) for r in body.regions)
        self._add(self._solve_mean(body.load[:, None] - forces))

    def coordinates(self, xi: np.ndarray) -> np.ndarray:
        """The Galerkin solutions (count, m) at inputs (count, d)."""
        size, load = self.vectors.shape[1], self._body.load @ self.vectors
        terms = np.hstack([region.terms.evaluate(xi[:, region.inputs]) for region in self._body.regions])
        blocks, result = self._blocks.reshape(len(self._blocks), -1), np.empty((len(xi), size))
        for first in range(0, len(xi), BLOCK):
            matrices = (terms[first : first + BLOCK] @ blocks).reshape(-1, size, size)
            matrices += np.eye(size)
            result[first : first + BLOCK] = [lapack.dposv(matrix.T, load, overwrite_a=True)[1] for matrix in matrices]
        return result

    def sample(self, count: int) -> np.ndarray:
        """The coordinates (count, m) at scrambled Sobol' points."""
        families = self._body.families
        return self.coordinates(sobol_points(families, count, 0, importance(self.coordinates, len(families))))

    def moments(self, coordinates: np.ndarray) -> Moments:
        """Of the fields with the given coordinates (count, m)."""
        covariance = np.atleast_2d(np.cov(coordinates.T, bias=True))
        variance = np.einsum("nm,nm->n", self.vectors @ covariance, self.vectors)
        return self.vectors @ coordinates.mean(axis=0), np.sqrt(np.maximum(variance, 0.0))

    def _add(self, candidates: np.ndarray) -> None:
        mean = self._body.mean
        candidates = candidates - self.vectors @ (self.vectors.T @ (mean @ candidates))
        energies, directions = np.linalg.eigh(candidates.T @ (mean @ candidates))
        kept = np.flatnonzero(energies > 1e-10 * energies[-1])[-VECTORS_A_ROUND:]
        new = candidates @ (directions[:, kept] / np.sqrt(energies[kept]))
        self.vectors = np.hstack([self.vectors, new])
        rows = np.concatenate(
            [r.stiffness.project(r.spread @ new, r.spread @ self.vectors) for r in self._body.regions]
        )
        self._blocks = np.pad(self._blocks, [(0, 0), (0, len(kept)), (0, len(kept))])
        self._blocks[:, -len(kept) :] = rows  # the lower triangle is enough
