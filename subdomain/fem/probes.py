"""Linear maps from a piece's unknowns to the solution, flux or stress at a point or at the quadrature points."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sepfeti.problem.case.case import Case
from sepfeti.problem.mesh.piece import Piece
from sepfeti.subdomain.fem.elements import Element, element
from sepfeti.subdomain.fem.geometry import Quadrature, cell_batch, cell_batches, measure, unknowns_of
from sepfeti.subdomain.fem.material import cell_operator, material, response_names

__all__ = ["NEAR", "Location", "locate", "quadrature", "response_at", "response_names", "values_at"]

NEAR = 0.1  # a slack that admits a point of a curved boundary which the cells cut off
_INSIDE = 1e-6


@dataclass(frozen=True, eq=False)
class Location:
    """The cells that hold a point, each as its type, its nodes and the point's reference position in it."""

    cells: tuple[tuple[str, np.ndarray, np.ndarray], ...]
    excess: float  # how far outside them the point is, as a fraction of a cell


def locate(piece: Piece, point: tuple[float, ...] | np.ndarray, slack: float = _INSIDE) -> Location | None:
    """Find a point that is in the piece, or outside it by at most `slack` of a cell."""
    offsets = piece.points - np.asarray(point, dtype=float)
    if not piece.cells or np.any(np.abs(offsets).min(axis=0) > np.ptp(offsets, axis=0) * (1 + slack)):
        return None
    found = []
    for cell_type, cells in piece.cells.items():
        reference = element(cell_type)
        for axis in offsets.T:
            along = axis[cells.T]
            low, high = along.min(axis=0), along.max(axis=0)
            margin = (0.25 + slack) * (high - low)  # a curved cell bulges beyond its nodes
            cells = cells[(low <= margin) & (high >= -margin)]
        if len(cells):
            places, excess = _invert(reference, offsets[cells])
            found += [(excess[i], (cell_type, cells[i], places[i])) for i in np.flatnonzero(excess <= slack)]
    if not found:
        return None
    least = max(0.0, min(excess for excess, _ in found))
    return Location(tuple(cell for excess, cell in found if excess <= least + _INSIDE), float(least))


def values_at(piece: Piece, location: Location) -> sparse.csr_matrix:
    """The solution at the point, (components, n)."""
    cell_type, nodes, place = location.cells[0]
    return _values(piece, nodes[None], element(cell_type).rule(place[None]).values)


def response_at(case: Case, piece: Piece, location: Location) -> sparse.csr_matrix:
    """The flux or stress for a unit coefficient, (k, n): the mean over the cells that meet at the point."""
    responses = []
    for cell_type, nodes, place in location.cells:
        reference = element(cell_type)
        # The collapsed corner of a cell has no Jacobian, so step a little way in.
        inside = place + 1e-9 * (reference.nodes.mean(axis=0) - place)
        responses.append(_response(case, piece, cell_batch(piece, nodes[None], reference.rule(inside[None]))))
    return sum(responses[1:], responses[0]) / len(responses)


def quadrature(case: Case, piece: Piece) -> tuple[np.ndarray, np.ndarray, sparse.csr_matrix, sparse.csr_matrix]:
    """Points (q, dim), weights (q,), and there the solution (q components, n) and the unit response (q k, n)."""
    batches = list(cell_batches(piece))
    values = sparse.vstack([_values(piece, batch.nodes, batch.rule.values) for batch in batches], format="csr")
    response = sparse.vstack([_response(case, piece, batch) for batch in batches], format="csr")
    return *measure(batches), values, response


def _invert(reference: Element, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By Newton's method, the reference position (c, dim) of the origin in cells (c, k, dim), and its excess (c,)."""
    places = np.tile(reference.nodes.mean(axis=0), (len(offsets), 1))
    for _ in range(30):
        rule = reference.rule(places)
        misses = np.einsum("ck,ckd->cd", rule.values, offsets)
        converged = np.abs(misses).max(axis=1) <= 1e-12 * np.abs(offsets).max(axis=(1, 2))
        if converged.all():
            break
        steps = misses[:, None] @ np.linalg.pinv(rule.derivatives @ offsets)
        places = np.clip(places - steps[:, 0], -1, 2)
    return places, np.where(converged, reference.excess(places), np.inf)


def _values(piece: Piece, cells: np.ndarray, shapes: np.ndarray) -> sparse.csr_matrix:
    scalar = _rows(np.tile(shapes, (len(cells), 1, 1)), cells, len(piece.points))
    return sparse.kron(scalar, sparse.identity(piece.components), format="csr")


def _response(case: Case, piece: Piece, batch: Quadrature) -> sparse.csr_matrix:
    operator = cell_operator(material(case, piece.region, piece.points.shape[1]).response, batch.gradients())
    unknowns = unknowns_of(batch.nodes, piece.components)
    return _rows(operator.reshape(len(unknowns), -1, unknowns.shape[1]), unknowns, piece.fixed.size)


def _rows(blocks: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_matrix:
    """Stack dense blocks (c, rows, K), each in its own columns (c, K)."""
    cells, rows, size = blocks.shape
    indices = np.broadcast_to(columns[:, None], blocks.shape).ravel()
    starts = np.arange(cells * rows + 1) * size
    return sparse.csr_matrix((blocks.ravel(), indices, starts), shape=(cells * rows, width), copy=True)
