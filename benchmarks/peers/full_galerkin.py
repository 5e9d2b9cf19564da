"""The stochastic Galerkin system over all inputs, solved by conjugate gradients with the mean stiffness.

The operator is exact and never assembled. With a_j the lowering operator of input j on the orthonormal chaos, an affine
coefficient acts on a cell's strains as c + sum_j m_j (a_j + a_j'), and a lognormal one as c + A exp(m.a)' exp(m.a).
Lowering touches only the terms below the top degree, which makes this far cheaper than a sum over triple products.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from benchmarks.direct import Solve
from benchmarks.sampling import Moments
from benchmarks.undivided import Region, Undivided
from sepfeti.subdomain.fem.stiffness import Cluster
from sepfeti.subdomain.random import chaos

WORK_ENTRIES = 100_000  # the strains of one chunk of cells should stay in the cache
COLUMNS = 32  # right-hand sides in one solve


@dataclass(frozen=True)
class Chunk:
    """A few cells of one region."""

    region: int
    unknowns: np.ndarray  # the free unknowns that they touch
    strain: sparse.csr_matrix  # from those to the strains
    offset: np.ndarray  # (strains,)
    amplitude: np.ndarray | None  # (strains,) if lognormal
    modes: np.ndarray  # (d, strains)


class FullGalerkin:
    """The operator on arrays (n, P) of chaos coefficients of some total degree."""

    def __init__(self, body: Undivided, degree: int) -> None:
        self._body, self._degree = body, degree
        indices = chaos.total_degree(len(body.families), degree)
        self.terms = len(indices)
        self._lowering = [_lowering(body.families, indices, region.inputs) for region in body.regions]
        self._raising = [[matrix.T.tocsr() for matrix in matrices] for matrices in self._lowering]

    def cell_ranges(self) -> list[tuple[int, Cluster, slice]]:
        """The arguments of `chunk` that cover the body."""
        ranges = []
        for number, region in enumerate(self._body.regions):
            for cluster in region.stiffness.clusters:
                step = max(16, WORK_ENTRIES // (self.terms * cluster.strain[0, ..., 0].size))
                ranges += [
                    (number, cluster, slice(first, first + step)) for first in range(0, len(cluster.strain), step)
                ]
        return ranges

    def chunk(self, number: int, cluster: Cluster, cells: slice) -> Chunk:
        region: Region = self._body.regions[number]
        strain, field = cluster.strain[cells], cluster.coefficient
        rows = np.arange(strain[..., 0].size).reshape(*strain.shape[:3], 1)
        rows, columns = np.broadcast_arrays(rows, region.numbers[cluster.unknowns[cells]][:, None, None])
        kept = (columns >= 0) & (strain != 0)
        unknowns, places = np.unique(columns[kept], return_inverse=True)
        matrix = sparse.csr_matrix((strain[kept], (rows[kept], places)), shape=(rows[..., 0].size, len(unknowns)))
        points = cells.start * strain.shape[1] + np.arange(matrix.shape[0]) // strain.shape[2]
        amplitude = None if field.amplitude is None else field.amplitude[points]
        return Chunk(number, unknowns, matrix, field.offset[points], amplitude, field.modes[points].T.copy())

    def forces(self, chunk: Chunk, values: np.ndarray) -> np.ndarray:
        """One chunk's share of the product, from and to (its unknowns, P)."""
        lowering, raising = self._lowering[chunk.region], self._raising[chunk.region]

        def lower(block: np.ndarray, step: int) -> np.ndarray:
            lowered = (lowering[step] @ block).reshape(len(chunk.modes), -1, block.shape[1])
            return np.einsum("jpr,jr->pr", lowered, chunk.modes)

        def lift(block: np.ndarray, step: int) -> np.ndarray:
            return raising[step] @ (chunk.modes[:, None] * block).reshape(-1, block.shape[1])

        strains = (chunk.strain @ values).T.copy()
        if chunk.amplitude is None:
            lowered = lower(strains, 0)
            stresses = lift(strains[: len(lowered)], 0)
            stresses[: len(lowered)] += lowered
        else:
            shifted, power = strains.copy(), strains
            for step in range(self._degree):
                power = lower(power, step) / (step + 1)
                shifted[: len(power)] += power
            stresses = shifted[:1]
            for step in reversed(range(self._degree)):  # the transposed series, by Horner's rule
                stresses = lift(stresses / (step + 1), step)
                stresses += shifted[: len(stresses)]
            stresses *= chunk.amplitude
        stresses += chunk.offset * strains
        return chunk.strain.T @ stresses.T

    def iterates(self, solve_mean: Solve) -> Iterator[Moments]:
        """The moments after each iteration, until the residual has fallen by 1e-8."""
        chunks = [self.chunk(*cells) for cells in self.cell_ranges()]
        solution, residual, direction, work = np.zeros((4, len(self._body.load), self.terms))
        residual[:, 0] = self._body.load
        sizes: list[float] = []
        while not sizes or sizes[-1] > 1e-16 * sizes[0]:
            for first in range(0, self.terms, COLUMNS):
                work[:, first : first + COLUMNS] = solve_mean(residual[:, first : first + COLUMNS])
            sizes.append(float(np.vdot(residual, work)))
            direction *= sizes[-1] / sizes[-2] if len(sizes) > 1 else 0.0
            direction += work
            work.fill(0.0)
            for chunk in chunks:
                work[chunk.unknowns] += self.forces(chunk, direction[chunk.unknowns])
            step = sizes[-1] / np.vdot(direction, work)
            solution += step * direction
            residual -= step * work
            yield solution[:, 0].copy(), np.linalg.norm(solution[:, 1:], axis=1)


def _lowering(families: tuple[str, ...], indices: np.ndarray, inputs: slice) -> list[sparse.csr_matrix]:
    """For each degree k from the top down, the a_j stacked: (inputs times terms below degree k, terms up to k)."""
    degrees, matrices = indices.sum(axis=1), []
    place = {index.tobytes(): number for number, index in enumerate(indices)}
    for degree in range(degrees.max(), 0, -1):
        columns, values = [], []
        for j in range(len(families))[inputs]:
            raised = indices[degrees < degree]
            raised[:, j] += 1
            order = raised[:, j]
            columns += [place[index.tobytes()] for index in raised]
            values.append(np.sqrt(order) if families[j] == "normal" else order / np.sqrt(4 * order**2 - 1))
        arrays = np.concatenate(values), columns, np.arange(len(columns) + 1)
        matrices.append(sparse.csr_matrix(arrays, shape=(len(columns), np.count_nonzero(degrees <= degree))))
    return matrices
