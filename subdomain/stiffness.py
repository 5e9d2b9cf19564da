"""A meshed subdomain's stiffness, K = B' diag(coefficient) B, kept as the strain operator B cell by cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sepfeti.subdomain.random_field import FieldValues

_CACHE = 2**16  # numbers in a work array that stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Patch:
    """c cells of one type, each with K unknowns, q quadrature points and S strain components."""

    unknowns: np.ndarray  # (c, K)
    strain: np.ndarray  # (c, q, S, K), with the roots of the quadrature weights and of the unit material folded in
    coefficient: FieldValues  # at the c q points
    weights: np.ndarray  # (c, q, J) the coefficient's share in each term

    def chunks(self, numbers_a_cell: int) -> Iterator[slice]:
        step = max(1, _CACHE // max(1, numbers_a_cell))
        return (slice(start, start + step) for start in range(0, len(self.unknowns), step))

    def strains(self, cells: slice | np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """B vectors on some cells, (cells, q, S, m)."""
        strain = self.strain[cells]
        flat = strain.reshape(len(strain), -1, strain.shape[3]) @ vectors.take(self.unknowns[cells], axis=0)
        return flat.reshape(*strain.shape[:3], vectors.shape[1])

    def cell_matrices(self, coefficient: np.ndarray) -> np.ndarray:
        """The cells' stiffness matrices (c, K, K) for a coefficient at the points."""
        cells, points, _, size = self.strain.shape
        weighted = self.strain * coefficient.reshape(cells, points, 1, 1)
        return self.strain.reshape(cells, -1, size).transpose(0, 2, 1) @ weighted.reshape(cells, -1, size)

    @cached_property
    def scatter(self) -> tuple[np.ndarray, sparse.csc_matrix]:
        """The unknowns that the cells touch, and the matrix that sums the cells' c K forces into them."""
        touched, rows = np.unique(self.unknowns.ravel(), return_inverse=True)
        return touched, sparse.csc_matrix((np.ones(len(rows)), rows, np.arange(len(rows) + 1)))


class MeshStiffness:
    """The `Stiffness` of patches of cells, plus a matrix that does not depend on the inputs (convection)."""

    def __init__(self, patches: Sequence[Patch], constant: sparse.csr_matrix) -> None:
        self.patches = patches
        self.constant = constant
        self.terms = patches[0].weights.shape[2]
        self.inputs = patches[0].coefficient.modes.shape[1]
        self.mean = self._assemble([patch.coefficient.mean for patch in patches])

    def project(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        a, b = left.shape[1], right.shape[1]
        total = np.zeros((self.terms, a * b))
        if total.size:
            left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
            for patch in self.patches:
                for cells in patch.chunks(patch.strain.shape[1] * a * b):
                    products = patch.strains(cells, left).transpose(0, 1, 3, 2) @ patch.strains(cells, right)
                    total += patch.weights[cells].reshape(-1, self.terms).T @ products.reshape(-1, a * b)
        return total.reshape(self.terms, a, b)

    def apply(self, xi: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        if not self.inputs or not vectors.size:
            return self.mean @ vectors
        vectors = np.ascontiguousarray(vectors)
        result, count = self.constant @ vectors, vectors.shape[1]
        for patch in self.patches:
            _, points, rows, size = patch.strain.shape
            forces = np.empty((*patch.unknowns.shape, count))
            for cells in patch.chunks(2 * max(points * rows, size) * count):
                coefficient = patch.coefficient.evaluate(
                    xi[:, : self.inputs], slice(cells.start * points, cells.stop * points)
                )
                stresses = patch.strains(cells, vectors)
                stresses *= coefficient.reshape(-1, points, 1, count)
                transposed = patch.strain[cells].reshape(-1, points * rows, size).transpose(0, 2, 1)
                np.matmul(transposed, stresses.reshape(-1, points * rows, count), out=forces[cells])
            touched, scatter = patch.scatter
            result[touched] += scatter @ forces.reshape(-1, count)
        return result

    def rows(self, rows: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        wanted, repeats = np.unique(rows, return_inverse=True)
        count = vectors.shape[1]
        result = np.zeros((len(wanted), self.terms * count))
        slots = np.full(len(vectors), -1)
        slots[wanted] = np.arange(len(wanted))
        vectors = np.ascontiguousarray(vectors)
        for patch in self.patches if result.size else ():
            all_cells, all_corners = np.nonzero(slots[patch.unknowns] >= 0)
            step = max(16, 16 * _CACHE // max(result.shape[1], patch.strain[0].size))
            for start in range(0, len(all_cells), step):
                cells, corners = all_cells[start : start + step], all_corners[start : start + step]
                distinct, places = np.unique(cells, return_inverse=True)
                forces = patch.strain[cells, :, :, corners][:, :, None] @ patch.strains(distinct, vectors)[places]
                by_term = patch.weights[cells].transpose(0, 2, 1) @ forces[:, :, 0]
                touched, targets = np.unique(slots[patch.unknowns[cells, corners]], return_inverse=True)
                scatter = sparse.csc_matrix((np.ones(len(cells)), targets, np.arange(len(cells) + 1)))
                result[touched] += scatter @ by_term.reshape(len(cells), -1)
        return result[repeats].reshape(len(rows), self.terms, count).transpose(1, 0, 2)

    def entries(self) -> np.ndarray:
        result = np.empty((self.terms, self.mean.nnz))
        for term in range(self.terms):
            result[term] = self._assemble([patch.weights[:, :, term] for patch in self.patches], constant=0).data
        return result

    def matrix(self, xi: np.ndarray) -> sparse.csr_matrix:
        return self._assemble([patch.coefficient.evaluate(xi[None, : self.inputs]) for patch in self.patches])

    def _assemble(self, coefficients: Sequence[np.ndarray], constant: float = 1) -> sparse.csr_matrix:
        """The matrix for a coefficient on each patch. Its pattern does not depend on the coefficient."""
        fixed = self.constant.tocoo()
        parts = [(constant * fixed.data, fixed.row, fixed.col)]
        for patch, coefficient in zip(self.patches, coefficients):
            cells, points, _, size = patch.strain.shape
            rows = np.repeat(patch.unknowns, size, axis=1).ravel()
            columns = np.tile(patch.unknowns, size).ravel()
            if points > 1:
                parts.append((patch.cell_matrices(coefficient).ravel(), rows, columns))
                continue
            # Right angles give entries that are zero for every coefficient; without them the factors fill in less.
            unit = patch.cell_matrices(np.ones(cells)).reshape(cells, -1)
            kept = np.flatnonzero(unit)
            parts.append(((unit * coefficient.reshape(-1, 1)).ravel()[kept], rows[kept], columns[kept]))
        data, rows, columns = map(np.concatenate, zip(*parts))
        return sparse.csr_matrix((data, (rows, columns)), shape=self.constant.shape)
