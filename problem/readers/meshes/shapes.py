"""The reference cells in VTK's node order, and the checks on a file's cells that follow from them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

Corners = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Shape:
    """`corners` are reference coordinates; each further node lies at the mean of the corners in `between`."""

    linear: str
    corners: Corners
    sides: Corners = ()
    between: Corners = ()

    @property
    def dimension(self) -> int:
        return len(self.corners[0])

    @property
    def size(self) -> int:
        return len(self.corners) + len(self.between)

    @cached_property
    def from_corners(self) -> np.ndarray:
        """(nodes, corners): where a straight-sided cell has its nodes."""
        unit = np.eye(len(self.corners))
        return np.vstack([unit, *(unit[list(corners)].mean(axis=0) for corners in self.between)])

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.from_corners @ np.array(self.corners)

    @cached_property
    def mirror(self) -> np.ndarray:
        """The permutation of the nodes that turns a cell inside out."""
        swapped = self.nodes[:, [1, 0, *range(2, self.dimension)]]
        return np.abs(swapped[:, None] - self.nodes).sum(axis=2).argmin(axis=1)

    @cached_property
    def gradients(self) -> np.ndarray:
        """(points, dim, nodes): the shape functions' gradients at low-order Gauss points."""
        dim, order = self.dimension, 2 if self.between else 1
        powers = np.array(list(product(range(order + 1), repeat=dim)))
        corners = np.array(self.corners)
        if len(corners) == dim + 1:
            powers = powers[powers.sum(axis=1) <= order]
            points = corners.mean(axis=0)[None] if order == 1 else (corners.mean(axis=0) + corners) / 2
        else:
            if len(powers) > self.size:
                powers = powers[(powers == 2).sum(axis=1) <= 1]
            points = 0.5 + (corners - 0.5) / np.sqrt(3)
        inverse = np.linalg.inv((self.nodes[:, None] ** powers).prod(axis=2))
        slopes = (points[:, None] ** powers).prod(axis=2)[:, None] * powers.T / points[:, :, None]
        return slopes @ inverse


_LINE = ((0,), (1,))
_TRIANGLE = ((0, 0), (1, 0), (0, 1))
_QUAD = ((0, 0), (1, 0), (1, 1), (0, 1))
_TETRA = ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))
_HEXAHEDRON = tuple((x, y, z) for z in (0, 1) for x, y in _QUAD)
_TRIANGLE_EDGES = ((0, 1), (1, 2), (2, 0))
_QUAD_EDGES = ((0, 1), (1, 2), (2, 3), (3, 0))
_TETRA_EDGES = (*_TRIANGLE_EDGES, (0, 3), (1, 3), (2, 3))
_HEXAHEDRON_EDGES = (*_QUAD_EDGES, (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7))
_TETRA_FACES = ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1))
_HEXAHEDRON_FACES = ((0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4), (2, 3, 7, 6), (0, 3, 2, 1), (4, 5, 6, 7))

SHAPES = {
    "vertex": Shape("vertex", ((),)),
    "line": Shape("line", _LINE),
    "line3": Shape("line", _LINE, (), ((0, 1),)),
    "triangle": Shape("triangle", _TRIANGLE, _TRIANGLE_EDGES),
    "triangle6": Shape("triangle", _TRIANGLE, _TRIANGLE_EDGES, _TRIANGLE_EDGES),
    "quad": Shape("quad", _QUAD, _QUAD_EDGES),
    "quad8": Shape("quad", _QUAD, _QUAD_EDGES, _QUAD_EDGES),
    "quad9": Shape("quad", _QUAD, _QUAD_EDGES, (*_QUAD_EDGES, (0, 1, 2, 3))),
    "tetra": Shape("tetra", _TETRA, _TETRA_FACES),
    "tetra10": Shape("tetra", _TETRA, _TETRA_FACES, _TETRA_EDGES),
    "hexahedron": Shape("hexahedron", _HEXAHEDRON, _HEXAHEDRON_FACES),
    "hexahedron20": Shape("hexahedron", _HEXAHEDRON, _HEXAHEDRON_FACES, _HEXAHEDRON_EDGES),
    "hexahedron27": Shape(
        "hexahedron", _HEXAHEDRON, _HEXAHEDRON_FACES, (*_HEXAHEDRON_EDGES, *_HEXAHEDRON_FACES, tuple(range(8)))
    ),
}
SIDE_TYPES = {2: "line", 3: "triangle", 4: "quad"}


def jacobians(kind: str, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(cells, Gauss points): determinants over the largest they could be with these edge lengths, so in [-1, 1]."""
    gradients = SHAPES[kind].gradients
    result = np.empty((len(cells), len(gradients)))
    for start in range(0, len(cells), 20_000):
        chunk = cells[start : start + 20_000]
        # (space, reference direction, Gauss point, cell): each product below runs over contiguous cells.
        rows = np.stack([gradients.transpose(1, 0, 2) @ (axis[chunk] - axis[chunk[:, :1]]).T for axis in points.T])
        rows /= np.maximum(np.sqrt((rows**2).sum(axis=0)), np.finfo(float).tiny)
        if len(rows) == 2:
            determinants = rows[0, 0] * rows[1, 1] - rows[0, 1] * rows[1, 0]
        else:
            determinants = (rows[0] * np.cross(rows[1], rows[2], axis=0)).sum(axis=0)
        result[start : start + 20_000] = determinants.T
    return result


def apparent_order(kind: str, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The column of `cells` that holds each node, judged by where the nodes of some hundred cells lie."""
    shape = SHAPES[kind]
    corners = len(shape.corners)
    actual = points[cells[:: max(1, len(cells) // 200)]]
    expected = shape.from_corners[corners:] @ actual[:, :corners]
    distances = np.linalg.norm(expected[:, :, None] - actual[:, None, corners:], axis=3)
    votes = (distances.argmin(axis=2)[:, :, None] == np.arange(len(shape.between))).mean(axis=0)
    order = votes.argmax(axis=1)
    # Strongly curved thin cells mislead a few votes; only a clear majority overrules the format.
    if votes.max(axis=1).min() < 0.75 or len(set(order)) < len(order):
        return np.arange(shape.size)
    return np.concatenate([np.arange(corners), corners + order])


def set_keys(rows: np.ndarray) -> np.ndarray:
    """A 64-bit key for each row of node numbers that does not depend on their order."""
    return scramble(rows).sum(axis=1, dtype=np.uint64)


def scramble(numbers: np.ndarray) -> np.ndarray:
    """Integers mapped one to one onto well-spread 64-bit keys (the SplitMix64 finaliser)."""
    keys = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def position_keys(points: np.ndarray) -> np.ndarray:
    """Equal keys for points that agree to about nine digits of the body's size."""
    size = np.ptp(points, axis=0).max() or 1.0
    keys = np.zeros(len(points), np.uint64)
    for axis in np.rint((points - points.min(axis=0)) * (1e9 / size)).astype(np.uint64).T:
        keys = scramble(keys + axis)
    return keys
