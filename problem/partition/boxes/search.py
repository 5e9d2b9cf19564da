"""A part's search for the squares that the case's boundaries and quantities bear on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sepfeti.problem.case.case import Case, Quantity
from sepfeti.problem.mesh.lattice import Lattice, window
from sepfeti.problem.mesh.mesh import Mesh
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.boxes.plan import BoxPlan, Trimming
from sepfeti.problem.partition.planes import on_axis

HALO = 2  # squares round a part that its search looks at


class Criterion(NamedTuple):
    """Nodes that match `where`, or all. If they make up facets on the surface of the `regions`, only those count."""

    place: str
    where: Callable[[np.ndarray, float], np.ndarray] | None
    regions: tuple[str, ...] = ()  # none for the whole body
    counted: bool = False  # whether a note tells of the other nodes


class Matched(NamedTuple):
    """What one criterion matches in and round a part."""

    squares: np.ndarray  # (m, dim) the part's own that are needed to judge it
    on_surface: bool = True  # whether it matches a whole facet there
    nodes: float = 0.0  # the part's share of their number, if they are counted


def criteria(case: Case) -> list[Criterion]:
    """Those of the boundaries, the quantities and the axis."""
    found = [
        Criterion(own.place, own.where, counted=bool(own.kind == "value" and own.where and own.where.axes))
        for own in case.boundaries
        if not own.groups
    ]
    for own in case.quantities:
        if own.take == "reaction" or (own.take and own.where and not own.groups):
            found.append(Criterion(own.name, own.where, () if own.take == "reaction" else own.regions))
    return found + [Criterion("the axis", on_axis)] * case.revolved


@dataclass(frozen=True, eq=False)
class OwnBox:
    """One part of a `plan`, on the process that owns it."""

    case: Case
    plan: BoxPlan
    index: int

    def findings(self) -> dict[int, Matched]:
        """By the number of each of the `criteria` that matches nearby. A square of a quantity's cells comes after."""
        wanted = criteria(self.case)
        found = {k: self._finding(wanted[k], *masks) for k, *masks in self._matches(wanted, range(len(wanted)))}
        for number, quantity in enumerate(self.case.quantities, len(wanted)):
            if quantity.groups and quantity.where:
                found[number] = Matched(self._witness(quantity))
        return found

    def matching_squares(self, numbers: list[int]) -> np.ndarray:
        """(m, dim) its squares with any node that one of these `criteria` matches."""
        matched = [own for _, own, _ in self._matches(criteria(self.case), numbers)]
        return self._own(self.plan.lattice.squares_of(np.logical_or.reduce(matched)))

    def piece(self, trimming: Trimming) -> Piece:
        return self.plan.piece(self.case, self.index, trimming)

    def _matches(self, wanted: list[Criterion], numbers: Sequence[int]) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """The numbers that match nearby, each with the mask of those nodes and with the regions of the squares."""
        lattice, (low, high) = self.plan.lattice, self.plan.ranges[self.index]
        regions = lattice.regions_at(window(low - HALO, high + HALO))
        used = lattice.nodes_of(regions >= 0)
        points = lattice.points_at(window(lattice.order * (low - HALO), lattice.order * (high + HALO) + 1))
        points = points.reshape(-1, lattice.dim).compress(used.ravel(), axis=0)
        for number in numbers:
            where, matched = wanted[number].where, used.copy()
            if where:
                matched[used] = where(points, self.plan.size) != 0
            if matched.any():
                yield number, matched, regions

    def _finding(self, criterion: Criterion, matched: np.ndarray, regions: np.ndarray) -> Matched:
        lattice, within = self.plan.lattice, regions >= 0
        if named := set(criterion.regions):
            within &= np.array([region.name in named for region in self.case.regions])[regions]
        surface = lattice.nodes_of(within) & lattice.nodes_of(~within)
        squares = lattice.squares_of(matched & surface)
        # The next ones along the surface tell which facets a boundary only just leaves out.
        squares = lattice.squares_of(lattice.nodes_of(squares)) & lattice.squares_of(surface)
        share = 0.0
        if criterion.counted:
            ours = np.pad(np.ones([length - 2 * HALO for length in within.shape], np.int8), HALO)
            own, every = (lattice.nodes_of(counts)[matched] for counts in (ours, within.astype(np.int8)))
            share = float(np.sum(own.astype(float) / every))
            squares |= lattice.squares_of(_first(lattice, matched & ~surface & lattice.nodes_of(ours > 0)))
        return Matched(self._own(squares), _has_face(lattice, matched, within), share)

    def _witness(self, quantity: Quantity) -> np.ndarray:
        """The first square, if any, with a cell at whose centroid the quantity's `where` holds."""
        assert quantity.where is not None
        lattice, (low, high) = self.plan.lattice, self.plan.ranges[self.index]
        nodes, points, cells, _ = lattice.mesh_window(low, high)
        centroids = Mesh(points, {lattice.kind: cells}, {}, {}, {}, nodes).centroids
        first = np.flatnonzero(quantity.where(centroids, self.plan.size))[:1] // len(lattice.steps)
        return np.column_stack(np.unravel_index(first, high - low, order="F")) + low

    def _own(self, squares: np.ndarray) -> np.ndarray:
        """(m, dim) the part's own among some that are marked in and round it."""
        return np.argwhere(squares[(slice(HALO, -HALO),) * squares.ndim])[:, ::-1] + self.plan.ranges[self.index, 0]


def _first(lattice: Lattice, nodes: np.ndarray) -> np.ndarray:
    """A mask that keeps the marked node with the lowest number. Corners come first, in the order of the grid."""
    corners = (slice(None, None, lattice.order),) * lattice.dim
    if not nodes[corners].any():
        return nodes
    first = np.zeros_like(nodes)
    first[corners].flat[nodes[corners].argmax()] = True
    return first


def _has_face(lattice: Lattice, matched: np.ndarray, within: np.ndarray) -> bool:
    """Whether all the nodes are `matched` of some face between a square `within` and one that is not."""
    for axis in range(lattice.dim):
        planes = matched.take(lattice.order * np.arange(1, within.shape[axis]), axis=axis)
        missed = lattice.squares_of(~planes, [other for other in range(lattice.dim) if other != axis])
        if (np.diff(within, axis=axis) & ~missed).any():
            return True
    return False
