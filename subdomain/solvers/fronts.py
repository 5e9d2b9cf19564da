"""The symbolic half of the multifrontal method: which nodes each front holds, and where every entry goes.

A front is a dense matrix on its p pivots followed by the q later unknowns that they are coupled to. Its first p
columns are its panel. Fronts of one height and similar size are padded to one shape and form a batch, so that NumPy
loops over them rather than Python. The unknowns of a node always go together, so all bookkeeping is by nodes.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import sparse

from sepfeti.subdomain.solvers.dissection import Tree, dissect, run_lengths

BATCH_ENTRIES = 300_000  # a batch should stay in the cache
REMEMBERED_ENTRIES = 2_000_000  # analyses for larger matrices are not worth their memory
SUSPICIOUS_WORK = 35_000, 80_000  # operations for each matrix entry, in 2D and in 3D
SIZE_RATIO = 1.15  # the most that padding may stretch either side of a front
BOUNDARY, INTERIOR, FIXED = 0, 1, 2


@dataclass(frozen=True)
class Children:
    """Fronts of one earlier batch whose updates are added to fronts of a later one."""

    batch: int
    members: np.ndarray  # (c,) their positions in their own batch
    parents: np.ndarray  # (c,) their parents' positions in the later batch
    places: np.ndarray  # (c, coupled nodes) each one's place among its parent's nodes; padding takes the last


@dataclass(frozen=True)
class FrontGroup:
    """Fronts of one shape."""

    nodes: np.ndarray  # (count, nodes) the pivots, then the coupled ones; padding is a spare node after all others
    pivots: int  # in nodes
    panels: slice  # among the factor's entries
    children: list[Children]


@dataclass(frozen=True)
class Analysis:
    """All that depends on the pattern alone. The last batch is the boundary."""

    width: int  # the unknowns of a node
    batches: list[FrontGroup]
    sources: np.ndarray  # positions in the matrix's data ...
    targets: np.ndarray  # ... and where they go among the panels' entries
    units: np.ndarray  # the diagonal entries there of padding and of fixed unknowns
    boundary: np.ndarray  # these two are unknowns
    fixed: np.ndarray


class Structure:
    """The fill of a graph eliminated along a tree. Nodes are renumbered so that later ones have higher numbers."""

    def __init__(self, edges: np.ndarray, tree: Tree, width: int) -> None:
        self.tree, self.size, self.width = tree, len(tree.owner), width
        self.pivots = np.bincount(tree.owner, minlength=len(tree.parent))
        fronts = np.argsort(tree.height, kind="stable")
        self.order = _ordered(np.argsort(fronts).take(tree.owner), len(fronts))
        self.owner = np.repeat(fronts, self.pivots[fronts])
        self.first = np.empty_like(fronts)  # the number of each front's first pivot
        self.first[fronts] = np.cumsum(self.pivots[fronts]) - self.pivots[fronts]
        number = np.empty(self.size, dtype=np.intp)
        number[self.order] = np.arange(self.size)
        rows, columns = number.take(edges)
        self.mirrored, self.rows, self.columns = rows < columns, np.maximum(rows, columns), np.minimum(rows, columns)
        self.coupled_fronts, self.coupled_nodes = self._couplings()
        self.coupled = np.bincount(self.coupled_fronts, minlength=len(tree.parent))

    @property
    def work(self) -> float:
        """The operations of the factorisation, and of the few hundred solves that a run makes."""
        pivots, coupled = self.width * self.pivots[1:].astype(float), self.width * self.coupled[1:]
        return float(pivots @ ((pivots + coupled) * (pivots + coupled + 1000)))

    def _couplings(self) -> tuple[np.ndarray, np.ndarray]:
        """Every front with every later node that its subtree touches, sorted."""
        tree, shift, ends = self.tree, self.size.bit_length(), self.first + self.pivots
        front, node, found = self.owner.take(self.columns), self.rows, [np.zeros(0, dtype=np.intp)]
        waiting = (front << shift | node).compress(node >= ends.take(front))
        for height in np.flatnonzero(np.bincount(tree.height))[:-1]:
            now = (tree.height == height).take(waiting >> shift)
            keys = np.sort(waiting.compress(now))
            found.append(np.append(keys[:1], keys[1:].compress(keys[1:] != keys[:-1])))
            front, node = tree.parent.take(found[-1] >> shift), found[-1] & (1 << shift) - 1
            waiting = np.append(waiting.compress(~now), (front << shift | node).compress(node >= ends.take(front)))
        keys = np.sort(np.concatenate(found), kind="stable")  # which merges sorted runs
        return keys >> shift, keys & (1 << shift) - 1


def analyse(
    matrix: sparse.csr_matrix, interior: np.ndarray, coordinates: np.ndarray | None, fixed: np.ndarray | None = None
) -> Analysis:
    """How to eliminate the `interior` unknowns, with the `fixed` ones left out. The others are the boundary.

    Tiles and repeated solves share a pattern, so recent analyses are reused.
    """
    if coordinates is not None and not coordinates.size:
        coordinates = None
    roles = np.full(matrix.shape[0], BOUNDARY, np.int8)
    roles[interior] = INTERIOR
    if fixed is not None:
        roles[fixed] = FIXED
    if matrix.nnz > REMEMBERED_ENTRIES:
        return _analyse(matrix, roles, coordinates)
    pattern = matrix.indptr.tobytes(), matrix.indices.tobytes(), roles.tobytes()
    return _recent_analyses(_Request(pattern, [matrix, roles, coordinates]))


@dataclass(frozen=True)
class _Request:
    """The arguments of `analyse`, equal when the patterns are: an analysis is valid for any coordinates."""

    pattern: tuple[bytes, ...]
    arguments: list = field(compare=False)


@lru_cache(maxsize=6)
def _recent_analyses(request: _Request) -> Analysis:
    analysis = _analyse(*request.arguments)
    request.arguments.clear()  # the cache keeps the request, but must not keep the matrix alive
    return analysis


def _analyse(matrix: sparse.csr_matrix, roles: np.ndarray, coordinates: np.ndarray | None) -> Analysis:
    width = _node_width(matrix, roles, coordinates)
    role = np.minimum.reduce([roles[first::width] for first in range(width)])
    nodes = np.flatnonzero(role != FIXED)
    edges, sources = _node_graph(matrix, roles == FIXED, nodes, width)
    inside, places = role[nodes] == INTERIOR, None if coordinates is None else coordinates.take(width * nodes, axis=0)
    structure = Structure(edges, dissect(edges, inside, places, width), width)
    if places is not None and structure.work > SUSPICIOUS_WORK[places.shape[1] > 2] * matrix.nnz:
        # Planes cut stretched, slanted cells badly. With so much work ahead, a second try costs little.
        other = Structure(edges, dissect(edges, inside, None, width), width)
        structure = min(structure, other, key=lambda candidate: candidate.work)
    layout = _Layout(structure, nodes, len(role))
    targets = layout.targets()
    if not (present := sources >= 0).all():
        sources, targets = sources[present], targets[present]
    boundary, fixed = np.flatnonzero(roles == BOUNDARY), np.flatnonzero(roles == FIXED)
    units = layout.diagonal(np.append(roles == FIXED, np.ones(width, bool)))
    return Analysis(width, layout.batches(), sources.ravel(), targets.ravel(), units, boundary, fixed)


def _node_width(matrix: sparse.csr_matrix, roles: np.ndarray, coordinates: np.ndarray | None) -> int:
    """How many unknowns in a row always lie at one place, and never on both sides of the boundary."""
    width = 1 if coordinates is None else int(np.gcd.reduce(run_lengths(coordinates)))
    if width == 1 or width * len(roles) > matrix.nnz:
        return 1
    lowest = np.minimum.reduce([roles[first::width] for first in range(width)])
    return width if np.all((roles == np.repeat(lowest, width)) | (roles == FIXED)) else 1


def _node_graph(
    matrix: sparse.csr_matrix, fixed: np.ndarray, nodes: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lower triangle among some `nodes`: its edges (2, e), and their blocks' positions in the matrix's data.

    Those are (width, width, e), and -1 where there is no entry or an unknown is `fixed`.
    """
    indptr, indices = matrix.indptr, matrix.indices
    if width > 1:
        numbered = np.arange(1, matrix.nnz + 1, dtype=indptr.dtype), indices, indptr
        blocks = sparse.csr_matrix(numbered, matrix.shape).tobsr((width, width))
        indptr, indices = blocks.indptr, blocks.indices
    number = np.full(len(indptr) - 1, -1, indices.dtype)
    number[nodes] = np.arange(len(nodes))
    rows, columns = np.repeat(number, np.diff(indptr)), number.take(indices)
    kept = np.flatnonzero((rows >= columns) & (columns >= 0))
    edges = np.array([rows.take(kept), columns.take(kept)], np.intp)
    if width == 1:
        return edges, kept[None, None]
    sources = np.subtract(blocks.data.take(kept, axis=0).transpose(1, 2, 0), 1, order="C")
    if (fixed := fixed.reshape(-1, width).take(nodes, axis=0).T).any():
        sources[fixed.take(edges[0], axis=1)[:, None] | fixed.take(edges[1], axis=1)] = -1
    return edges, sources


