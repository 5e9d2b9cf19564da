"""A small diffusion problem on four squares, and its stiffness assembled by scikit-fem alone."""

import itertools

import numpy as np
import skfem
from numpy.polynomial import hermite_e, legendre
from skfem.helpers import dot, grad

import sepfeti

CORNERS = [(0, 0), (1, 0), (0, 1), (1, 1)]
COEFFICIENTS = [
    {"kind": "lognormal", "log_mean": 0.2, "log_std": 0.4},
    {"kind": "affine", "distribution": "uniform", "mean": 5, "modes": ["2 * y"]},
    3,
    {"kind": "affine", "distribution": "uniform", "mean": 0.5, "modes": ["0.1 * x"]},
]


def case(cells=3, value=0, coefficients=COEFFICIENTS, parts=1, sources=(1, 1, 1, 1), **solver):
    """The squares meet at a cross point; the two on the right float."""
    regions = [
        {"name": f"square-{k}", "box": [[x, y], [x + 1, y + 1]], "coefficient": own, "source": source, "parts": parts}
        for k, ((x, y), own, source) in enumerate(zip(CORNERS, coefficients, sources))
    ]
    return sepfeti.make_case(
        {
            "mesh": {"cells_per_unit": cells},
            "physics": {"kind": "diffusion"},
            "region": regions,
            "boundary": [{"where": "x == 0", "value": value}],
            "solver": solver,
        }
    )


def conductivity(square, x, y, xi):
    return [np.exp(0.2 + 0.4 * xi[0]) + 0 * x, 5 + 2 * y * xi[1], 3 + 0 * x, 0.5 + 0.1 * x * xi[2]][square]


def quadrature(points):
    rules = [hermite_e.hermegauss(points), legendre.leggauss(points), legendre.leggauss(points)]
    xi = np.array(list(itertools.product(*(x for x, _ in rules))))
    return xi, np.prod(list(itertools.product(*(w / w.sum() for _, w in rules))), axis=1)


class Assembly:
    """Each square's load, and its stiffness at any inputs, over all nodes of a solution's mesh."""

    def __init__(self, solution):
        mesh = skfem.MeshTri(solution.points.T.copy(), solution.cells["triangle"].T.copy(), sort_t=False)
        basis = skfem.Basis(mesh, skfem.ElementTriP1())
        self.centroids = solution.points[solution.cells["triangle"]].mean(axis=1)
        self.square = (self.centroids[:, 0] > 1) + 2 * (self.centroids[:, 1] > 1)
        self.cells, self.size = mesh.t.T, len(solution.points)
        self.local = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v))).elemental(basis).tolocal()
        one = skfem.LinearForm(lambda v, _: v)
        self.loads = [one.assemble(basis.with_elements(np.flatnonzero(self.square == k))) for k in range(4)]
        self.fixed = solution.points[:, 0] == 0

    def stiffness(self, square, xi):
        own, matrix = self.square == square, np.zeros((self.size, self.size))
        values = conductivity(square, *self.centroids[own].T, xi)[:, None, None] * self.local[own]
        np.add.at(matrix, (self.cells[own][:, :, None], self.cells[own][:, None, :]), values)
        return matrix

    def solve(self, xi, prescribed=0.0):
        matrix, free = sum(self.stiffness(k, xi) for k in range(4)), ~self.fixed
        field = np.where(self.fixed, prescribed, 0.0)
        field[free] = np.linalg.solve(matrix[np.ix_(free, free)], (sum(self.loads) - matrix @ field)[free])
        return field

    def statistics(self, prescribed=0.0):
        xi, weights = quadrature(7)
        fields = np.array([self.solve(point, prescribed) for point in xi])
        mean = weights @ fields
        return mean, np.sqrt(weights @ (fields - mean) ** 2)


def relative(found, wanted):
    return np.linalg.norm(np.ravel(found) - np.ravel(wanted)) / np.linalg.norm(wanted)
