"""Multifrontal Cholesky factorisation with the boundary last, over NumPy and LAPACK.

One pass gives both the interior factor and the dense Schur complement. Every front's panel ends up as F_pp^-1 above
-F_qp F_pp^-1, so a solve consists of two matrix products for each batch of fronts, and an extension of one.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from sepfeti.subdomain.solvers.fronts import Analysis, FrontGroup
from sepfeti.subdomain.solvers.rows import add_rows, put_rows

LARGE_FRONT = 200  # from this side on, it pays to call the BLAS that skip zeros, for one front at a time
STRIP, EXTEND_ROWS = 128, 32  # rows handled at once when only a triangle is wanted
EXTEND_ENTRIES = 30_000  # at once from one large update, so that they and their indices stay in the cache
SMALLEST_PIVOT = 1e-14  # relative to the diagonal; anything less is rounding error left by a singular matrix


class MultifrontalFactor:
    """The `Interior` of a matrix of `size` unknowns, and its `Factor` if there is no boundary.

    It works in single precision if what it is given is.
    """

    def __init__(self, size: int, analysis: Analysis, panels: list[np.ndarray]) -> None:
        self._size, self._width, self._boundary, self._fixed = size, analysis.width, analysis.boundary, analysis.fixed
        self._steps = [(batch.nodes, batch.pivots, own) for batch, own in zip(analysis.batches, panels)]

    def solve(self, load: np.ndarray) -> np.ndarray:
        return self.condense(load)[0]

    def condense(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        field, by_node = self._work(load)
        field[:], by_node[-1] = load, 0
        field[self._fixed] = 0
        for nodes, pivots, panels in self._steps if load.size else ():
            if pivots < nodes.shape[1]:
                own = by_node.take(nodes[:, :pivots], axis=0).reshape(len(nodes), -1, load.shape[1])
                add_rows(by_node, nodes[:, pivots:], panels[:, own.shape[1] :].astype(own.dtype, copy=False) @ own)
        forces, field[self._boundary] = field[self._boundary], 0
        self._substitute(by_node, loaded=True)
        return field, forces

    def extend(self, values: np.ndarray) -> np.ndarray:
        field, by_node = self._work(values)
        field[self._fixed], field[self._boundary], by_node[-1] = 0, values, 0
        self._substitute(by_node, loaded=False)
        return field

    def _work(self, like: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An empty field (n, k), and the same memory with a row for each node and for the spare one."""
        nodes, columns = self._size // self._width, like.shape[1]
        by_node = np.empty((nodes + 1, self._width * columns), np.float32 if like.dtype == np.float32 else float)
        return by_node[:-1].reshape(self._size, columns), by_node

    def _substitute(self, by_node: np.ndarray, loaded: bool) -> None:
        """From the boundary inwards, give each front's pivots their values. If `loaded`, they hold their loads."""
        width, columns = self._width, by_node.shape[1] // self._width
        for nodes, pivots, panels in reversed(self._steps) if columns else ():
            first = 0 if loaded else pivots
            known = by_node.take(nodes[:, first:], axis=0).reshape(len(nodes), -1, columns)
            weights = panels[:, width * first :].astype(known.dtype, copy=False)
            put_rows(by_node, nodes[:, :pivots], weights.transpose(0, 2, 1) @ known)


def eliminate(matrix: sparse.csr_matrix, analysis: Analysis) -> tuple[MultifrontalFactor, np.ndarray]:
    """The interior factor and the Schur complement (b, b) of a matrix with the pattern that was analysed.

    Only the lower triangles of fronts and of their updates have meaning.
    """
    width, batches = analysis.width, analysis.batches
    entries = np.zeros(batches[-1].panels.stop)  # as one array they get large pages, which are far quicker to touch
    entries[analysis.targets] = matrix.data.take(analysis.sources)
    entries[analysis.units] = 1.0
    panels = [
        entries[batch.panels].reshape(len(batch.nodes), width * batch.nodes.shape[1], width * batch.pivots)
        for batch in batches
    ]
    last_use = {group.batch: number for number, batch in enumerate(batches) for group in batch.children}
    updates: dict[int, np.ndarray] = {}
    for number, (batch, own) in enumerate(zip(batches, panels)):
        large, diagonal = own.shape[1] >= LARGE_FRONT, own.diagonal(axis1=1, axis2=2).copy()
        rest = (_gather_large if large else _gather_small)(own, batch, updates, width)
        for earlier in {group.batch for group in batch.children if last_use[group.batch] == number}:
            del updates[earlier]
        if number < len(batches) - 1:
            updates[number] = (_eliminate_large if large else _eliminate_small)(own, rest, diagonal)
    schur = mirror(panels.pop()[0])
    if len(schur) > len(analysis.boundary):  # some unknowns of its nodes are fixed
        kept = np.isin((width * batches[-1].nodes.T + np.arange(width)).ravel(), analysis.boundary)
        schur = schur[np.ix_(kept, kept)]
    return MultifrontalFactor(matrix.shape[0], analysis, panels), schur


def check_pivots(pivots: np.ndarray, diagonal: np.ndarray) -> None:
    """Raise unless every pivot (the square of a Cholesky factor's diagonal) stands clear of rounding error."""
    if not (pivots > SMALLEST_PIVOT * np.abs(diagonal)).all():
        raise np.linalg.LinAlgError("Matrix is not positive definite")


