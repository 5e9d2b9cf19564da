"""The symbolic half of the multifrontal method: which unknowns each front holds, and where every entry goes.

A front is a dense matrix on its p pivots followed by the q later unknowns that they are coupled to. Fronts of one
height and similar size are padded to one shape and form a batch, so that NumPy loops over them rather than Python.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import sparse

from sepfeti.subdomain.solvers.dissection import Tree, dissect

BATCH_ENTRIES = 200_000  # a batch should stay in the cache
REMEMBERED_ENTRIES = 2_000_000  # analyses for larger matrices are not worth their memory
SUSPICIOUS_WORK = 35_000, 80_000  # operations for each matrix entry, in 2D and in 3D
SIZE_RATIO = 1.35  # the most that padding may stretch either side of a front


@dataclass(frozen=True)
class Children:
    """Fronts of one earlier batch whose updates are added to fronts of a later one."""

    batch: int
    members: np.ndarray  # (c,) their positions in their own batch
    parents: np.ndarray  # (c,) their parents' positions in the later batch
    rows: np.ndarray  # (c, q) where each row of an update goes in the parent; padding, which is zero, goes to row 0


@dataclass(frozen=True)
class FrontGroup:
    """Fronts of one shape. Their pivots have consecutive slots in the padded elimination order."""

    count: int
    pivots: int  # p
    slots: slice
    coupled: np.ndarray  # (count, q) the slots of the later unknowns; padding has the spare last slot
    sources: np.ndarray  # positions in the matrix's data ...
    targets: np.ndarray  # ... and where they go in the flattened fronts
    children: list[Children]
    receivers: np.ndarray  # the distinct slots in `coupled`
    collect: sparse.csc_matrix  # sums rows in the order of `coupled` to rows in the order of `receivers`


@dataclass(frozen=True)
class Analysis:
    """All that depends on the pattern alone. The last batch is the boundary."""

    batches: list[FrontGroup]
    slot: np.ndarray  # (n,) the position of each unknown in the padded elimination order
    unknown: np.ndarray  # the inverse of `slot`, -1 for padding


class Structure:
    """The fill of a matrix eliminated along a tree. Unknowns are renumbered so that later ones have higher numbers."""

    def __init__(self, matrix: sparse.csr_matrix, tree: Tree) -> None:
        self.tree, self.size = tree, matrix.shape[0]
        self.order = np.argsort(tree.height[tree.owner] * len(tree.parent) + tree.owner, kind="stable")
        self.owner = tree.owner[self.order]
        number = np.empty(self.size, dtype=np.intp)
        number[self.order] = np.arange(self.size)
        rows, columns = np.repeat(number, np.diff(matrix.indptr)), number.take(matrix.indices)
        self.sources = np.flatnonzero(rows <= columns)  # the upper triangle
        self.rows, self.columns = rows[self.sources], columns[self.sources]
        self.keys = self._couplings()
        self.pivots = np.bincount(tree.owner, minlength=len(tree.parent))
        self.coupled = np.bincount(self.keys // self.size, minlength=len(tree.parent))

    @property
    def work(self) -> float:
        """The operations of the factorisation, and of the few hundred solves that a run makes."""
        pivots, coupled = self.pivots[1:].astype(float), self.coupled[1:]
        return float(pivots @ ((pivots + coupled) * (pivots + coupled + 1000)))

    def _couplings(self) -> np.ndarray:
        """front * n + unknown, sorted, for every later unknown that a front's subtree touches."""
        tree = self.tree
        front, unknown, found = self.owner[self.rows], self.columns, [np.zeros(0, dtype=np.intp)]
        for height in np.flatnonzero(np.bincount(tree.height))[:-1]:
            later = self.owner[unknown] != front
            now = tree.height[front] == height
            keys = np.sort((front * self.size + unknown)[later & now])
            found.append(keys[np.diff(keys, prepend=-1) > 0])
            done, passed = np.divmod(found[-1], self.size)
            waiting = later & ~now
            front = np.concatenate([front[waiting], tree.parent[done]])
            unknown = np.concatenate([unknown[waiting], passed])
        return np.sort(np.concatenate(found))


def analyse(matrix: sparse.csr_matrix, interior: np.ndarray, coordinates: np.ndarray | None) -> Analysis:
    """How to eliminate `interior`. Tiles and repeated solves share a pattern, so recent analyses are reused."""
    if coordinates is not None and not coordinates.size:
        coordinates = None
    if matrix.nnz > REMEMBERED_ENTRIES:
        return _analyse(matrix, interior, coordinates)
    pattern = matrix.indptr.tobytes(), matrix.indices.tobytes(), interior.tobytes()
    return _recent_analyses(_Request(pattern, [matrix, interior, coordinates]))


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


