"""Finding the facets and nodes that a boundary names."""

from dataclasses import dataclass

import numpy as np

from sepfeti.problem.case.case import Boundary
from sepfeti.problem.case.expression import Expression
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.keys import set_keys
from sepfeti.problem.mesh.mesh import Mesh
from sepfeti.problem.mesh.reference import corner_count, facets_of
from sepfeti.problem.partition.regions import extent_of
from sepfeti.problem.text import position


@dataclass(frozen=True, eq=False)
class Facets:
    """Sides of cells, all of one type."""

    nodes: np.ndarray  # (f, k), the normal pointing out of the cell
    cells: np.ndarray  # (f,)
    sides: np.ndarray  # (f,) which of the cell's
    keys: np.ndarray  # (f,) the same for the two sides of a facet
    exterior: np.ndarray  # (f,) whether no cell lies on the other side

    def __getitem__(self, chosen: np.ndarray) -> "Facets":
        return Facets(*(array[chosen] for array in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Selection:
    """A boundary's facets by type, each once, and its sorted nodes. Some kinds may have nodes without facets."""

    facets: dict[str, Facets]
    nodes: np.ndarray


def select_boundary(boundary: Boundary, mesh: Mesh, size: float, written: int, notes: list[str]) -> Selection:
    """Only the first `written` nodes are tested: those that order = 2 adds lie on chords and are in no node set."""
    members, matches = match_sides(boundary, mesh, size, written)
    facets, in_facets = {}, np.zeros_like(members)
    for kind, (sides, inside, listed) in matches.items():
        in_facets[sides.nodes[inside]] = True
        chosen = sides[(inside & sides.exterior) | listed]
        if len(chosen.keys):
            facets[kind] = chosen[np.sort(np.unique(chosen.keys, return_index=True)[1])]
    if boundary.kind == "pressure" and not all(sides.exterior.all() for sides in facets.values()):
        raise InputError(f"{boundary.place}: has facets inside the body, where a pressure has no direction")

    selected = np.zeros_like(members)
    for sides in facets.values():
        selected[sides.nodes] = True
    nodal = boundary.kind in ("force", "rigid") and not boundary.spring and not facets
    if nodal or (boundary.kind == "value" and (boundary.groups or not facets)):
        selected |= members if facets else members | in_facets
        if not boundary.groups and in_facets.any():
            does = f"{'acts on' if nodal else 'fixes'} the {selected.sum():,} nodes it matches"
            notes.append(f"{boundary.place} has no exterior facet, so it {does}")
    elif boundary.kind == "value" and boundary.where and boundary.where.axes and (members & ~selected).any():
        free = np.flatnonzero(members & ~selected)
        count = mesh.count_matches(boundary.place, members) - (members & selected).sum()
        notes.append(
            f"{boundary.place} fixes only exterior facets, and leaves free {count:,} other nodes that it matches, "
            f"the first at {position(mesh.points[free[0]])}; a boundary of their own would fix them"
        )
    if not selected.any():
        cause = f"matches {members.sum():,} nodes but no whole exterior facet" if members.any() else "selects nothing"
        raise InputError(f"{boundary.place}: {cause}; {extent_of(mesh)}")
    return Selection(facets, np.flatnonzero(selected))


def match_sides(
    boundary: Boundary, mesh: Mesh, size: float, written: int
) -> tuple[np.ndarray, dict[str, tuple[Facets, np.ndarray, np.ndarray]]]:
    """A mask of the nodes that the boundary matches, and by type the sides of cells that it might choose.

    With the sides come two masks: of those whose nodes all match, and of those that its facet groups list.
    """
    allowed = np.ones(len(mesh.points), bool)
    by_side = boundary.where if boundary.where and boundary.where.reads_cells else None
    if boundary.where and not by_side:
        allowed[:written] = boundary.where(mesh.points[:written], size) != 0
    members, listed = np.zeros_like(allowed), np.zeros_like(allowed)  # of node sets; of facet groups
    corners = []
    for name in boundary.groups:
        key = mesh.group_key(name, boundary.place, of_cells=False)
        for kind, block in mesh.facet_groups.get(key, {}).items():
            corners.append(block[:, : corner_count(kind)])
            listed[corners[-1]] = True
        # A value takes the nodes of the same name too. The same number in another dimension is another group.
        namesake = boundary.kind == "value" and key in mesh.node_groups and not key.isdigit()
        if namesake or key not in mesh.facet_groups:
            members[mesh.node_groups[key]] = True
    members = members & allowed if boundary.groups else allowed.copy()
    members[written:] = False
    wanted = np.concatenate([np.empty(0, np.uint64), *map(set_keys, corners)])

    near = sides_within(mesh, members | listed)
    matches, reached = {}, np.full(len(members), by_side is None)
    for kind, sides in near.items():
        inside = (members[sides.nodes] | (sides.nodes >= written)).all(axis=1)
        holds = _holds(by_side, sides, mesh, size, written) if by_side else allowed[sides.nodes]
        reached[sides.nodes[holds]] = True
        matches[kind] = sides, inside & holds.all(axis=1), np.isin(sides.keys, wanted) & holds.all(axis=1)
    strays = ~np.isin(wanted, np.concatenate([sides.keys for sides in near.values()]))
    if strays.any():
        first = np.concatenate([block[:, 0] for block in corners])[strays.argmax()]
        raise InputError(
            f"{boundary.place}: {strays.sum():,} of the group's facets are not a side of any cell, "
            f"the first at {position(mesh.points[first])}"
        )
    return members & reached, matches


def _holds(where: Expression, sides: Facets, mesh: Mesh, size: float, written: int) -> np.ndarray:
    """At the sides' nodes (f, k), a condition that reads cell arrays: each side has its own values, or its cell's."""
    points = mesh.points[sides.nodes]
    centres = points.mean(axis=1)
    within = np.repeat(centres + 1e-6 * (mesh.centroids[sides.cells] - centres), points.shape[1], axis=0)
    holds = where(points.reshape(-1, mesh.dim), size, within).reshape(sides.nodes.shape) != 0
    return holds | (sides.nodes >= written)


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """The outward normals times the areas (f, dim) of lines, triangles or quadrilaterals (f, corners, dim)."""
    if corners.shape[1] == 2:
        return (corners[:, 1] - corners[:, 0])[:, ::-1] * [1, -1]
    return np.cross(corners[:, 1] - corners[:, -1], corners[:, 2] - corners[:, 0]) / 2


def sides_within(mesh: Mesh, marked: np.ndarray) -> dict[str, Facets]:
    """The sides of cells whose corners are all marked. Both sides of an interior facet are among them."""
    found: dict[str, list[tuple[np.ndarray, ...]]] = {}
    start = 0
    for kind, block in mesh.cells.items():
        # A facet has at least `dim` corners, so one of them is not among the cell's last dim - 1.
        tested = block.T[: corner_count(kind) - mesh.dim + 1]
        near = np.flatnonzero(np.logical_or.reduce([marked[nodes] for nodes in tested]))
        facets, within = facets_of(kind), marked[block[near]]
        for name in dict.fromkeys(name for name, _ in facets):
            numbers = np.flatnonzero([own == name for own, _ in facets])
            table = np.array([facets[number][1] for number in numbers])
            cells, sides = np.nonzero(within[:, table[:, : corner_count(name)]].all(axis=2))
            part = block[near[cells, None], table[sides]], start + near[cells], numbers[sides]
            found.setdefault(name, []).append(part)
        start += len(block)
    result = {}
    for name, parts in found.items():
        nodes, cells, sides = map(np.concatenate, zip(*parts))
        keys = set_keys(corners := nodes[:, : corner_count(name)])
        _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
        result[name] = Facets(nodes, cells, sides, keys, (counts[inverse] == 1) & ~mesh.covers(corners, keys))
    return result
