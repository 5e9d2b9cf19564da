"""Reference elements and their quadrature rules, with the nodes in VTK's order."""

from dataclasses import dataclass
from functools import cache
from math import factorial

import numpy as np

from sepfeti.problem.mesh.reference import REFERENCE_CELLS, ReferenceCell

# Of each type's quadrature rule. Every rule has positive weights, so that a positive coefficient gives a positive
# stiffness, and enough points to leave no spurious zero-energy mode.
_DEGREES = {
    "line": 3,
    "line3": 5,
    "triangle": 2,
    "triangle6": 4,
    "quad": 3,
    "quad8": 5,
    "quad9": 5,
    "tetra": 2,
    "tetra10": 2,
    "hexahedron": 3,
    "hexahedron20": 5,
    "hexahedron27": 5,
    "wedge": 2,
    "wedge15": 4,
    "wedge18": 4,
    "pyramid": 3,
    "pyramid13": 5,
    "pyramid14": 5,
}


@dataclass(frozen=True, eq=False)
class Rule:
    """An element's k shape functions at q points of the reference cell."""

    weights: np.ndarray  # (q,)
    values: np.ndarray  # (q, k)
    derivatives: np.ndarray  # (q, dim, k)


@dataclass(frozen=True, eq=False)
class Element:
    """An isoparametric element."""

    cell: ReferenceCell

    @property
    def nodes(self) -> np.ndarray:
        """(k, dim) reference positions, corners first."""
        return self.cell.nodes

    def rule(self, points: np.ndarray, weights: np.ndarray | None = None) -> Rule:
        """The shape functions at reference points (q, dim)."""
        weights = np.ones(len(points)) if weights is None else weights
        return Rule(weights, self.cell.shapes(points), self.cell.slopes(points).transpose(0, 2, 1).copy())

    def inside(self, points: np.ndarray) -> np.ndarray:
        """Reference points moved a little way in, since the collapsed corner of a cell has no Jacobian."""
        return points + 1e-9 * (self.nodes.mean(axis=0) - points)


@cache
def element(cell_type: str) -> Element:
    """The element for one of meshio's cell types."""
    return Element(REFERENCE_CELLS[cell_type])


@cache
def gauss_rule(cell_type: str) -> Rule:
    """The type's quadrature rule, as used on facets."""
    reference = element(cell_type)
    return reference.rule(*_gauss_points(reference.cell.linear, _DEGREES[cell_type]))


def _gauss_points(linear: str, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The points (q, dim) and weights (q,) on a linear type's cell. The common ones import nothing, to save time."""
    cell = REFERENCE_CELLS[linear]
    dim = cell.dimension
    if linear in ("wedge", "pyramid"):
        return _layered_points(linear, degree)
    if len(cell.corners) == 2**dim:
        places, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
        picks = np.column_stack([axis.ravel("F") for axis in np.meshgrid(*[np.arange(len(places))] * dim)])
        return (places[picks] + 1) / 2, (weights[picks] / 2).prod(axis=1)
    if degree == 2:
        corners, centre = cell.nodes[[0, 1, 2] if dim == 2 else [1, 0, 3, 2]], 1 / (dim + 1)
        return centre + (corners - centre) / np.sqrt(dim + 2), np.full(dim + 1, 1 / factorial(dim + 1))
    from skfem.quadrature import get_quadrature_tet, get_quadrature_tri

    points, weights = (get_quadrature_tri if dim == 2 else get_quadrature_tet)(degree)
    return points.T, weights


def _layered_points(linear: str, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Wedges and pyramids get layers of their base's points."""
    from scipy.special import roots_sh_jacobi

    tapers = linear == "pyramid"
    base, areas = _gauss_points("quad" if tapers else "triangle", degree)
    heights, shares = roots_sh_jacobi(degree // 2 + 1, 1 + 2 * tapers, 1)  # for the weight 1, or (1 - z)^2
    layers = [np.insert(base * (1 - z * tapers), 2, z, axis=1) for z in heights]
    return np.vstack(layers), np.outer(shares, areas).ravel()


@cache
def cell_rule(cell_type: str, revolved: bool = False) -> Rule:
    """The rule for stiffness and sources: the centroid on linear simplices, the Gauss rule elsewhere.

    A `revolved` triangle needs the Gauss rule too, or it could turn about its centroid without any hoop strain.
    """
    cell = REFERENCE_CELLS[cell_type]
    linear = cell.simplex and not cell.between
    return centre_rule(cell_type) if linear and not revolved else gauss_rule(cell_type)


@cache
def centre_rule(cell_type: str) -> Rule:
    """One point, at the centre of the reference cell."""
    reference = element(cell_type)
    return reference.rule(reference.nodes.mean(axis=0, keepdims=True), gauss_rule(cell_type).weights.sum(keepdims=True))