def _analyse(matrix: sparse.csr_matrix, interior: np.ndarray, coordinates: np.ndarray | None) -> Analysis:
    structure = Structure(matrix, dissect(matrix, interior, coordinates))
    if coordinates is not None and structure.work > SUSPICIOUS_WORK[coordinates.shape[1] > 2] * matrix.nnz:
        # Planes cut stretched, slanted cells badly. With so much work ahead, a second try costs little.
        other = Structure(matrix, dissect(matrix, interior, None))
        structure = min(structure, other, key=lambda candidate: candidate.work)
    return _batch_fronts(structure)


def _batch_fronts(structure: Structure) -> Analysis:
    """Form the batches and their index arrays."""
    tree, owner, size, keys = structure.tree, structure.owner, structure.size, structure.keys
    groups = _group_fronts(structure)
    batch, position, width, side, first_slot = np.empty((5, len(tree.parent)), dtype=np.intp)
    slots = 0
    for number, fronts in enumerate(groups):
        pivots = structure.pivots[fronts].max()
        batch[fronts], position[fronts], width[fronts] = number, np.arange(len(fronts)), pivots
        side[fronts] = pivots + structure.coupled[fronts].max()
        first_slot[fronts] = slots + pivots * position[fronts]
        slots += int(pivots) * len(fronts)
    pivot_row = np.arange(size)
    pivot_row -= np.maximum.accumulate(pivot_row * (np.diff(owner, prepend=-1) != 0))
    slot = first_slot[owner] + pivot_row
    first_key = np.cumsum(structure.coupled) - structure.coupled

    def row_in(front: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        row = pivot_row[unknown]
        later = np.flatnonzero(owner[unknown] != front)
        row[later] = np.searchsorted(keys, front[later] * size + unknown[later]) + (width - first_key)[front[later]]
        return row

    front = owner[structure.rows]
    targets = ((position * side)[front] + pivot_row[structure.rows]) * side[front] + row_in(front, structure.columns)
    key_front, key_unknown = np.divmod(keys, size)
    key_slot = np.append(slot[key_unknown], slots)
    key_row = np.append(row_in(tree.parent[key_front], key_unknown), 0)

    batches: list[FrontGroup] = []
    children: list[list[Children]] = [[] for _ in groups]
    for number, (fronts, entries) in enumerate(zip(groups, _members(batch[front], len(groups)))):
        pivots, start = int(width[fronts[0]]), int(first_slot[fronts[0]])
        offsets = np.arange(side[fronts[0]] - pivots)
        key = np.where(offsets < structure.coupled[fronts, None], first_key[fronts, None] + offsets, -1)
        parents = tree.parent[fronts]
        # A front that is coupled to nothing has only padding to pass on, and its parent may have no row to take it.
        passing = structure.coupled[fronts] > 0
        for later in set(batch[parents[passing]].tolist()):
            members = np.flatnonzero(passing & (batch[parents] == later))
            children[later].append(Children(number, members, position[parents[members]], key_row[key[members]]))
        coupled = key_slot[key]
        span = slice(start, start + pivots * len(fronts))
        assembly = structure.sources[entries], targets[entries], children[number]
        batches.append(FrontGroup(len(fronts), pivots, span, coupled, *assembly, *_collector(coupled.ravel())))
    unknown, slot_of_unknown = np.full(slots + 1, -1), np.empty_like(slot)
    unknown[slot], slot_of_unknown[structure.order] = structure.order, slot
    return Analysis(batches, slot_of_unknown, unknown)


def _group_fronts(structure: Structure) -> list[np.ndarray]:
    """The fronts of each batch, children before parents."""
    groups = []
    height = structure.tree.height
    for level in filter(len, _members(height, height[0] + 1)):
        shapes = np.array([structure.pivots[level], structure.coupled[level]]) + 4
        classes = (np.log(shapes.max(axis=1, keepdims=True) / shapes) / np.log(SIZE_RATIO)).astype(int)
        if len(level) * shapes.max(axis=1).sum() ** 2 < BATCH_ENTRIES:
            classes[:] = 0
        labels = classes[0] * (classes[1].max() + 1) + classes[1]
        for alike in filter(len, _members(labels, labels.max() + 1)):
            count = max(1, BATCH_ENTRIES // shapes[:, alike].max(axis=1).sum() ** 2)
            groups += [level[alike[start : start + count]] for start in range(0, len(alike), count)]
    return groups


def _members(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """For each label below `count`, the positions that carry it."""
    order = np.argsort(labels.astype(np.min_scalar_type(count)), kind="stable")  # short integers get a radix sort
    return np.split(order, np.cumsum(np.bincount(labels, minlength=count))[:-1])


def _collector(slots: np.ndarray) -> tuple[np.ndarray, sparse.csc_matrix]:
    """The distinct slots, and the matrix that sums the rows of equal ones."""
    distinct, rows = np.unique(slots, return_inverse=True)
    arrays = np.ones(len(slots), np.float32), rows.astype(np.int32), np.arange(len(slots) + 1, dtype=np.int32)
    return distinct, sparse.csc_matrix(arrays, shape=(len(distinct), len(slots)))
