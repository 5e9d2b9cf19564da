"""Judging a case of boxes on an excerpt of its mesh: the cells that its boundaries and quantities bear on."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sepfeti.problem.case.case import Case
from sepfeti.problem.mesh.keys import distinct
from sepfeti.problem.mesh.lattice import Lattice
from sepfeti.problem.mesh.mesh import Mesh
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.boxes.plan import BoxPlan, Trimming
from sepfeti.problem.partition.boxes.search import Matched, OwnBox, criteria
from sepfeti.problem.partition.conditions import Applied, Conditions, case_notes, check_points
from sepfeti.problem.partition.places import cell_group

# For some subdomains and the numbers of some criteria, the `matching_squares` of each subdomain.
FurtherSearch = Callable[[list[int], list[int]], Sequence[np.ndarray]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Excerpt(Mesh):
    """Some cells of a `lattice`, in the order that they have there, and each region's first and last among them."""

    lattice: Lattice
    fine: np.ndarray  # (n, dim) the nodes' places on the grid
    matches: dict[str, int]  # for `count_matches`

    @property
    def counts(self) -> tuple[int, dict[str, int]]:
        return self.lattice.node_count, {self.lattice.kind: self.lattice.cell_count}

    def covers(self, corners: np.ndarray, keys: np.ndarray) -> np.ndarray:
        sums, step = sum(self.fine[own] for own in corners.T), corners.shape[1] * self.lattice.order
        before, after = (self.lattice.regions_at(list(((sums - less) // step).T)) >= 0 for less in (1, 0))
        return before & after

    def count_matches(self, place: str, matched: np.ndarray) -> int:
        return self.matches[place] if place in self.matches else super().count_matches(place, matched)


class BoxPartition:
    """As a `Partition`, from the `findings` of each of a plan's parts. Its `mesh` is only an `Excerpt`."""

    def __init__(
        self, case: Case, plan: BoxPlan, findings: Sequence[dict[int, Matched]], search: FurtherSearch
    ) -> None:
        self.unknowns = plan.lattice.node_count * plan.components
        self.plan, lattice, self.components = plan, plan.lattice, plan.components
        self.regions: tuple[int, ...] = tuple(plan.regions.tolist())
        self.sizes: tuple[int, ...] = tuple(plan.sizes.tolist())
        self.areas: dict[int, float] = {}
        found, matches = _gather(case, findings, search)
        self.mesh, regions, owner = _excerpt(case, lattice, found, matches)
        mesh, self.notes = self.mesh, case_notes(case, lattice.dim)
        check_points(case, mesh)
        conditions = Conditions(case, mesh, regions, plan.size, len(mesh.points), self.notes)
        self.boundary_nodes = [selection.nodes for selection in conditions.selections]

        cells = mesh.cells[lattice.kind]
        nodes = _nodes_by(owner, cells, len(found))
        self.case = conditions.deal(owner, nodes, nodes, plan.regions[list(found)].tolist())
        bodies = lattice.bodies()
        joined = [own[None] for own in _nodes_by(bodies[regions], cells, bodies.max() + 1)]
        conditions.require_support(list(mesh.cell_groups.values()), joined)

        groups = defaultdict(list)
        for name in dict.fromkeys(name for own in case.quantities for name in own.groups):
            if (group := cell_group(mesh, name)) is not None:
                groups[int(regions[group[0]])].append(name)
        bare = Trimming()
        self.trimmings = [Trimming(groups=tuple(groups[own])) if own in groups else bare for own in self.regions]
        numbers, local = mesh.node_ids - 1, np.empty(len(mesh.points), np.intp)
        for position, (subdomain, own) in enumerate(zip(found, nodes)):
            local[own] = np.arange(len(own))
            applied = _renumbered(conditions.applied([position], own, local), numbers)
            self.trimmings[subdomain] = Trimming(numbers[own], applied, self.trimmings[subdomain].groups)

    def piece(self, subdomain: int) -> Piece:
        """What one subdomain owns. It is meshed now."""
        piece = self.plan.piece(self.case, subdomain, self.trimmings[subdomain])
        piece.areas.update(self.areas)
        return piece


def split_boxes(case: Case, plan: BoxPlan) -> BoxPartition:
    """In one process, which searches one part at a time."""
    boxes = [OwnBox(case, plan, index) for index in range(len(plan.regions))]
    findings = [box.findings() for box in boxes]
    return BoxPartition(case, plan, findings, lambda some, numbers: [boxes[s].matching_squares(numbers) for s in some])


def _gather(
    case: Case, findings: Sequence[dict[int, Matched]], search: FurtherSearch
) -> tuple[dict[int, np.ndarray], dict[str, int]]:
    """The squares of each subdomain that has any, in order, and how many nodes each counted boundary matches."""
    squares: dict[int, list[np.ndarray]] = defaultdict(list)
    counts: dict[int, float] = defaultdict(float)
    on_surface = set()
    for subdomain, own in enumerate(findings):
        for number, finding in own.items():
            squares[subdomain].append(finding.squares)
            counts[number] += finding.nodes
            if finding.on_surface:
                on_surface.add(number)
    if inner := counts.keys() - on_surface:  # These act on all the nodes that they match.
        some = [subdomain for subdomain in squares if inner & findings[subdomain].keys()]
        for subdomain, more in zip(some, search(some, sorted(inner))):
            squares[subdomain].append(more)
    found = {subdomain: np.concatenate(own) for subdomain, own in squares.items() if any(map(len, own))}
    return found, {own.place: round(counts[number]) for number, own in enumerate(criteria(case)) if own.counted}


def _excerpt(
    case: Case, lattice: Lattice, found: dict[int, np.ndarray], matches: dict[str, int]
) -> tuple[Excerpt, np.ndarray, np.ndarray]:
    """With each cell's region, and the position in `found` of its subdomain. A cell of none has the next position."""
    blocks = [*found.values(), np.vstack([lattice.lines[:, 0], lattice.lines[:, 1] - 1])]
    squares, owner = np.concatenate(blocks), np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    keys = np.ravel_multi_index(tuple(squares.T), lattice.lines.max(axis=(0, 1)), order="F")
    kept, cuts = np.unique(keys, return_index=True)[1], len(lattice.steps)
    (nodes, points, cells, _), fine = lattice.mesh_squares(squares[kept])
    regions = lattice.regions_at(list(squares[kept].T)).repeat(cuts)
    order, ends = np.argsort(regions, kind="stable"), np.bincount(regions).cumsum().tolist()
    groups = {own.name: order[first:end] for own, first, end in zip(case.regions, [0, *ends], ends)}
    mesh = Excerpt(
        points, {lattice.kind: cells}, groups, {}, {}, nodes + 1, lattice=lattice, fine=fine, matches=matches
    )
    return mesh, regions, owner[kept].repeat(cuts)


def _nodes_by(labels: np.ndarray, cells: np.ndarray, count: int) -> list[np.ndarray]:
    """The sorted nodes of the cells with each of the first `count` labels."""
    size = cells.max() + 1
    pairs = distinct(labels[:, None].astype(np.int64) * size + cells)
    nodes, starts = pairs % size, np.searchsorted(pairs, size * np.arange(count + 1)).tolist()
    return [nodes[first:end] for first, end in pairwise(starts)]


def _renumbered(applied: Applied, numbers: np.ndarray) -> Applied:
    """With its plates' first unknowns as the whole mesh has them, given the `numbers` there of the excerpt's nodes."""
    if applied.plates is None:
        return applied
    (tied, leaders, shared), width = applied.plates, applied.fixed.shape[1]
    return applied._replace(plates=np.array([tied, numbers[leaders // width] * width + leaders % width, shared]))
