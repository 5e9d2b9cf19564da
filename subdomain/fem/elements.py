"""scikit-fem's reference elements and quadrature rules, with the nodes in VTK's order."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

_LINE = ((0,), (1,))
_TRIANGLE = ((0, 0), (1, 0), (0, 1))
_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
_TETRAHEDRON = ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))
_CUBE = tuple((x, y, z) for z in (0, 1) for x, y in _SQUARE)

# Every further node is the mean of some corners.
_TRIANGLE_EDGES = ((0, 1), (1, 2), (2, 0))
_SQUARE_EDGES = ((0, 1), (1, 2), (2, 3), (3, 0))
_CUBE_EDGES = (*_SQUARE_EDGES, (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7))
_CUBE_FACES = ((0, 3, 4, 7), (1, 2, 5, 6), (0, 1, 4, 5), (2, 3, 6, 7), (0, 1, 2, 3), (4, 5, 6, 7))

# Type: scikit-fem's element, corners, further nodes, degree of the quadrature rule. Every rule has positive weights,
# so that a positive coefficient gives a positive stiffness, and enough points to leave no spurious zero-energy mode.
_TYPES: dict[str, tuple[str, tuple[tuple[int, ...], ...], tuple[tuple[int, ...], ...], int]] = {
    "line": ("ElementLineP1", _LINE, (), 3),
    "line3": ("ElementLineP2", _LINE, ((0, 1),), 5),
    "triangle": ("ElementTriP1", _TRIANGLE, (), 2),
    "triangle6": ("ElementTriP2", _TRIANGLE, _TRIANGLE_EDGES, 4),
    "quad": ("ElementQuad1", _SQUARE, (), 3),
    "quad8": ("ElementQuadS2", _SQUARE, _SQUARE_EDGES, 5),
    "quad9": ("ElementQuad2", _SQUARE, (*_SQUARE_EDGES, (0, 1, 2, 3)), 5),
    "tetra": ("ElementTetP1", _TETRAHEDRON, (), 2),
    "tetra10": ("ElementTetP2", _TETRAHEDRON, (*_TRIANGLE_EDGES, (0, 3), (1, 3), (2, 3)), 2),
    "hexahedron": ("ElementHex1", _CUBE, (), 3),
    "hexahedron20": ("ElementHexS2", _CUBE, _CUBE_EDGES, 5),
    "hexahedron27": ("ElementHex2", _CUBE, (*_CUBE_EDGES, *_CUBE_FACES, tuple(range(8))), 5),
}


@dataclass(frozen=True, eq=False)
class Rule:
    """An element's k shape functions at q points of the reference cell."""

    weights: np.ndarray  # (q,)
    values: np.ndarray  # (q, k)
    derivatives: np.ndarray  # (q, dim, k)


@dataclass(frozen=True, eq=False)
class Element:
    """An isoparametric element on the unit simplex or the unit cube."""

    nodes: np.ndarray  # (k, dim) reference positions, corners first
    corners: int
    basis: Any  # scikit-fem's element
    order: np.ndarray  # (k,) scikit-fem's number of each node

    @property
    def simplex(self) -> bool:
        return self.corners == self.nodes.shape[1] + 1

    def rule(self, points: np.ndarray, weights: np.ndarray | None = None) -> Rule:
        """The shape functions at reference points (q, dim)."""
        values, derivatives = zip(*(self.basis.lbasis(points.T.copy(), i) for i in self.order))
        weights = np.ones(len(points)) if weights is None else weights
        return Rule(weights, np.array(values).T.copy(), np.array(derivatives).T.copy())

    def excess(self, points: np.ndarray) -> np.ndarray:
        """How far reference points (q, dim) lie outside the cell; not positive inside."""
        beyond = points.sum(axis=1) if self.simplex else points.max(axis=1)
        return np.maximum(-points.min(axis=1), beyond - 1)


@cache
def element(cell_type: str) -> Element:
    """The element for one of meshio's cell types."""
    import skfem

    name, corner_list, further, _ = _TYPES[cell_type]
    basis = getattr(skfem, name)()
    corners = np.array(corner_list, dtype=float)
    nodes = np.vstack([corners, *(corners[list(group)].mean(axis=0) for group in further)])
    order = np.abs(nodes[:, None] - basis.doflocs).sum(axis=2).argmin(axis=1)
    return Element(nodes, len(corners), basis, order)


@cache
def gauss_rule(cell_type: str) -> Rule:
    """The type's quadrature rule, as used on facets."""
    from skfem.quadrature import get_quadrature

    reference = element(cell_type)
    points, weights = get_quadrature(reference.basis.refdom, _TYPES[cell_type][3])
    return reference.rule(points.T, weights)


@cache
def cell_rule(cell_type: str) -> Rule:
    """The rule for stiffness and sources: the centroid on linear simplices, the Gauss rule elsewhere."""
    reference, gauss = element(cell_type), gauss_rule(cell_type)
    if reference.simplex and len(reference.nodes) == reference.corners:
        return reference.rule(reference.nodes.mean(axis=0, keepdims=True), gauss.weights.sum(keepdims=True))
    return gauss
