"""Nested dissection: a tree of separators, found for all parts of one depth at once."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

LEAF_NODES, LEAF_SIZE = 16, 32  # smaller parts cost more in bookkeeping than they save in arithmetic
THIN_SEPARATOR = 24  # up to this size, one larger front is cheaper than passing updates between two


@dataclass(frozen=True)
class Tree:
    """Fronts, each eliminating some unknowns. An edge of the graph joins a front only to itself or to an ancestor.

    Front 0 is the root. It holds the boundary and is not eliminated.
    """

    owner: np.ndarray  # (n,) the front of each unknown
    parent: np.ndarray  # (fronts,)
    height: np.ndarray  # (fronts,) greater than that of every child


def dissect(matrix: sparse.csr_matrix, interior: np.ndarray, coordinates: np.ndarray | None) -> Tree:
    """Halve the interior unknowns again and again, by planes if there are coordinates (n, dim), else with METIS.

    Any coordinates give a valid tree, and good ones give small separators.
    """
    # Rows that couple to a large share of the body, as constraints do, would cross every cut. They get front 1.
    owner = np.zeros(matrix.shape[0], dtype=np.intp)
    owner[interior] = 1
    lengths = np.diff(matrix.indptr)
    unknowns = interior[lengths[interior] <= max(200, 10 * lengths.mean())]
    parents = [np.array([0]), np.array([0]), np.array([1])]
    if len(unknowns):
        graph = _graph(matrix, unknowns)
        front, below = _cut_by_metis(graph) if coordinates is None else _cut_by_planes(graph, coordinates[unknowns])
        owner[unknowns] = 2 + front
        parents += [2 + level for level in below]
    return _amalgamate(owner, parents)


def run_lengths(coordinates: np.ndarray) -> np.ndarray:
    """How many unknowns in a row lie at each place."""
    moves = np.flatnonzero(np.logical_or.reduce([axis[1:] != axis[:-1] for axis in coordinates.T]))
    return np.diff(moves, prepend=-1, append=len(coordinates) - 1)


def _cut_by_planes(graph: sparse.csr_matrix, coordinates: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The front of each unknown, and the fronts' parents at each depth below the first front."""
    runs = run_lengths(coordinates)  # the unknowns of one node stay together, as one vertex
    reach, leaf_size = _reach(graph, coordinates, np.cumsum(runs) - runs), min(LEAF_NODES, LEAF_SIZE / runs.mean())
    vertices = np.arange(len(runs))
    front, part = np.zeros((2, len(vertices)), dtype=np.intp)
    parents, first, parts = [], 0, 1
    while parts:
        front[vertices] = first + part
        split, above, separator = _bisect(reach, part, parts, leaf_size)
        kept = np.flatnonzero(split[part] & ~separator)
        part = (2 * np.cumsum(split) - 2)[part[kept]] + above[kept]
        vertices, reach = vertices[kept], reach.take(kept, axis=2)
        parents.append(np.repeat(first + np.flatnonzero(split), 2))
        first, parts = first + parts, len(parents[-1])
    return np.repeat(front, runs), parents


def _cut_by_metis(graph: sparse.csr_matrix) -> tuple[np.ndarray, list[np.ndarray]]:
    """The same from a recursive bisection, in which the bits of a part's number tell its side of each cut."""
    import pymetis

    depth = (graph.shape[0] // LEAF_SIZE).bit_length()
    label = np.zeros(graph.shape[0], dtype=np.intp)
    edges = graph.tocoo()
    between = edges.row != edges.col
    if depth:
        adjacency = pymetis.CSRAdjacency(graph.indptr - np.arange(len(graph.indptr)), edges.col[between])
        label[:] = pymetis.part_graph(2**depth, adjacency, recursive=True)[1]
    upward = label[edges.row] < label[edges.col]
    ends = np.array([edges.row[upward], edges.col[upward]])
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


def _graph(matrix: sparse.csr_matrix, unknowns: np.ndarray) -> sparse.csr_matrix:
    """The pattern among some unknowns, with a full diagonal, and symmetric even if rounding left an entry alone."""
    pattern = sparse.csr_matrix((np.ones(matrix.nnz, dtype=bool), matrix.indices, matrix.indptr), shape=matrix.shape)
    pattern = pattern[unknowns][:, unknowns]
    return pattern + pattern.T + sparse.identity(len(unknowns), dtype=bool, format="csr")


def _reach(graph: sparse.csr_matrix, coordinates: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """(dim, 3, vertices): along each axis, a vertex's position and the least and greatest among it and its neighbours.

    `firsts` holds the first unknown of each vertex.
    """
    reach, starts = np.empty((coordinates.shape[1], 3, len(firsts))), graph.indptr[firsts]
    for axis, position in enumerate(coordinates.T):
        # Whole numbers, so that rounding errors do not scatter one mesh line to both sides of a cut.
        position = np.rint((position - position.min()) * (2.0**30 / (np.ptp(position) or 1.0)))
        around = position.take(graph.indices)
        reach[axis] = position[firsts], np.minimum.reduceat(around, starts), np.maximum.reduceat(around, starts)
    return reach


def _bisect(
    reach: np.ndarray, part: np.ndarray, parts: int, leaf_size: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut each part through its centre, on the axis and the side that give the best separator.

    Returns which parts are split (parts,), and which vertices lie above the cut and in the separator (n,).
    """
    sizes = np.bincount(part, minlength=parts)
    kinds = np.empty((len(reach), len(part)), dtype=np.int8)  # 0 below, 1 above; 2 more with a neighbour across
    costs = np.empty((len(reach), 2, parts))
    slot = 4 * part
    for axis, (position, least, greatest) in enumerate(reach):
        cut = (np.bincount(part, position, parts) / sizes)[part]
        kinds[axis] = (position > cut).view(np.int8) + 2 * ((least <= cut) & (greatest > cut)).view(np.int8)
        below, above, edge_below, edge_above = np.bincount(slot + kinds[axis], minlength=4 * parts).reshape(-1, 4).T
        with np.errstate(divide="ignore"):
            costs[axis, 0] = (edge_below + 0.5) / (below * (above + edge_above))
            costs[axis, 1] = (edge_above + 0.5) / (above * (below + edge_below))
    best_axis, side = np.divmod(costs.reshape(-1, parts).argmin(axis=0), 2)
    kind = kinds.ravel()[(best_axis * len(part))[part] + np.arange(len(part))]
    split = (sizes > leaf_size) & np.isfinite(costs.min(axis=(0, 1)))
    return split, kind & 1, kind == (2 + side).astype(np.int8)[part]


def _amalgamate(owner: np.ndarray, parents: list[np.ndarray]) -> Tree:
    """Merge empty fronts, and every other level of thin ones, into their parents. `parents` has one array a depth."""
    parent = np.concatenate(parents)
    levels = np.split(np.arange(len(parent)), np.cumsum([len(level) for level in parents[:-1]]))[1:]
    height = np.zeros(len(parent), dtype=np.intp)
    for level in reversed(levels):
        np.maximum.at(height, parent[level], height[level] + 1)
    sizes = np.bincount(owner, minlength=len(parent))
    thin = (height % 2 == 1) & (height[parent] == height + 1) & (sizes[parent] <= THIN_SEPARATOR)
    merged = (sizes == 0) | (thin & (sizes[parent] > 0) & (parent > 0))
    merged[0] = False
    target = np.arange(len(parent))
    for level in levels:
        target[level] = np.where(merged[level], target[parent[level]], level)
    number = (np.cumsum(~merged) - 1)[target]
    return Tree(number[owner], number[parent[~merged]], height[~merged])
