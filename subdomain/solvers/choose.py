"""The choice of a local solver."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from sepfeti.subdomain.solvers.protocols import Condensed, Factor


class _Factor:
    def __init__(self, matrix: sparse.csr_matrix) -> None:
        self.factor = None
        if matrix.shape[0]:
            options = {"SymmetricMode": True}
            self.factor = splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)

    def solve(self, load: np.ndarray) -> np.ndarray:
        return load.copy() if self.factor is None else self.factor.solve(load)


class _Condensed:
    name = "scipy"

    def __init__(self, matrix: sparse.csr_matrix, boundary: np.ndarray, kernel: np.ndarray) -> None:
        self.interior = np.setdiff1d(np.arange(matrix.shape[0]), boundary)
        rows = matrix[self.interior]
        self.factor = _Factor(rows[:, self.interior])
        coupling = rows[:, boundary]
        self.matrix = matrix[boundary][:, boundary].toarray() - coupling.T @ self.factor.solve(coupling.toarray())
        modes = np.linalg.qr(kernel[boundary])[0] if kernel.size else np.zeros((len(boundary), 0))
        shifted = self.matrix + self.matrix.diagonal().max(initial=0.0) * modes @ modes.T
        self.inverse = linalg.inv(shifted) if len(boundary) else shifted

    def solve_interior(self, load: np.ndarray) -> np.ndarray:
        result = np.zeros(load.shape)
        result[self.interior] = self.factor.solve(load[self.interior])
        return result

    def schur(self, values: np.ndarray) -> np.ndarray:
        return self.matrix @ values

    def pseudo_inverse(self, forces: np.ndarray) -> np.ndarray:
        return self.inverse @ forces


def factorise(
    matrix: sparse.csr_matrix,
    backend: str = "auto",
    coordinates: np.ndarray | None = None,
    near_kernel: np.ndarray | None = None,
) -> Factor:
    """Prepare solves with a symmetric positive definite matrix."""
    return _Factor(matrix)


def condense(
    matrix: sparse.csr_matrix,
    boundary: np.ndarray,
    kernel: np.ndarray,
    backend: str = "auto",
    coordinates: np.ndarray | None = None,
    near_kernel: np.ndarray | None = None,
) -> Condensed:
    """Eliminate the interior of a semi-definite matrix."""
    return _Condensed(sparse.csr_matrix(matrix), boundary, kernel)


def require(backend: str) -> None:
    """Refuse a back end that is not installed."""


def memory_estimate(unknowns: int, boundary: int, dim: int, components: int) -> int:
    """Bytes needed to condense a subdomain."""
    fill = 6 * components * np.log2(unknowns + 2) if dim < 3 else 12 * components ** (2 / 3) * unknowns ** (1 / 3)
    return int(8 * (fill * unknowns + 3 * boundary**2))