class _Layout:
    """Where each front of a structure lies: in which batch, in the list of all fronts' nodes, and among the panels.

    `nodes` are the structure's among all, and `spare` is the one that pads.
    """

    def __init__(self, structure: Structure, nodes: np.ndarray, spare: int) -> None:
        self._structure, self._groups = structure, _group_fronts(structure)
        self._fronts = fronts = np.concatenate(self._groups)
        counts = np.array([len(group) for group in self._groups])
        firsts, back = np.cumsum(counts) - counts, np.argsort(fronts)
        self._batch = np.repeat(np.arange(len(counts)), counts)[back]
        self._position = back - firsts[self._batch]
        self._pivots = np.maximum.reduceat(structure.pivots[fronts], firsts)[self._batch]
        self._side = self._pivots + np.maximum.reduceat(structure.coupled[fronts], firsts)[self._batch]
        self._entries = structure.width**2 * self._pivots * self._side
        self._first_node = np.cumsum(self._side[fronts])[back] - self._side
        self._first_entry = np.cumsum(self._entries[fronts])[back] - self._entries

        starts = np.append(0, np.cumsum(structure.coupled))
        places = np.arange(starts[-1]) + np.repeat(self._pivots - starts[:-1], structure.coupled)
        self._places = sparse.csr_array((places, structure.coupled_nodes, starts), (len(fronts), structure.size or 1))
        self._coupled = self._first_node.take(structure.coupled_fronts) + places
        self._nodes, nodes = np.full(self._side.sum(), spare), nodes.take(structure.order)
        self._nodes[(self._first_node - structure.first).take(structure.owner) + np.arange(len(nodes))] = nodes
        self._nodes[self._coupled] = nodes.take(structure.coupled_nodes)

    def targets(self) -> np.ndarray:
        """Where the entries of the edges' blocks go, (width, width, e)."""
        structure, width = self._structure, self._structure.width
        front = structure.owner.take(structure.columns)
        stride = (width * self._pivots).take(front)
        corner = width * (self._place(front, structure.rows) * stride + structure.columns)
        corner += (self._first_entry - width * structure.first).take(front)
        if width == 1:
            return corner[None, None]
        down, across = np.where(structure.mirrored, 1, stride), np.where(structure.mirrored, stride, 1)
        steps = np.arange(width)[:, None]
        return (corner + steps * down)[:, None] + steps * across

    def diagonal(self, chosen: np.ndarray) -> np.ndarray:
        """Where the diagonal entries of the `chosen` unknowns lie. That mask includes the spare node's."""
        width, fronts = self._structure.width, self._fronts
        listed, component = np.divmod(np.flatnonzero(chosen.reshape(-1, width).take(self._nodes, axis=0)), width)
        front = fronts[np.searchsorted(self._first_node[fronts], listed, side="right") - 1]
        row, pivots = width * (listed - self._first_node[front]) + component, width * self._pivots[front]
        return (self._first_entry[front] + row * (pivots + 1))[row < pivots]

    def batches(self) -> list[FrontGroup]:
        structure, parent = self._structure, self._structure.tree.parent
        places = np.repeat((self._side[parent] - 1)[self._fronts], self._side[self._fronts])
        places[self._coupled] = self._place(parent.take(structure.coupled_fronts), structure.coupled_nodes)
        # A front that is coupled to nothing has only padding to pass on, and its parent may have no row to take it.
        receiver = np.where(structure.coupled > 0, self._batch[parent], -1)
        batches: list[FrontGroup] = []
        children: list[list[Children]] = [[] for _ in self._groups]
        for number, fronts in enumerate(self._groups):
            lead, count, receivers = fronts[0], len(fronts), receiver[fronts]
            listed = slice(self._first_node[lead], self._first_node[lead] + count * self._side[lead])
            pivots, start = int(self._pivots[lead]), int(self._first_entry[lead])
            for later in set(receivers.tolist()) - {-1}:
                members = np.flatnonzero(receivers == later)
                own = places[listed].reshape(count, -1)[members, pivots:]
                children[later].append(Children(number, members, self._position[parent[fronts[members]]], own))
            panels = slice(start, start + count * int(self._entries[lead]))
            batches.append(FrontGroup(self._nodes[listed].reshape(count, -1), pivots, panels, children[number]))
        return batches

    def _place(self, front: np.ndarray, node: np.ndarray) -> np.ndarray:
        """Of each node, among those of a front that holds it."""
        place = node - self._structure.first.take(front)
        if len(later := np.flatnonzero(place >= self._structure.pivots.take(front))):
            place[later] = self._places[front.take(later), node.take(later)].ravel()
        return place


