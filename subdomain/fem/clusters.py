"""The stiffness of a few thousand neighbouring cells, few enough for its work arrays to stay in the cache."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sepfeti.subdomain.fem.geometry import sum_rows
from sepfeti.subdomain.fem.stars import Stars
from sepfeti.subdomain.random.values import FieldValues

_CACHE = 2**16  # numbers in a work array
_ROWS, _COLUMNS = 400, 32  # that are projected at once; fewer would leave the products too small for BLAS


@dataclass(frozen=True, eq=False)
class Cluster:
    """c cells of one type, each with K unknowns, q quadrature points and S strain components.

    The coefficient's share in the J terms is `weights @ mixing`. On a small cluster R is far below J.
    """

    unknowns: np.ndarray  # (c, K)
    strain: np.ndarray  # (c, q, S, K) B, with the roots of the quadrature weights and of the unit material folded in
    coefficient: FieldValues  # at the c q points
    weights: np.ndarray  # (c, q, R)
    mixing: np.ndarray  # (R, J)

    def project(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """left' B' diag(weights[..., r]) B right, as (a, R, b)."""
        total = np.zeros((left.shape[1], len(self.mixing), right.shape[1]))
        for unknowns, columns, forces in self._weighted_forces(right):
            products = left.take(unknowns, axis=0).T @ forces.reshape(len(unknowns), -1)
            total[:, :, columns] += products.reshape(-1, *forces.shape[1:])
        return total

    def add_forces(self, coefficients: np.ndarray, vectors: np.ndarray, result: np.ndarray) -> None:
        """Add K vectors[:, i] to result[:, i], where K has the coefficients[:, i] at the points."""
        (cells, points, _, size), count = self.strain.shape, vectors.shape[1]
        stresses = self.strains(slice(None), vectors)
        stresses *= coefficients.reshape(cells, points, 1, count)
        forces = self.strain.reshape(cells, -1, size).transpose(0, 2, 1) @ stresses.reshape(cells, -1, count)
        result[self._stars.touched] += sum_rows(forces.reshape(-1, count), self._stars.local.ravel())

    def add_rows(self, slots: np.ndarray, vectors: np.ndarray, result: np.ndarray) -> None:
        """Add row i of each K_j vectors to result[slots[i]], of shape (J, m), where slots[i] is not negative."""
        cells = np.flatnonzero((slots[self.unknowns] >= 0).any(axis=1))
        if not len(cells):
            return
        near = self
        if 2 * len(cells) < len(self.unknowns):  # its coefficient plays no part
            near = replace(self, unknowns=self.unknowns[cells], strain=self.strain[cells], weights=self.weights[cells])
        for unknowns, columns, forces in near._weighted_forces(vectors):
            wanted = slots[unknowns] >= 0
            result[slots[unknowns[wanted]], :, columns] += self.mixing.T @ forces[wanted]

    def entries(self, coefficient: np.ndarray) -> np.ndarray:
        """The entries of the cells' matrices for a coefficient at the points, in the order of `places`."""
        cells, points, _, size = self.strain.shape
        weighted = self.strain * coefficient.reshape(cells, points, 1, 1)
        return (self.strain.reshape(cells, -1, size).transpose(0, 2, 1) @ weighted.reshape(cells, -1, size)).ravel()

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each entry."""
        size = self.unknowns.shape[1]
        return np.repeat(self.unknowns, size), np.tile(self.unknowns, size).ravel()

    def assembled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, the columns and the entries of its mean stiffness: each of the `places` once, even with a zero."""
        stars, size = self._stars, self.unknowns.shape[1]
        marked, starts = self._marked_entries().ravel(), np.arange(stars.local.size + 1, dtype=np.int32) * size
        columns = np.repeat(stars.local, size, axis=0).ravel()
        by_corner = sparse.csr_matrix((marked, columns, starts), (stars.local.size, len(stars.touched)))
        sums = stars.summation(complex) @ by_corner
        return np.repeat(stars.touched, np.diff(sums.indptr)), stars.touched[sums.indices], sums.data.real.copy()

    def strains(self, cells: slice | np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """B vectors on some cells, (cells, q, S, m)."""
        strain = self.strain[cells]
        flat = strain.reshape(len(strain), -1, strain.shape[3]) @ vectors.take(self.unknowns[cells], axis=0)
        return flat.reshape(*strain.shape[:3], vectors.shape[1])

    def _marked_entries(self) -> np.ndarray:
        """The cells' mean matrices (c, K, K), plus i at the `places`, since a sparse product drops what sums to 0."""
        return self.entries(self.coefficient.mean) + 1j

    def _weighted_forces(self, vectors: np.ndarray) -> Iterator[tuple[np.ndarray, slice, np.ndarray]]:
        """B' diag(weights[..., r]) B vectors in blocks: some unknowns, some columns, and (unknowns, R, columns)."""
        stars, (_, points, rank), count = self._stars, self.weights.shape, vectors.shape[1]
        vectors, cells = vectors.take(stars.touched, axis=0), stars.corners // self.unknowns.shape[1]
        step = math.ceil(count / math.ceil(count / _COLUMNS))
        for columns in (slice(start, start + step) for start in range(0, count, step)):
            own = np.ascontiguousarray(vectors[:, columns])
            forces_at, width = self._corner_forces(own), own.shape[1]
            for first in range(0, len(vectors), _ROWS):
                unknowns = stars.touched[first : first + _ROWS]
                sums = np.empty((len(unknowns), rank, width))
                for rows, corners in stars.runs(first, first + len(unknowns), _CACHE // (points * (rank + width))):
                    run = sums[rows]
                    weights = self.weights.take(cells[corners], axis=0).reshape(len(run), -1, rank)
                    np.matmul(weights.transpose(0, 2, 1), forces_at(corners).reshape(len(run), -1, width), out=run)
                yield unknowns, columns, sums

    def _corner_forces(self, vectors: np.ndarray) -> Callable[[slice], np.ndarray]:
        """B' B vectors (t, b) for each point alone, as a function that gives it at some of the stars' `corners`."""
        (cells, points, rows, size), width = self.strain.shape, vectors.shape[1]
        forces = np.empty((cells, size, points, width))
        for some in _chunks(cells, size * points * width):
            strain = self.strain[some]
            strains = strain.reshape(len(strain), -1, size) @ vectors.take(self._stars.local[some], axis=0)
            strains = strains.reshape(-1, points, rows, width)
            np.matmul(strain.transpose(0, 1, 3, 2), strains, out=forces[some].transpose(0, 2, 1, 3))
        return lambda corners: forces.reshape(cells * size, -1).take(self._stars.corners[corners], axis=0)

    @cached_property
    def _stars(self) -> Stars:
        return Stars(self.unknowns)


class SimplexCluster(Cluster):
    """Linear triangles or tetrahedra. Their matrices are too small for BLAS, so B is applied as a sparse matrix."""

    def add_forces(self, coefficients: np.ndarray, vectors: np.ndarray, result: np.ndarray) -> None:
        touched, (strain, transposed, _) = self._stars.touched, self._operators
        stresses = (strain @ vectors.take(touched, axis=0)).reshape(len(self.unknowns), -1, vectors.shape[1])
        stresses *= coefficients[:, None]
        forces = transposed @ stresses.reshape(-1, vectors.shape[1])
        forces += result.take(touched, axis=0)
        result[touched] = forces

    def entries(self, coefficient: np.ndarray) -> np.ndarray:
        return (self._unit() * coefficient.ravel())[self._coupled]

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.broadcast_arrays(self.unknowns.T[:, None], self.unknowns.T[None])
        return rows[self._coupled], columns[self._coupled]

    def _marked_entries(self) -> np.ndarray:
        unit = self._unit()
        marked = np.empty((unit.shape[2], *unit.shape[:2]), complex)
        marked.imag.T[:] = unit != 0
        np.multiply(unit, self.coefficient.mean, out=marked.real.T)
        return marked

    def _corner_forces(self, vectors: np.ndarray) -> Callable[[slice], np.ndarray]:
        strain, _, to_corners = self._operators
        return (to_corners @ (strain @ vectors)).__getitem__

    def _unit(self) -> np.ndarray:
        """The cells' matrices (K, K, c) for a coefficient of 1."""
        strain = self.strain[:, 0].transpose(1, 2, 0).copy()
        return np.einsum("sic,sjc->ijc", strain, strain)

    @cached_property
    def _coupled(self) -> np.ndarray:
        """(K, K, c). Right angles give entries that are always zero, and without them the factors fill in less."""
        return self._unit() != 0

    @cached_property
    def _operators(self) -> tuple[sparse.csr_matrix, sparse.csc_matrix, sparse.csc_matrix]:
        """B and B' on the touched unknowns, and B' without its sum over the cells, on the stars' `corners`."""
        stars, (cells, _, rows, size) = self._stars, self.strain.shape
        places = np.empty_like(stars.corners)
        places[stars.corners] = np.arange(cells * size)
        places = np.repeat(places.reshape(cells, size), rows, axis=0).ravel()
        starts = np.arange(cells * rows + 1, dtype=np.int32) * size
        to_corners = sparse.csc_matrix((self.strain.flatten(), places, starts), (cells * size, cells * rows))
        to_corners.eliminate_zeros()
        entries = to_corners.data, stars.local.take(stars.corners).take(to_corners.indices), to_corners.indptr
        strain = sparse.csr_matrix(entries, (cells * rows, len(stars.touched)))
        return strain, strain.T, to_corners


def _chunks(count: int, numbers_each: int) -> Iterator[slice]:
    step = max(1, _CACHE // max(1, numbers_each))
    return (slice(start, start + step) for start in range(0, count, step))
