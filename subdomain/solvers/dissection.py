"""Nested dissection: a tree of separators, found for all parts of one depth at once."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

LEAF_NODES, LEAF_SIZE = 16, 32  # smaller parts cost more in bookkeeping than they save in arithmetic
THIN_SEPARATOR = 12  # up to this size, one larger front is cheaper than passing updates between two
DENSE_UNKNOWNS = 120  # up to here an ordering costs more than it saves


@dataclass(frozen=True)
class Tree:
    """Fronts, each eliminating some nodes. An edge of the graph joins a front only to itself or to an ancestor.

    Front 0 is the root. It holds the boundary and is not eliminated.
    """

    owner: np.ndarray  # (n,) the front of each node
    parent: np.ndarray  # (fronts,)
    height: np.ndarray  # (fronts,) greater than that of every child


def dissect(edges: np.ndarray, inside: np.ndarray, coordinates: np.ndarray | None, width: int) -> Tree:
    """Halve the nodes that are `inside` (n,) again and again: by planes, given coordinates (n, dim), else with METIS.

    `edges` (2, e) names each pair once, and a node has `width` unknowns. Any coordinates give a valid tree, and good
    ones give small separators.
    """
    owner = inside.astype(np.intp)
    if (unknowns := width * np.count_nonzero(inside)) <= DENSE_UNKNOWNS:
        return Tree(owner, np.array([0, 0]), np.array([1, 0])) if unknowns else Tree(owner, *np.zeros((2, 1), np.intp))
    # Nodes that couple to a large share of the body, as constraints do, would cross every cut. They keep front 1.
    degrees = np.bincount(edges.ravel(), minlength=len(inside))
    inside = inside & (degrees <= max(200, 10 * degrees.mean()))
    parents = [np.array([0]), np.array([0]), np.array([1])]
    if len(nodes := np.flatnonzero(inside)):
        edges = edges.compress(inside.take(edges[0]) & inside.take(edges[1]) & (edges[0] != edges[1]), axis=1)
        # Nodes in a row at one place stay together, as one vertex.
        places = None if coordinates is None else coordinates.take(nodes, axis=0)
        runs = np.ones(len(nodes), np.intp) if places is None else run_lengths(places)
        vertex = np.zeros(len(inside), np.intp)
        vertex[nodes] = np.repeat(np.arange(len(runs)), runs)
        edges, leaf_size = vertex.take(edges), max(1.0, LEAF_SIZE / (width * runs.mean()))
        if places is None:
            front, below = _cut_by_metis(edges, len(nodes), leaf_size)
        else:
            reach = _reach(edges, places.take(np.cumsum(runs) - runs, axis=0))
            front, below = _cut_by_planes(reach, min(LEAF_NODES, leaf_size))
        owner[nodes] = 2 + front[vertex[nodes]]
        parents += [2 + level for level in below]
    return _amalgamate(owner, parents, width)


def run_lengths(coordinates: np.ndarray) -> np.ndarray:
    """How many unknowns in a row lie at each place."""
    starts = np.ones(len(coordinates) + 1, bool)
    starts[1:-1] = np.logical_or.reduce([axis[1:] != axis[:-1] for axis in coordinates.T])
    return np.diff(np.flatnonzero(starts))


def _reach(edges: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """(3, dim, vertices): the least position among a vertex and its neighbours, its own, and the greatest."""
    reach = np.empty((3, *coordinates.T.shape), np.int32)
    for axis, along in enumerate(coordinates.T):
        # Whole numbers, so that rounding errors do not scatter one mesh line to both sides of a cut.
        reach[:, axis] = np.rint((along - along.min()) * (2.0**30 / (np.ptp(along) or 1.0)))
        least, position, greatest = reach[:, axis]
        for own, other in zip(edges, position.take(edges)[::-1]):
            np.minimum.at(least, own, other)
            np.maximum.at(greatest, own, other)
    return reach


def _cut_by_planes(reach: np.ndarray, leaf_size: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """The front of each vertex, and the fronts' parents at each depth below the first front.

    The vertices of a part lie in a row. `numbers` puts the parts of one depth in the order of the tree.
    """
    vertices = np.arange(reach.shape[2])
    front, sizes, numbers = np.zeros_like(vertices), np.array([len(vertices)]), np.array([0])
    parents, first = [], 0
    while sizes.max() > leaf_size:
        split, halves, sides = _bisect(reach, sizes, leaf_size)
        if not split.any():
            break
        kept, parted = np.flatnonzero(sides) % len(vertices), np.sort(numbers[split])
        parents.append(np.repeat(first + parted, 2))
        first, lower = first + len(sizes), 2 * np.searchsorted(parted, numbers[split])
        sizes, numbers = halves[:, split].ravel(), np.concatenate([lower, lower + 1])
        vertices, reach = vertices.take(kept), reach.take(kept, axis=2)
        front[vertices] = np.repeat(first + numbers, sizes)
    return front, parents


def _bisect(reach: np.ndarray, sizes: np.ndarray, leaf_size: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut each part through its centre, on the axis and the side that give the best separator.

    Returns which parts are split (parts,), the sizes of their lower and upper halves (2, parts), and which vertices
    lie in those (2, n).
    """
    starts, parts = np.cumsum(sizes) - sizes, np.arange(len(sizes))
    cuts = np.add.reduceat(reach[1], starts, axis=1, dtype=np.int64) // sizes
    beyond = reach > np.repeat(cuts.astype(np.int32), sizes, axis=1)
    counts = np.add.reduceat(beyond, starts, axis=2, dtype=np.int32)
    # The separator is what has a neighbour across the cut: those of the upper side, or else those of the lower.
    lower, upper = sizes - counts[1:].reshape(-1, len(sizes)), counts[:2].reshape(-1, len(sizes))
    merits = lower * upper / (sizes - lower - upper + 0.5)
    best = merits.argmax(axis=0)
    split = (sizes > leaf_size) & (merits[best, parts] > 0)
    ways = np.arange(len(merits), dtype=np.int8).reshape(2, -1, 1)
    chosen = np.repeat(np.where(split, best, -1).astype(np.int8), sizes) == ways
    sides = np.array([(chosen & side).any(axis=(0, 1)) for side in (~beyond[1:], beyond[:2])])
    return split, np.array([lower[best, parts], upper[best, parts]]), sides


