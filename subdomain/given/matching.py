"""Which nodes of the regions given as matrices are the mesh's, or each other's.

Beside a mesh, regions with `points` are joined by position and the others by number. Without one they are joined by
number, unless some have no numbering.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sepfeti.problem.case.case import Case
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.mesh import Mesh
from sepfeti.problem.partition.partition import Partition
from sepfeti.problem.readers.matrices.system import Nodes
from sepfeti.problem.text import position

SAME_PLACE = 1e-5  # of the body's size, which counts as a thousand of the shortest edges at most


@dataclass(frozen=True, eq=False)
class Copies:
    """The mesh's nodes, and after them each region's in turn. All arrays have an entry for each of these copies."""

    case: Case
    given: dict[int, Nodes]  # by region
    partition: Partition | None

    @property
    def mesh(self) -> Mesh | None:
        return self.partition.mesh if self.partition else None

    @property
    def meshed(self) -> int:
        return len(self.mesh.points) if self.mesh else 0

    @cached_property
    def regions(self) -> np.ndarray:
        """-1 for the mesh."""
        return np.repeat([-1, *self.given], [self.meshed, *(len(own.numbers) for own in self.given.values())])

    @cached_property
    def spans(self) -> dict[int, slice]:
        ends = np.cumsum([self.meshed, *(len(own.numbers) for own in self.given.values())]).tolist()
        return {region: slice(start, end) for region, start, end in zip(self.given, ends, ends[1:])}

    @cached_property
    def numbers(self) -> np.ndarray:
        ids = self.mesh.node_ids if self.mesh else np.empty(0, np.int64)
        return np.concatenate([ids, *(own.numbers for own in self.given.values())]).astype(np.int64)

    @cached_property
    def internal(self) -> np.ndarray:
        return (self.numbers < 0) & (self.regions >= 0)

    @cached_property
    def points(self) -> np.ndarray:
        """NaN where they are not known."""
        from sepfeti.problem.readers.meshes.tidy.flat import LaidMesh

        first = next(iter(self.given.values())).points
        dim = self.mesh.dim if self.mesh else 0 if first is None else first.shape[1]
        parts = [self.mesh.points] if self.mesh else []
        for region, own in self.given.items():
            points = np.full((len(own.numbers), dim), np.nan) if own.points is None else own.points
            if points.shape[1] == 3 and isinstance(self.mesh, LaidMesh):
                origin, axes = self.mesh.plane.origin, self.mesh.plane.axes
                points = (points - origin) @ np.vstack([axes, np.cross(*axes)]).T
            if points.shape[1] < dim or (points.shape[1] > dim and np.ptp(points[:, dim:]) > self.slack):
                raise InputError(
                    f"{self.name(region)} has points in {points.shape[1]} dimensions, and the mesh in {dim}"
                )
            parts.append(points[:, :dim])
        return np.concatenate(parts)

    @cached_property
    def by_position(self) -> np.ndarray:
        if self.mesh is None and all(own.numbered for own in self.given.values()):
            return np.zeros(len(self.regions), bool)
        return np.isin(self.regions, [-1, *(region for region, own in self.given.items() if own.points is not None)])

    @cached_property
    def slack(self) -> float:
        """How far apart the copies of a node may be."""
        if self.partition:
            return SAME_PLACE * self.partition.size + self.partition.mesh.rounding
        return SAME_PLACE * float(np.ptp(self.points, axis=0).max(initial=0))

    def name(self, region: int) -> str:
        return "the mesh" if region < 0 else f"region {self.case.regions[region].name!r}"


def match(copies: Copies) -> np.ndarray:
    """For each copy, the first copy of its node."""
    _require_means(copies)
    first = _by_position(copies)
    loose = ~copies.by_position & ~copies.internal
    if loose.any():
        known = np.flatnonzero(_in_common_numbering(copies, first))
        pool = np.append(known, np.flatnonzero(loose))
        _, earliest, at = np.unique(copies.numbers[pool], return_index=True, return_inverse=True)
        first[loose] = first[pool[earliest[at[len(known) :]]]]
    if copies.mesh is not None:
        _require_joined(copies, first)
    return first


def _require_means(copies: Copies) -> None:
    for region, own in copies.given.items():
        if not own.numbered and own.points is None and len(copies.case.regions) > 1:
            raise InputError(f"{copies.name(region)} needs `numbering` or `points`, to say where it joins the others")


def _by_position(copies: Copies) -> np.ndarray:
    first = np.arange(len(copies.regions))
    placed = np.flatnonzero(copies.by_position & ~copies.internal)
    if not len(theirs := placed[placed >= copies.meshed]):
        return first
    from scipy.spatial import KDTree

    low, high = copies.points[theirs].min(axis=0) - copies.slack, copies.points[theirs].max(axis=0) + copies.slack
    placed = placed[((low <= copies.points[placed]) & (copies.points[placed] <= high)).all(axis=1)]
    tree = KDTree(copies.points[placed])
    if tree.count_neighbors(tree, copies.slack) > 1000 * len(placed):
        raise InputError("the regions' `points` are nearly all in one place, so they cannot be joined by position")
    pairs = placed[tree.query_pairs(copies.slack, output_type="ndarray")]
    pairs = pairs[np.ptp(copies.regions[pairs], axis=1) > 0]
    # On a crack one side has several nodes in one place, and only equal numbers can tell which is meant.
    groups = _firsts(len(first), pairs)
    doubtful = _doubtful(copies, groups)
    numbered = np.isin(copies.regions, [-1, *(region for region, own in copies.given.items() if own.numbered)])
    agreed = (np.ptp(copies.numbers[pairs], axis=1) == 0) & numbered[pairs].all(axis=1)
    if len(unsettled := np.setdiff1d(doubtful, groups[pairs[agreed, 0]])):
        owners, counts = np.unique(copies.regions[groups == unsettled[0]], return_counts=True)
        one, other = owners[counts.argmax()], np.delete(owners, counts.argmax())[0]
        raise InputError(
            f"{copies.name(one)} has {counts.max()} nodes at {position(copies.points[unsettled[0]])}, where "
            f"{copies.name(other)} joins it; give the nodes that are to be joined the same number in `numbering`"
        )
    return _firsts(len(first), pairs[agreed | ~np.isin(groups[pairs[:, 0]], doubtful)])


def _firsts(count: int, pairs: np.ndarray) -> np.ndarray:
    """The least of the items that the pairs link to each."""
    graph = sparse.coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    labels = connected_components(graph, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]


def _doubtful(copies: Copies, groups: np.ndarray) -> np.ndarray:
    """The groups that hold two copies of one owner's."""
    owners = len(copies.case.regions) + 1
    keys, counts = np.unique(groups.astype(np.int64) * owners + copies.regions + 1, return_counts=True)
    return np.unique(keys[counts > 1] // owners)


def _in_common_numbering(copies: Copies, first: np.ndarray) -> np.ndarray:
    """The placed copies that a number may refer to: the mesh file's, and those of regions that agree with it."""
    known = np.zeros(len(first), bool)
    if from_file := copies.partition is not None and copies.case.mesh is not None and bool(copies.case.mesh.file):
        known[: copies.partition.written if copies.partition else 0] = True
    ids = copies.numbers[known]
    for region, span in copies.spans.items():
        if copies.given[region].numbered and copies.by_position[span.start]:
            own, joined = copies.numbers[span], first[span] < len(ids)
            agrees = (copies.numbers[first[span]] == own)[joined].all() and not np.isin(own[~joined], ids).any()
            known[span] = (agrees or not from_file) & ~copies.internal[span]
    return known


def _require_joined(copies: Copies, first: np.ndarray) -> None:
    """Each region must reach the mesh, if only through others."""
    owners = copies.regions[copies.meshed :] + 1, copies.regions[first[copies.meshed :]] + 1
    bodies = _firsts(len(copies.case.regions) + 1, np.column_stack(owners))
    for region in (region for region in copies.given if bodies[region + 1]):
        name, span = copies.name(region), copies.spans[region]
        if copies.by_position[span.start]:
            from scipy.spatial import KDTree

            distances, _ = KDTree(copies.points[: copies.meshed]).query(copies.points[span])
            raise InputError(
                f"{name} shares no node with the mesh: the nearest of its points, "
                f"{position(copies.points[span][distances.argmin()])}, is {distances.min():.3g} from a node. Are the "
                "units and the origin the same?"
            )
        if not (copies.case.mesh and copies.case.mesh.file):
            raise InputError(f"{name} needs `points` to join a mesh of boxes, whose nodes have no numbers to refer to")
        own, ids = copies.numbers[span], copies.numbers[: copies.meshed]
        raise InputError(
            f"{name} shares no node with the mesh: its nodes are numbered from {own.min()} to {own.max()}, and the "
            f"mesh file's from {ids.min()} to {ids.max()}. Use the file's numbers, or give `points`"
        )
