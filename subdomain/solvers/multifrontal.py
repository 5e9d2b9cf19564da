"""Multifrontal Cholesky factorisation with the boundary last, over NumPy and LAPACK.

One pass gives both the interior factor and the dense Schur complement. Every front keeps F_pp^-1 and F_pp^-1 F_pq,
so a solve with many columns consists of matrix products alone.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from sepfeti.subdomain.solvers.fronts import Analysis, Children, FrontGroup, analyse
from sepfeti.subdomain.solvers.protocols import Factor

DENSE_UNKNOWNS = 300  # up to here the analysis costs more than it saves
STRIP, EXTEND_ROWS = 192, 32  # rows handled at once when only a triangle is wanted
SMALLEST_PIVOT = 1e-14  # relative to the diagonal; anything less is rounding error left by a singular matrix


class MultifrontalFactor:
    """The factor of the interior block K_II. Solves ignore boundary rows and return zero there."""

    def __init__(self, analysis: Analysis, blocks: list[tuple[np.ndarray, np.ndarray]]) -> None:
        self._analysis, self._blocks = analysis, blocks

    def solve(self, load: np.ndarray) -> np.ndarray:
        """K_II^-1 load, (n, k) to (n, k), in single precision if the load is."""
        analysis, columns, single = self._analysis, load.shape[1], load.dtype == np.float32
        # Padding picks up the last row, but is coupled to nothing.
        work = np.ascontiguousarray(load, dtype=None if single else float).take(analysis.unknown, axis=0)
        steps = [
            (batch, work[batch.slots].reshape(batch.count, batch.pivots, columns), inverse, extension)
            for batch, (inverse, extension) in zip(analysis.batches, self._single if single else self._blocks)
        ]
        for batch, own, inverse, extension in steps:
            if not (own[0].any() or own.any()):  # extending interface values loads only the fronts beside it
                continue
            passed = extension.transpose(0, 2, 1) @ own
            own[:] = inverse @ own
            received = work.take(batch.receivers, axis=0)
            received -= batch.collect @ passed.reshape(batch.coupled.size, columns)
            work[batch.receivers] = received
        work[analysis.batches[-1].slots.start :] = 0.0
        for batch, own, _, extension in reversed(steps):
            own -= extension @ work.take(batch.coupled, axis=0)
        return work.take(analysis.slot, axis=0)

    @cached_property
    def _single(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(inverse.astype(np.float32), extension.astype(np.float32)) for inverse, extension in self._blocks]


class SingleFront:
    """The same for a matrix so small that one dense front is fastest."""

    def __init__(self, interior: np.ndarray, inverse: np.ndarray) -> None:
        self._interior, self._inverse = interior, inverse

    def solve(self, load: np.ndarray) -> np.ndarray:
        """K_II^-1 load, (n, k) to (n, k)."""
        result = np.zeros(load.shape)
        result[self._interior] = self._inverse @ load[self._interior]
        return result


def condense(
    matrix: sparse.csr_matrix, boundary: np.ndarray, coordinates: np.ndarray | None
) -> tuple[Factor, np.ndarray]:
    """The interior factor and the Schur complement (b, b) of a matrix without duplicate entries."""
    interior = np.delete(np.arange(matrix.shape[0]), boundary)
    if matrix.shape[0] <= DENSE_UNKNOWNS or not len(interior):
        return _eliminate_dense(matrix, interior, boundary)
    return eliminate(matrix, analyse(matrix, interior, coordinates))


def eliminate(matrix: sparse.csr_matrix, analysis: Analysis) -> tuple[MultifrontalFactor, np.ndarray]:
    """The interior factor and the Schur complement (b, b) of a matrix with the pattern that was analysed."""
    diagonal = np.append(matrix.diagonal(), 1.0)[analysis.unknown]
    last_use = {group.batch: number for number, batch in enumerate(analysis.batches) for group in batch.children}
    updates: dict[int, np.ndarray] = {}

    def assemble(number: int, batch: FrontGroup) -> np.ndarray:
        side = batch.pivots + batch.coupled.shape[1]
        fronts = np.zeros((batch.count, side, side))
        fronts.ravel()[batch.targets] = matrix.data[batch.sources]
        padded, row = np.nonzero(analysis.unknown[batch.slots].reshape(batch.count, batch.pivots) < 0)
        fronts[padded, row, row] = 1.0
        for group in batch.children:
            _extend_add(fronts, updates[group.batch], group)
            if last_use[group.batch] == number:
                del updates[group.batch]
        return fronts

    blocks = []
    for number, batch in enumerate(analysis.batches[:-1]):
        scale = diagonal[batch.slots].reshape(batch.count, batch.pivots)
        inverse, extension, updates[number] = _eliminate_pivots(assemble(number, batch), scale)
        blocks.append((inverse, extension))
    return MultifrontalFactor(analysis, blocks), _mirror(assemble(len(blocks), analysis.batches[-1])[0])


def _eliminate_dense(
    matrix: sparse.csr_matrix, interior: np.ndarray, boundary: np.ndarray
) -> tuple[SingleFront, np.ndarray]:
    """The interior factor and the Schur complement (b, b), with no use of sparsity."""
    order = np.concatenate([interior, boundary])
    front = matrix.toarray()[order][:, order]
    if not len(interior):
        return SingleFront(interior, np.zeros((0, 0))), front
    inverse, _, schur = _eliminate_pivots(front[None], front.diagonal()[None, : len(interior)])
    return SingleFront(interior, inverse[0]), _mirror(schur[0])


def check_pivots(pivots: np.ndarray, diagonal: np.ndarray) -> None:
    """Raise unless every pivot (the square of a Cholesky factor's diagonal) stands clear of rounding error."""
    if not np.all(pivots > SMALLEST_PIVOT * np.abs(diagonal)):
        raise np.linalg.LinAlgError("Matrix is not positive definite")


def _eliminate_pivots(fronts: np.ndarray, diagonal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """F_pp^-1, F_pp^-1 F_pq and the update F_qq - F_qp F_pp^-1 F_pq, for fronts (count, p + q, p + q).

    `diagonal` (count, p) is K's. Only the upper triangles of fronts and updates have meaning.
    """
    pivots = diagonal.shape[1]
    lower = np.linalg.cholesky(fronts[:, :pivots, :pivots].transpose(0, 2, 1))
    check_pivots(lower.diagonal(axis1=1, axis2=2) ** 2, diagonal)
    # NumPy has no stacked triangular inverse, and its general one is several times slower.
    lower = np.array([lapack.dtrtri(triangle.T, overwrite_c=True)[0].T for triangle in lower])
    # Going through L^-1 rather than F_pp^-1 keeps the update accurate under large contrasts.
    half = _times_triangle(lower, fronts[:, :pivots, pivots:], transposed=False)
    rest = fronts[:, pivots:, pivots:]
    update = np.zeros(rest.shape)
    for first in range(0, rest.shape[1], STRIP):
        rows, columns = slice(first, first + STRIP), slice(first, None)
        strip = update[:, rows, columns]
        # The copy steers NumPy away from the symmetric kernel, which is slower for small blocks.
        np.matmul(half[:, :, rows].copy().transpose(0, 2, 1), half[:, :, columns], out=strip)
        np.subtract(rest[:, rows, columns], strip, out=strip)
    return _times_triangle(lower, lower.copy(), transposed=True), _times_triangle(lower, half, transposed=True), update


def _times_triangle(lower: np.ndarray, blocks: np.ndarray, transposed: bool) -> np.ndarray:
    """L B or L' B for each front. BLAS skips the zeros, which pays for a large front."""
    if len(lower) == 1 and blocks.size:
        return blas.dtrmm(1.0, lower[0].T, blocks[0].T, side=1, trans_a=transposed).T[None]
    return (lower.transpose(0, 2, 1) if transposed else lower) @ blocks


def _extend_add(fronts: np.ndarray, updates: np.ndarray, children: Children) -> None:
    """Add children's updates to their parents' fronts. Both are in elimination order, so upper stays upper."""
    side, rows = fronts.shape[1], children.rows
    starts = (children.parents[:, None] * side + rows) * side
    members = slice(None) if len(rows) == len(updates) else children.members
    for first in range(0, rows.shape[1], EXTEND_ROWS):
        chunk = slice(first, first + EXTEND_ROWS)
        targets = starts[:, chunk, None] + rows[:, None, first:]
        np.add.at(fronts.ravel(), targets.ravel(), updates[members, chunk, first:].ravel())


def _mirror(matrix: np.ndarray) -> np.ndarray:
    """Copy the upper triangle over the lower, in place."""
    for first in range(0, len(matrix), STRIP):
        last = first + STRIP
        corner = matrix[first:last, first:last]
        corner[:] = np.where(np.tri(len(corner), dtype=bool), corner.T, corner)
        matrix[last:, first:last] = matrix[first:last, last:].T
    return matrix
