"""Any few cells of the boxes' mesh, with the numbers that they have in the whole, at the cost of those few.

Places on the grid are given by one array of indices for each of x, y and z, which broadcast together. A square or a
cube is filed under its lowest node. Arrays over the grid are indexed [z, y, x].
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sepfeti.problem.case.case import MeshSource, Region
from sepfeti.problem.mesh.boxes import refuse_overlap, rule_boxes
from sepfeti.problem.mesh.keys import set_keys
from sepfeti.problem.mesh.reference import REFERENCE_CELLS, SECOND_ORDER

Indices = Sequence[np.ndarray]


class Meshed(NamedTuple):
    """Some squares' cells, square by square, in the numbers of their own nodes."""

    nodes: np.ndarray  # (n,) the whole mesh's numbers, ascending
    points: np.ndarray  # (n, dim)
    cells: np.ndarray
    order: np.ndarray | slice  # takes the nodes from the order of the grid to this one


def window(low: Sequence[int], high: Sequence[int]) -> list[np.ndarray]:
    """The indices from `low` up to, but without, `high`."""
    return [np.arange(first, end).reshape(-1, *[1] * axis) for axis, (first, end) in enumerate(zip(low, high))]


class Lattice:
    """The mesh that `mesh_boxes` and `raise_order` give for boxes that do not overlap.

    It is known by blocks, which begin at and just after each side of a box, so all of a block's places are alike. The
    last block of each axis is outside the body, and stands for what is before the first too. Nodes lie on the *fine*
    grid, which has `order` steps to a square.
    """

    def __init__(self, regions: Sequence[Region], source: MeshSource) -> None:
        kind, cuts, self.lines, coordinates = rule_boxes(regions, source)
        self.dim, self.order = len(coordinates), source.order or 1
        self.kind = kind if self.order == 1 else SECOND_ORDER[kind]
        corners = cuts[..., None] >> np.arange(self.dim) & 1
        between = [2 * corners[:, own].sum(axis=1) // len(own) for own in REFERENCE_CELLS[self.kind].between]
        # (cells of one square, nodes of one, dim) on the fine grid
        self.steps = np.concatenate([self.order * corners, *(own[:, None] for own in between)], axis=1)
        self.coordinates = [own if self.order == 1 else _halved(own) for own in coordinates]

        self._starts = [np.union1d(sides, sides + 1) for sides in self.lines.T]
        shape = tuple(map(len, self._starts[::-1]))
        firsts = np.stack(self._blocks(self.lines.T)).T.tolist()
        spans = [tuple(map(slice, low, high)) for low, high in firsts]
        self._regions = np.full(shape, -1, np.int16)
        for index, span in enumerate(spans):
            self._regions[span] = index
        self.cell_count = len(cuts) * int(np.ptp(self.lines, axis=1).prod(axis=1).sum())
        if len(cuts) * _Count(self._regions >= 0, self._starts).total < self.cell_count:
            refuse_overlap(regions, spans, shape)
        # For each step from a square's lowest corner, the blocks that have a node there.
        self._used = [self._regions >= 0 for _ in range(self.order**self.dim)]
        for step, used in enumerate(self._used):
            for axis in (axis for axis in range(self.dim) if not step >> axis & 1):
                used |= np.roll(used, 1, axis=-1 - axis)
        self._corners = _Count(self._used[0], self._starts)
        self._added = _Count(np.sum(self._used[1:], axis=0), self._starts) if self.order > 1 else None
        self.node_count = self._corners.total + (self._added.total if self._added else 0)

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box, (2, dim)."""
        return np.array([along[[0, -1]] for along in self.coordinates]).T

    def shortest_edge(self) -> float:
        shortest = np.inf
        for axis, along in enumerate(self.coordinates):
            lengths = np.diff(along[:: self.order])
            filled = np.moveaxis(self._regions, -1 - axis, 0).max(axis=tuple(range(1, self.dim))) >= 0
            shortest = min(shortest, lengths[filled[self._block(axis, np.arange(len(lengths)))]].min())
        return float(shortest)

    def bodies(self) -> np.ndarray:
        """For each region, the number of the connected body that it is in."""
        pairs, axes = [], tuple(range(self.dim))
        for shift in itertools.islice(itertools.product((-1, 0, 1), repeat=self.dim), 3**self.dim // 2):
            both = np.array([self._regions, np.roll(self._regions, shift, axes)])
            pairs.append(both[:, (both.min(axis=0) >= 0) & (both[0] != both[1])])
        ends = np.hstack(pairs).astype(np.int32)
        graph = sparse.csr_matrix((np.ones(ends.shape[1]), tuple(ends)), shape=(len(self.lines),) * 2)
        return connected_components(graph, directed=False)[1]

    def regions_at(self, squares: Indices) -> np.ndarray:
        """The region of each, or -1 outside the body."""
        return self._regions[self._blocks(squares)]

    def points_at(self, fine: Indices) -> np.ndarray:
        """(..., dim). A place beyond the grid is taken at its edge."""
        points = np.empty((*np.broadcast(*fine).shape, self.dim))
        for axis, along in enumerate(self.coordinates):
            points[..., axis] = along.take(fine[axis], mode="clip")
        return points

    def nodes_of(self, squares: np.ndarray) -> np.ndarray:
        """For a mask or counts over a `window` of squares, the sum of those round each place of the fine grid."""
        for axis, count in enumerate(squares.shape):
            nodes = np.zeros((*squares.shape[:axis], self.order * count + 1, *squares.shape[axis + 1 :]), squares.dtype)
            for step in range(self.order + 1):
                nodes[self._stepped(axis, step, count)] += squares
            squares = nodes
        return squares

    def squares_of(self, nodes: np.ndarray, axes: Sequence[int] | None = None) -> np.ndarray:
        """For a mask as from `nodes_of`, the squares with a marked node; or their faces along the array's `axes`."""
        for axis in range(self.dim) if axes is None else axes:
            count = (nodes.shape[axis] - 1) // self.order
            nodes = np.logical_or.reduce([nodes[self._stepped(axis, step, count)] for step in range(self.order + 1)])
        return nodes

    def mesh_window(self, low: np.ndarray, high: np.ndarray) -> Meshed:
        """The squares from `low` up to `high` (dim,), all of which are in the body."""
        strides = np.cumprod([1, *(self.order * (high - low) + 1)[:-1]])
        cells = self.steps @ strides
        for count, stride in zip(high - low, self.order * strides):
            cells = np.add.outer(np.arange(0, count * stride, stride), cells.ravel())
        return self._meshed(window(self.order * low, self.order * high + 1), cells)

    def mesh_squares(self, squares: np.ndarray) -> tuple[Meshed, np.ndarray]:
        """Any squares (m, dim) of the body, and where their nodes are on the fine grid, (n, dim)."""
        shape = [len(along) for along in self.coordinates]
        strides = np.cumprod([1, *shape[:-1]])
        steps, own = np.unique(self.steps @ strides, return_inverse=True)
        places, nodes = np.unique(np.add.outer(self.order * squares @ strides, steps), return_inverse=True)
        fine = np.unravel_index(places, shape, order="F")
        meshed = self._meshed(fine, nodes.reshape(len(squares), -1)[:, own.ravel()])
        return meshed, np.column_stack(fine)[meshed.order]

    def _meshed(self, fine: Indices, cells: np.ndarray) -> Meshed:
        """From nodes in the order of the grid."""
        points, cells = self.points_at(fine).reshape(-1, self.dim), cells.reshape(-1, self.steps.shape[1])
        if self._added is None:
            return Meshed(self._corners.before(fine, self._blocks(fine)).ravel(), points, cells, slice(None))
        nodes = self._raised_numbers([own.ravel() for own in np.broadcast_arrays(*fine)], self._added)
        order = np.argsort(nodes)
        return Meshed(nodes[order], points[order], np.argsort(order)[cells], order)

    def _raised_numbers(self, fine: Indices, added: "_Count") -> np.ndarray:
        """As in `raise_order`: added nodes follow their lowest corners, and those of one corner the keys of theirs."""
        steps = sum(own % 2 << axis for axis, own in enumerate(fine))
        lowest = [own // 2 for own in fine]
        numbers = self._corners.before(lowest, self._blocks(lowest))
        _, firsts, which = np.unique(numbers, return_index=True, return_inverse=True)
        lowest = [own[firsts] for own in lowest]
        blocks, every = self._blocks(lowest), range(2**self.dim)
        moved = ([own + (step >> axis & 1) for axis, own in enumerate(lowest)] for step in every)
        corners = np.column_stack([self._corners.before(own, self._blocks(own)) for own in moved])
        keys = np.full(corners.shape, np.iinfo(np.uint64).max, np.uint64)
        for step in every[1:]:
            ends = [0, step] if len(self.steps) > 1 else [corner for corner in every if corner & step == corner]
            np.copyto(keys[:, step], set_keys(corners[:, ends]), where=self._used[step][blocks])
        ranks = keys.argsort(axis=1).argsort(axis=1) + added.before(lowest, blocks)[:, None]
        return np.where(steps, self._corners.total + ranks[which, steps], numbers)

    def _block(self, axis: int, indices: np.ndarray) -> np.ndarray:
        return self._starts[axis].searchsorted(indices, "right") - 1

    def _blocks(self, places: Indices | np.ndarray) -> tuple[np.ndarray, ...]:
        """As an index into arrays over the blocks."""
        return tuple(self._block(axis, places[axis]) for axis in reversed(range(self.dim)))

    def _stepped(self, axis: int, step: int, count: int) -> tuple[slice, ...]:
        return (*[slice(None)] * axis, slice(step, step + self.order * count, self.order))


class _Count:
    """Counts along the grid, x running fastest, where every place of a block has that block's weight."""

    def __init__(self, weights: np.ndarray, starts: list[np.ndarray]) -> None:
        self._axes = []
        for own in starts:
            sums = weights * np.diff(own, append=own[-1] + 1)
            self._axes.append((sums.cumsum(axis=-1) - sums - weights * own, weights))
            weights = sums.sum(axis=-1)
        self.total = int(weights)

    def before(self, places: Indices, blocks: tuple[np.ndarray, ...]) -> np.ndarray:
        total = np.zeros((), np.intp)
        for axis, (offsets, weights) in reversed(list(enumerate(self._axes))):
            own = blocks[: len(blocks) - axis]
            total = total + offsets[own] + weights[own] * places[axis]
        return total


def _halved(coordinates: np.ndarray) -> np.ndarray:
    """With the midpoints between them."""
    both = coordinates.repeat(2)
    return (both[:-1] + both[1:]) / 2
