"""How the nodes of each cell type make up its edges and facets, in VTK's node order."""

from dataclasses import dataclass

import numpy as np

Corners = tuple[int, ...]


@dataclass(frozen=True)
class Shape:
    """A linear cell. Facets are ordered so that their normals point outward.

    `between` lists, for each further node of the full second-order cell, the corners at whose centre it lies.
    """

    corners: int
    facets: tuple[Corners, ...]
    between: tuple[Corners, ...]

    @property
    def nodes(self) -> list[Corners]:
        return [*((corner,) for corner in range(self.corners)), *self.between]


_TRIANGLE = ((0, 1), (1, 2), (2, 0))
_QUAD = ((0, 1), (1, 2), (2, 3), (3, 0))
_HEXAHEDRON_EDGES = (*_QUAD, (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7))
_HEXAHEDRON_FACES = ((0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4), (3, 7, 6, 2), (0, 3, 2, 1), (4, 5, 6, 7))
_SHAPES = {
    "line": Shape(2, (), ((0, 1),)),
    "triangle": Shape(3, _TRIANGLE, _TRIANGLE),
    "quad": Shape(4, _QUAD, (*_QUAD, (0, 1, 2, 3))),
    "tetra": Shape(4, ((0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)), (*_TRIANGLE, (0, 3), (1, 3), (2, 3))),
    "hexahedron": Shape(8, _HEXAHEDRON_FACES, (*_HEXAHEDRON_EDGES, *_HEXAHEDRON_FACES, tuple(range(8)))),
}


def linear_type(kind: str) -> str:
    return kind.rstrip("0123456789")


def shape_of(kind: str) -> Shape:
    return _SHAPES[linear_type(kind)]


def facets_of(kind: str) -> tuple[str, np.ndarray]:
    """The type of a cell's facets, and their nodes (facets, k) as positions in the cell."""
    shape = shape_of(kind)
    count = int(kind.removeprefix(linear_type(kind)) or shape.corners)
    slots = {frozenset(corners): slot for slot, corners in enumerate(shape.nodes[:count])}
    name = {2: "line", 3: "triangle", 4: "quad"}[len(shape.facets[0])]
    wanted = [[frozenset(facet[i] for i in node) for node in _SHAPES[name].nodes] for facet in shape.facets]
    table = np.array([[slots[node] for node in facet if node in slots] for facet in wanted])
    return name + (str(table.shape[1]) if count > shape.corners else ""), table


def set_keys(nodes: np.ndarray) -> np.ndarray:
    """One 64-bit key for each set of nodes along the last axis, whatever their order.

    It is the sum of the scrambled node numbers (SplitMix64's finaliser), so matching sets takes one plain sort.
    Among ten million sets, the chance that any two different ones share a key is three in a million.
    """
    keys = (nodes.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    keys ^= keys >> np.uint64(31)
    return keys.sum(axis=-1, dtype=np.uint64)


def distinct(numbers: np.ndarray) -> np.ndarray:
    """The sorted distinct entries, at a cost in proportion to their count however widely they are spread."""
    low, high = numbers.min(), numbers.max()
    if high - low > 100 * numbers.size:
        ordered = np.sort(numbers, axis=None)
        return ordered[np.diff(ordered, prepend=low - 1) > 0]
    present = np.zeros(high + 1 - low, bool)
    present[numbers - low if low else numbers] = True
    return np.flatnonzero(present) + low
