"""Schur complements and their generalised inverses: as dense matrices, or through solves with the whole subdomain."""

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from sepfeti.subdomain.solvers.multifrontal import check_pivots, mirror
from sepfeti.subdomain.solvers.protocols import Factor, Interior

SOLVE_ENTRIES = 2_000_000  # the size of one block of right-hand sides
LARGE_SCHUR = 200  # unknowns, from which it leaves the cache
SINGLE_SCHUR = 1000  # unknowns, from which products with it are much of a run, and single precision halves them ...
SINGLE_PIVOT, SINGLE_RANGE = 1e-3, 1e20  # ... if no relative pivot is weaker, and the diagonal is not out of range


class DenseSchur:
    """A condensed subdomain whose Schur complement S is stored.

    `kernel` (b, k) is the null space of S; `diagonal` (b,) is K_BB's. The array `schur` is overwritten.
    """

    def __init__(
        self, name: str, interior: Interior, schur: np.ndarray, kernel: np.ndarray, diagonal: np.ndarray
    ) -> None:
        self.name, self.interior, own = name, interior, schur.diagonal().copy()
        # The inverse of S + V V' is a generalised inverse of S for any V that is not orthogonal to a rigid mode.
        # Scaling V by the diagonal keeps it from swamping the rows of a soft material.
        self._lower = np.ascontiguousarray(schur).T  # LAPACK leaves the other triangle as it is
        if kernel.size:
            root = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))[:, None]
            blas.dsyrk(1.0, root * np.linalg.qr(root * kernel)[0], 1.0, self._lower, lower=True, overwrite_c=True)
        failed = schur.size and lapack.dpotrf(self._lower, lower=True, clean=False, overwrite_a=True)[1]
        pivots = np.zeros(len(schur)) if failed else self._lower.diagonal() ** 2
        check_pivots(pivots, diagonal)
        single = len(schur) >= SINGLE_SCHUR and np.all(
            (pivots > SINGLE_PIVOT * diagonal) & (diagonal > 1 / SINGLE_RANGE) & (diagonal < SINGLE_RANGE)
        )
        self._schur = mirror(self._lower.T.astype(np.float32 if single else float))
        np.fill_diagonal(self._schur, own)

    def schur(self, values: np.ndarray) -> np.ndarray:
        """S values, (b, k) to (b, k)."""
        # With few columns the BLAS are a third faster on a large matrix that comes second.
        if self._schur.dtype == np.float32:
            scale = np.abs(values).max(axis=0) + np.finfo(float).tiny
            return np.multiply(((values / scale).T.astype(np.float32) @ self._schur).T, scale, order="C")
        return (values.T @ self._schur).T if len(values) > LARGE_SCHUR else self._schur @ values

    def pseudo_inverse(self, forces: np.ndarray) -> np.ndarray:
        """S^+ forces, (b, k) to (b, k)."""
        if forces.shape[1] == 1 and len(forces) > LARGE_SCHUR:  # LAPACK would first copy the whole factor
            half = blas.dtrsv(self._lower, forces[:, 0], lower=True)
            return blas.dtrsv(self._lower, half, lower=True, trans=True)[:, None]
        return lapack.dpotrs(self._lower, forces, lower=True)[0] if forces.size else np.zeros(forces.shape)


class ImplicitSchur:
    """A condensed subdomain that never forms S: a Dirichlet solve applies it, and a Neumann solve inverts it.

    `neumann` is the factor of `pinned(matrix, kernel)`.
    """

    def __init__(
        self,
        name: str,
        interior: Interior,
        neumann: Factor,
        matrix: sparse.csr_matrix,
        boundary: np.ndarray,
        kernel: np.ndarray,
    ) -> None:
        self.name, self.interior, self._neumann = name, interior, neumann
        self._boundary, self._rows = boundary, matrix[boundary]
        self._kernel = np.linalg.qr(kernel[boundary])[0] if kernel.size else np.zeros((len(boundary), 0))

    def schur(self, values: np.ndarray) -> np.ndarray:
        """S values, (b, k) to (b, k)."""
        return self._rows @ self.interior.extend(values)

    def pseudo_inverse(self, forces: np.ndarray) -> np.ndarray:
        """S^+ forces, (b, k) to (b, k). Balanced forces leave the pins unloaded, which iterative solvers need."""
        load = np.zeros((self._rows.shape[1], forces.shape[1]))
        load[self._boundary] = self._balance(forces)
        return self._balance(self._neumann.solve(load)[self._boundary])

    def _balance(self, vectors: np.ndarray) -> np.ndarray:
        return vectors - self._kernel @ (self._kernel.T @ vectors)


class Restricted:
    """The `Interior` of a `supported` matrix, from the `factor` of its block off the boundary."""

    def __init__(self, factor: Factor, matrix: sparse.csr_matrix, boundary: np.ndarray, fixed: np.ndarray) -> None:
        self._factor, self._size, self._boundary, self._fixed = factor, matrix.shape[0], boundary, fixed
        self._inside = complement(self._size, boundary)
        self._coupling = matrix[boundary][:, self._inside]

    def condense(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        field = np.zeros(load.shape, np.result_type(load, np.float32))
        field[self._inside] = solved = self._factor.solve(load[self._inside])
        field[self._fixed] = 0
        return field, load[self._boundary] - self._coupling @ solved

    def extend(self, values: np.ndarray) -> np.ndarray:
        field = np.zeros((self._size, values.shape[1]), np.result_type(values, np.float32))
        field[self._inside], field[self._boundary] = self._factor.solve(self._coupling.T @ -values), values
        return field


def supported(matrix: sparse.csr_matrix, fixed: np.ndarray) -> sparse.csr_matrix:
    """The matrix with the `fixed` unknowns cut loose from all others, and without its zeros."""
    matrix, held = matrix.copy(), np.zeros(matrix.shape[0], bool)
    held[fixed] = True
    rows = np.repeat(np.arange(len(held), dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    matrix.data[(held[rows] | held[matrix.indices]) & (rows != matrix.indices)] = 0
    matrix.eliminate_zeros()
    empty = held & (matrix.diagonal() == 0)
    return sparse.csr_matrix(matrix + sparse.diags(empty.astype(float))) if empty.any() else matrix


def pinned(matrix: sparse.csr_matrix, kernel: np.ndarray) -> sparse.csr_matrix:
    """The matrix with one spring for each rigid mode, so that its inverse is a generalised inverse of the matrix.

    Pivoting places the springs far apart and in stiff material.
    """
    if not kernel.size:
        return matrix
    diagonal = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0)
    pins = linalg.qr(kernel.T * np.sqrt(diagonal), mode="r", pivoting=True)[1][: kernel.shape[1]]
    return matrix + sparse.csr_matrix((diagonal[pins], (pins, pins)), shape=matrix.shape)


def schur_by_solves(interior: Interior, matrix: sparse.csr_matrix, boundary: np.ndarray) -> np.ndarray:
    """S, (b, b), at the price of one interior solve for each boundary unknown."""
    rows, schur = matrix[boundary], np.eye(len(boundary))
    step = max(8, SOLVE_ENTRIES // (matrix.shape[0] + 1))
    for first in range(0, len(boundary), step):
        chunk = slice(first, first + step)
        schur[:, chunk] = rows @ interior.extend(schur[:, chunk])
    return (schur + schur.T) / 2


def complement(size: int, unknowns: np.ndarray) -> np.ndarray:
    """The numbers below `size` that are not among `unknowns`."""
    return np.delete(np.arange(size), unknowns)