def _cut_by_metis(edges: np.ndarray, size: int, leaf_size: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """Like `_cut_by_planes`, from a recursive bisection: the bits of a part's number tell its side of each cut."""
    import pymetis

    depth = min(int(size / leaf_size), size // 2).bit_length()
    label, edges = np.zeros(size, dtype=np.intp), np.hstack([edges, edges[::-1]])
    if depth:
        graph = sparse.csr_matrix((np.ones(edges.shape[1], bool), tuple(edges)), (size, size))
        label[:] = pymetis.part_graph(2**depth, pymetis.CSRAdjacency(graph.indptr, graph.indices), recursive=True)[1]
    ends = edges[:, label[edges[0]] < label[edges[1]]]
    front, free = 2**depth - 1 + label, np.ones(len(label), dtype=bool)
    for level in range(depth):
        part = label >> (depth - level)
        crossing = (label[ends[0]] ^ label[ends[1]]) >> (depth - level - 1) > 0
        sides = [np.unique(side) for side in ends[:, crossing]]
        upper_is_smaller = np.greater(*(np.bincount(part[side], minlength=2**level) for side in sides))
        separator = np.concatenate([side[upper_is_smaller[part[side]] == upper] for upper, side in enumerate(sides)])
        front[separator], free[separator] = 2**level - 1 + part[separator], False
        ends = ends[:, free[ends].all(axis=0)]
    return front, [2**level - 1 + np.arange(2 ** (level + 1)) // 2 for level in range(depth)]


def _amalgamate(owner: np.ndarray, parents: list[np.ndarray], width: int) -> Tree:
    """Merge empty fronts, and every other level of thin ones, into their parents. `parents` has one array a depth."""
    parent = np.concatenate(parents)
    levels = np.split(np.arange(len(parent)), np.cumsum([len(level) for level in parents[:-1]]))[1:]
    height = np.zeros(len(parent), dtype=np.intp)
    for level in reversed(levels):
        np.maximum.at(height, parent[level], height[level] + 1)
    sizes = width * np.bincount(owner, minlength=len(parent))
    thin = (height % 2 == 1) & (height[parent] == height + 1) & (sizes[parent] <= THIN_SEPARATOR)
    merged = (sizes == 0) | (thin & (sizes[parent] > 0) & (parent > 0))
    merged[0] = False
    target = np.arange(len(parent))
    for level in levels:
        target[level] = np.where(merged[level], target[parent[level]], level)
    number = (np.cumsum(~merged) - 1)[target]
    return Tree(number[owner], number[parent[~merged]], height[~merged])
