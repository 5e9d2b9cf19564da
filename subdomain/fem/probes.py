"""Finding a point in a piece, and linear maps from its unknowns to a field at some points."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sepfeti.problem.case.case import Quantity
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.locate import first_guess
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.text import position
from sepfeti.subdomain.fem.elements import Element, element
from sepfeti.subdomain.fem.geometry import Quadrature, cell_batches, unknowns_of
from sepfeti.subdomain.fem.material import cell_operator

NEAR = 0.1  # a slack that admits a point of a curved boundary which the cells cut off
_INSIDE = 1e-6


@dataclass(frozen=True, eq=False)
class Location:
    """The cells that hold a point, each as its type, its nodes and the point's reference position in it."""

    cells: tuple[tuple[str, np.ndarray, np.ndarray], ...]
    excess: float  # how far outside them the point is, as a fraction of a cell


def locate(piece: Piece, point: tuple[float, ...] | np.ndarray, slack: float = _INSIDE) -> Location | None:
    """Find a point that is in the piece, or outside it by at most `slack` of a cell."""
    axes = np.subtract(piece.points.T, np.asarray(point, dtype=float)[:, None], order="C")
    if not piece.cells or np.any(np.abs(axes).min(axis=1) > np.ptp(axes, axis=1) * (1 + slack)):
        return None
    found = []
    for cell_type, cells in piece.cells.items():
        reference = element(cell_type)
        for axis in axes:
            along = axis.take(cells.T)
            low, high = along.min(axis=0), along.max(axis=0)
            margin = (0.25 + slack) * (high - low)  # a curved cell bulges beyond its nodes
            cells = cells[(low <= margin) & (high >= -margin)]
        if len(cells):
            places, excess = _invert(reference, axes.T[cells])
            found += [(excess[i], (cell_type, cells[i], places[i])) for i in np.flatnonzero(excess <= slack)]
    if not found:
        return None
    least = max(0.0, min(excess for excess, _ in found))
    return Location(tuple(cell for excess, cell in found if excess <= least + _INSIDE), float(least))


def reaches(quantity: Quantity, piece: Piece) -> bool:
    """Whether the piece holds the quantity's point, or has some of its weight."""
    if quantity.integral is None:
        return quantity.point is not None and locate(piece, quantity.point, NEAR) is not None
    if quantity.integral.constant is not None:
        return quantity.integral.constant != 0
    return sum(bool(quantity.integral(batch.points, piece.size).any()) for batch in cell_batches(piece)) > 0


def unreached(quantity: Quantity) -> InputError:
    """The refusal of a quantity that `reaches` no piece."""
    if quantity.point is not None:
        return InputError(f"quantity {quantity.name!r}: the point {position(quantity.point)} lies outside the mesh")
    return InputError(
        f"quantity {quantity.name!r}: the weight is zero at every quadrature point, and these lie inside the cells; "
        'for an integral over facets write take = "integral" and where'
    )


def probe(piece: Piece, batch: Quadrature, law: np.ndarray) -> sparse.csr_matrix:
    """The k rows of a law at each of the batch's points, (points k, unknowns).

    The law acts on the gradient, as for `cell_operator`, or is (points or 1, k, components) and acts on the solution.
    """
    unknowns = unknowns_of(batch.nodes, piece.components)
    if law.ndim == 3:
        laws = np.broadcast_to(law, (len(batch.points), *law.shape[1:])).reshape(len(unknowns), -1, *law.shape[1:])
        blocks = laws[:, :, :, None] * batch.rule.values[:, None, :, None]
    else:
        blocks = cell_operator(law, batch.gradients())
    rows = _rows(blocks.reshape(len(unknowns), -1, unknowns.shape[1]), unknowns, piece.fixed.size)
    rows.eliminate_zeros()
    return rows


def _invert(reference: Element, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By Newton's method, the reference position (c, dim) of the origin in cells (c, k, dim), and its excess (c,)."""
    places = first_guess(reference.cell, offsets)
    for _ in range(30):
        rule = reference.rule(places)
        misses = np.einsum("ck,ckd->cd", rule.values, offsets)
        converged = np.abs(misses).max(axis=1) <= 1e-12 * np.abs(offsets).max(axis=(1, 2))
        if converged.all():
            break
        steps = misses[:, None] @ np.linalg.pinv(rule.derivatives @ offsets)
        places = np.clip(places - steps[:, 0], -1, 2)
    return places, np.where(converged, reference.cell.excess(places), np.inf)


def _rows(blocks: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_matrix:
    """Stack dense blocks (c, rows, K), each in its own columns (c, K)."""
    cells, rows, size = blocks.shape
    indices = np.broadcast_to(columns[:, None], blocks.shape).ravel()
    starts = np.arange(cells * rows + 1) * size
    return sparse.csr_matrix((blocks.ravel(), indices, starts), shape=(cells * rows, width), copy=True)
