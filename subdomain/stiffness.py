"""A meshed subdomain's stiffness, K = B' diag(coefficient) B, without a matrix for any of its terms."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from sepfeti.subdomain.patches import Patch


class MeshStiffness:
    """The `Stiffness` of patches of cells, plus a matrix that does not depend on the inputs (convection)."""

    def __init__(self, patches: Sequence[Patch], constant: sparse.csr_matrix) -> None:
        self.patches = patches
        self.constant = constant
        self.terms = patches[0].mixing.shape[1]
        self.inputs = patches[0].coefficient.modes.shape[1]
        self.mean = self._assemble(patch.coefficient.mean for patch in patches)

    def project(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        total = np.zeros((left.shape[1], self.terms, right.shape[1]))
        left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
        for patch in self.patches:
            if total.size and len(patch.mixing):
                total += patch.mixing.T @ patch.project(left, right)
        return np.ascontiguousarray(total.transpose(1, 0, 2))

    def apply(self, xi: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        if not self.inputs or not vectors.size:
            return self.mean @ vectors
        vectors = np.ascontiguousarray(vectors)
        result = self.constant @ vectors
        for patch in self.patches:
            patch.add_forces(xi[:, : self.inputs], vectors, result)
        return result

    def rows(self, rows: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        wanted, repeats = np.unique(rows, return_inverse=True)
        result = np.zeros((len(wanted), self.terms, vectors.shape[1]))
        slots = np.full(len(vectors), -1)
        slots[wanted] = np.arange(len(wanted))
        vectors = np.ascontiguousarray(vectors)
        for patch in self.patches:
            if result.size and len(patch.mixing):
                patch.add_rows(slots, vectors, result)
        return result[repeats].transpose(1, 0, 2)

    def entries(self) -> np.ndarray:
        result = np.empty((self.terms, self.mean.nnz))
        for term in range(self.terms):
            shares = (patch.weights @ patch.mixing[:, term] for patch in self.patches)
            result[term] = self._assemble(shares, with_constant=False).data
        return result

    def matrix(self, xi: np.ndarray) -> sparse.csr_matrix:
        return self._assemble(patch.coefficient.evaluate(xi[None, : self.inputs]) for patch in self.patches)

    def _assemble(self, coefficients: Iterable[np.ndarray], with_constant: bool = True) -> sparse.csr_matrix:
        """The matrix for a coefficient on each patch. Zeros are kept, so that the pattern is always the same."""
        constant = self.constant.tocoo()
        parts = [(constant.data * with_constant, constant.row, constant.col)]
        parts += [patch.triplets(coefficient) for patch, coefficient in zip(self.patches, coefficients)]
        data, rows, columns = map(np.concatenate, zip(*parts))
        del parts
        return sparse.csr_matrix((data, (rows, columns)), shape=constant.shape)
