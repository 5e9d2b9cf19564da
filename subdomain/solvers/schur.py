"""Schur complements and their generalised inverses: as dense matrices, or through solves with the whole subdomain."""

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from sepfeti.subdomain.solvers.multifrontal import check_pivots
from sepfeti.subdomain.solvers.protocols import Factor

SOLVE_ENTRIES = 2_000_000  # the size of one block of right-hand sides


class DenseSchur:
    """A condensed subdomain whose Schur complement S is stored.

    `interior` solves on vectors of full length. `kernel` (b, k) is the null space of S; `diagonal` (b,) is K_BB's.
    """

    def __init__(
        self, name: str, interior: Factor, schur: np.ndarray, kernel: np.ndarray, diagonal: np.ndarray
    ) -> None:
        self.name, self._interior, self._schur = name, interior, schur
        # The inverse of S + V V' is a generalised inverse of S for any V that is not orthogonal to a rigid mode.
        # Scaling V by the diagonal keeps it from swamping the rows of a soft material.
        root = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))[:, None]
        springs = root * (np.linalg.qr(root * kernel)[0] if kernel.size else kernel)
        held = springs @ springs.T
        held += schur
        self._lower, failed = (
            lapack.dpotrf(held.T, lower=True, clean=False, overwrite_a=True) if held.size else (held, 0)
        )
        check_pivots(np.zeros(len(held)) if failed else self._lower.diagonal() ** 2, diagonal)

    def solve_interior(self, load: np.ndarray) -> np.ndarray:
        """K_II^-1 load, (n, k) to (n, k)."""
        return self._interior.solve(load)

    def schur(self, values: np.ndarray) -> np.ndarray:
        """S values, (b, k) to (b, k)."""
        return self._schur @ values

    def pseudo_inverse(self, forces: np.ndarray) -> np.ndarray:
        """S^+ forces, (b, k) to (b, k)."""
        return lapack.dpotrs(self._lower, forces, lower=True)[0] if forces.size else np.zeros(forces.shape)


class ImplicitSchur:
    """A condensed subdomain that never forms S: a Dirichlet solve applies it, and a Neumann solve inverts it.

    `neumann` is the factor of `pinned(matrix, kernel)`.
    """

    def __init__(
        self,
        name: str,
        interior: Factor,
        neumann: Factor,
        matrix: sparse.csr_matrix,
        boundary: np.ndarray,
        kernel: np.ndarray,
    ) -> None:
        self.name, self._interior, self._neumann = name, interior, neumann
        self._boundary, self._rows = boundary, matrix[boundary]
        self._kernel = np.linalg.qr(kernel[boundary])[0] if kernel.size else np.zeros((len(boundary), 0))

    def solve_interior(self, load: np.ndarray) -> np.ndarray:
        """K_II^-1 load, (n, k) to (n, k)."""
        return self._interior.solve(load)

    def schur(self, values: np.ndarray) -> np.ndarray:
        """S values, (b, k) to (b, k)."""
        return _apply_schur(self._interior, self._rows, self._boundary, values)

    def pseudo_inverse(self, forces: np.ndarray) -> np.ndarray:
        """S^+ forces, (b, k) to (b, k). Balanced forces leave the pins unloaded, which iterative solvers need."""
        load = np.zeros((self._rows.shape[1], forces.shape[1]))
        load[self._boundary] = self._balance(forces)
        return self._balance(self._neumann.solve(load)[self._boundary])

    def _balance(self, vectors: np.ndarray) -> np.ndarray:
        return vectors - self._kernel @ (self._kernel.T @ vectors)


class Restricted:
    """Solves with the factor of the block of some unknowns. The other rows are ignored on input and zero on output."""

    def __init__(self, factor: Factor, unknowns: np.ndarray) -> None:
        self._factor, self._unknowns = factor, unknowns

    def solve(self, load: np.ndarray) -> np.ndarray:
        """(n, k) to (n, k)."""
        result = np.zeros(load.shape)
        result[self._unknowns] = self._factor.solve(load[self._unknowns])
        return result


def pinned(matrix: sparse.csr_matrix, kernel: np.ndarray) -> sparse.csr_matrix:
    """The matrix with one spring for each rigid mode, so that its inverse is a generalised inverse of the matrix.

    Pivoting places the springs far apart and in stiff material.
    """
    if not kernel.size:
        return matrix
    diagonal = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0)
    pins = linalg.qr(kernel.T * np.sqrt(diagonal), mode="r", pivoting=True)[1][: kernel.shape[1]]
    return matrix + sparse.csr_matrix((diagonal[pins], (pins, pins)), shape=matrix.shape)


def schur_by_solves(interior: Factor, matrix: sparse.csr_matrix, boundary: np.ndarray) -> np.ndarray:
    """S, (b, b), at the price of one interior solve for each boundary unknown."""
    rows, schur = matrix[boundary], np.eye(len(boundary))
    step = max(8, SOLVE_ENTRIES // (matrix.shape[0] + 1))
    for first in range(0, len(boundary), step):
        chunk = slice(first, first + step)
        schur[:, chunk] = _apply_schur(interior, rows, boundary, schur[:, chunk])
    return (schur + schur.T) / 2


def complement(size: int, unknowns: np.ndarray) -> np.ndarray:
    """The numbers below `size` that are not among `unknowns`."""
    return np.delete(np.arange(size), unknowns)


def _apply_schur(interior: Factor, rows: sparse.csr_matrix, boundary: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The boundary forces of the harmonic extension of `values`. `rows` are K's boundary rows."""
    extension = -interior.solve(rows.T @ values)
    extension[boundary] = values
    return rows @ extension