def _gather_small(panels: np.ndarray, batch: FrontGroup, updates: dict[int, np.ndarray], width: int) -> np.ndarray:
    """Add the children's updates to the `panels` (count, p + q, p). Returns what they add to F_qq."""
    count, side, pivots = panels.shape
    if not batch.children:
        return np.zeros(())
    fronts = np.zeros((count, side, side))
    for group in batch.children:
        own = updates[group.batch]
        members = slice(None) if len(group.members) == len(own) else group.members
        _extend_add(fronts, group.parents, group.places, own, members, width)
    panels += fronts[:, :, :pivots]
    return fronts[:, pivots:, pivots:]


def _gather_large(panels: np.ndarray, batch: FrontGroup, updates: dict[int, np.ndarray], width: int) -> np.ndarray:
    """The same without a copy, one child at a time."""
    count, side, pivots = panels.shape
    rest = np.zeros((count, side - pivots, side - pivots))
    for group in batch.children:
        for member, parent, places in zip(group.members, group.parents[:, None], group.places[:, None]):
            own, split = updates[group.batch][member, None], np.count_nonzero(places < batch.pivots)
            _extend_add(panels, parent, places, own[:, :, : width * split], slice(None), width)
            later = own[:, width * split :, width * split :]
            _extend_add(rest, parent, places[:, split:] - batch.pivots, later, slice(None), width)
    return rest


def _extend_add(
    blocks: np.ndarray,
    parents: np.ndarray,
    places: np.ndarray,
    updates: np.ndarray,
    members: np.ndarray | slice,
    width: int,
) -> None:
    """Add some `members` of the updates to their `parents` among the blocks, at the nodes' `places` (c, nodes).

    Both are in elimination order, so lower stays lower. The updates may lack their last columns.
    """
    if not (columns := updates.shape[2] // width):
        return
    rows = (blocks.shape[1] * parents[:, None] + width * places)[:, :, None] + np.arange(width)
    starts, by_node = (blocks.shape[2] // width) * rows.reshape(len(parents), -1, 1), blocks.reshape(-1, width)
    step = EXTEND_ROWS if len(parents) > 1 else min(2 * EXTEND_ROWS, 1 + EXTEND_ENTRIES // updates.shape[2])
    for first in range(0, starts.shape[1], step):
        chunk, last = slice(first, first + step), min(columns, -(-(first + step) // width))
        add_rows(by_node, starts[:, chunk] + places[:, None, :last], updates[members, chunk, : width * last])


def _eliminate_small(panels: np.ndarray, rest: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Finish the `panels`, and return the updates F_qq - F_qp F_pp^-1 F_pq. `diagonal` (count, p) is K's."""
    pivots = panels.shape[2]
    inverses = panels[:, :pivots].copy()
    _invert_roots(inverses, diagonal)
    # Going through L^-1 rather than F_pp^-1 keeps the update accurate under large contrasts.
    half, both = panels[:, pivots:] @ inverses.transpose(0, 2, 1), np.empty(panels.shape)
    both[:, :pivots] = inverses.transpose(0, 2, 1)
    np.negative(half, out=both[:, pivots:])
    np.matmul(both, inverses, out=panels)
    updates = both[:, pivots:] @ half.transpose(0, 2, 1)
    if rest.ndim:
        updates += rest
    return updates


def _eliminate_large(panels: np.ndarray, rest: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """The same in place. The BLAS see every array transposed."""
    pivots = panels.shape[2]
    _invert_roots(panels[:, :pivots], diagonal)
    for panel, update in zip(panels, rest):
        inverse, coupling = panel[:pivots].T, panel[pivots:].T
        if update.size:
            blas.dtrmm(1.0, inverse, coupling, trans_a=True, overwrite_b=True)
            blas.dsyrk(-1.0, coupling, 1.0, update.T, trans=True, overwrite_c=True)
            blas.dtrmm(-1.0, inverse, coupling, overwrite_b=True)
        lapack.dlauum(inverse, overwrite_c=True)
        mirror(inverse.T)
    return rest


def _invert_roots(blocks: np.ndarray, diagonal: np.ndarray) -> None:
    """Replace each L L' by L^-1. NumPy has no stacked triangular inverse, and its general one is far slower."""
    triangles = list(blocks.transpose(0, 2, 1))
    failed = any(lapack.dpotrf(triangle, 0, 1, 1)[1] for triangle in triangles)  # upper, cleaned, in place
    check_pivots(np.zeros(diagonal.shape) if failed else blocks.diagonal(axis1=1, axis2=2) ** 2, diagonal)
    for triangle in triangles:
        lapack.dtrtri(triangle, 0, 0, 1)


def mirror(matrix: np.ndarray) -> np.ndarray:
    """Copy the lower triangle over the upper, in place."""
    for first in range(0, len(matrix), STRIP):
        last = first + STRIP
        corner = matrix[first:last, first:last]
        corner[:] = np.where(np.tri(len(corner), dtype=bool), corner, corner.T)
        matrix[first:last, last:] = matrix[last:, first:last].T
    return matrix