def _group_fronts(structure: Structure) -> list[np.ndarray]:
    """The fronts of each batch. Children come shortly before their parents, so that few updates wait at a time."""
    groups, tree = [], structure.tree
    shapes = structure.width * np.array([structure.pivots, structure.coupled]) + 4
    for level in _members(tree.height):
        own = shapes[:, level]
        if len(level) == 1 or len(level) * (largest := own.max(axis=1)).sum() ** 2 < BATCH_ENTRIES:
            groups.append(level)
            continue
        classes = (np.log(largest[:, None] / own) / np.log(SIZE_RATIO)).astype(int)
        for alike in _members(classes[0] * (classes[1].max() + 1) + classes[1]):
            count = max(1, BATCH_ENTRIES // own[:, alike].max(axis=1).sum() ** 2)
            groups += [level[alike[start : start + count]] for start in range(0, len(alike), count)]
    # Each batch is filed under the first of its parents' batches, and `last` sorts that one after all it holds.
    batch, last = np.zeros(len(tree.parent), np.intp), len(groups)
    paths = {last - 1: [last]}
    for number in reversed(range(last)):
        batch[groups[number]] = number
        if number not in paths:
            above = min(paths[parent] for parent in set(batch[tree.parent[groups[number]]].tolist()))
            paths[number] = [*above[:-1], number, last]
    return [groups[number] for number in sorted(paths, key=paths.__getitem__)]


def _ordered(labels: np.ndarray, count: int) -> np.ndarray:
    """A stable order for labels below `count`. Short integers get a radix sort."""
    return np.argsort(labels.astype(np.min_scalar_type(count)), kind="stable")


def _members(labels: np.ndarray) -> list[np.ndarray]:
    """For each label that occurs, the positions that carry it."""
    counts = np.bincount(labels)
    order, ends = _ordered(labels, len(counts)), np.cumsum(counts).tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends) if start < end]
