"""Stiffness matrices assembled by scikit-fem, and a dense check of their condensation."""

from dataclasses import dataclass

import numpy as np
import skfem
from scipy import linalg, sparse
from skfem.helpers import ddot, div, dot, grad, sym_grad


@dataclass(frozen=True)
class Assembled:
    """An unsupported body: its matrix, the place of each unknown, and its rigid modes."""

    matrix: sparse.csr_matrix
    coordinates: np.ndarray
    kernel: np.ndarray

    def face(self, axis=0):
        return np.flatnonzero(self.coordinates[:, axis] == self.coordinates[:, axis].min())

    def held(self):
        """The body clamped on the face opposite `face(0)`."""
        free = np.flatnonzero(self.coordinates[:, 0] < self.coordinates[:, 0].max())
        return Assembled(self.matrix[free][:, free], self.coordinates[free], np.zeros((len(free), 0)))

    def condense_arguments(self, boundary, backend="builtin"):
        return self.matrix, boundary, self.kernel, backend, self.coordinates, self.kernel


def square(cells, kind=skfem.MeshTri):
    return kind.init_tensor(*2 * [np.linspace(0, 1, cells + 1)])


def cube(cells, kind=skfem.MeshTet):
    return kind.init_tensor(*3 * [np.linspace(0, 1, cells + 1)])


def scattered(points, dim=2, seed=0):
    """A Delaunay mesh of random points, denser towards one corner."""
    from scipy.spatial import Delaunay

    corners = np.indices(dim * [2]).reshape(dim, -1).T
    nodes = np.vstack([corners, np.random.default_rng(seed).uniform(0.05, 0.99, (points, dim)) ** 2])
    kind = skfem.MeshTri if dim == 2 else skfem.MeshTet
    return kind(nodes.T.copy(), Delaunay(nodes).simplices.T.copy())


def conductor(mesh, element=None, coefficient=lambda x: 1.0):
    basis = skfem.Basis(mesh, element or mesh.elem())
    matrix = skfem.BilinearForm(lambda u, v, w: coefficient(w.x) * dot(grad(u), grad(v))).assemble(basis)
    return Assembled(matrix, basis.doflocs.T, np.full((basis.N, 1), basis.N**-0.5))


def solid(mesh):
    basis = skfem.Basis(mesh, skfem.ElementVector(mesh.elem()), intorder=2)
    matrix = skfem.BilinearForm(lambda u, v, w: ddot(sym_grad(u), sym_grad(v)) + div(u) * div(v)).assemble(basis)
    points, dim = basis.doflocs.T, mesh.dim()
    along = np.eye(dim)[np.arange(basis.N) % dim]
    turns = [along[:, i] * points[:, j] - along[:, j] * points[:, i] for i in range(dim) for j in range(i)]
    return Assembled(matrix, points, np.linalg.qr(np.column_stack([along, *turns]))[0])


def assert_condensed(condensed, matrix, boundary, tolerance=1e-9):
    """Compare all four operations with dense algebra, on rows scaled to a unit diagonal."""
    dense, rng = matrix.toarray(), np.random.default_rng(0)
    inside = np.setdiff1d(np.arange(len(dense)), boundary)
    load = rng.standard_normal((len(dense), 3))
    coupling = dense[np.ix_(inside, boundary)]
    solved = linalg.solve(dense[np.ix_(inside, inside)], np.hstack([load[inside], coupling]), assume_a="pos")
    expected = np.zeros_like(load)
    expected[inside] = solved[:, :3]
    clamped, left = condensed.interior.condense(load)
    assert np.linalg.norm(clamped - expected) <= tolerance * np.linalg.norm(expected)
    assert np.linalg.norm(left - load[boundary] + solved[:, 3:].T @ load[inside]) <= tolerance * np.linalg.norm(load)
    expected[boundary], expected[inside] = load[boundary], -solved[:, 3:] @ load[boundary]
    assert np.linalg.norm(condensed.interior.extend(load[boundary]) - expected) <= tolerance * np.linalg.norm(expected)

    root = np.sqrt(dense.diagonal()[boundary])[:, None]
    schur = dense[np.ix_(boundary, boundary)] - coupling.T @ solved[:, 3:]
    values = rng.standard_normal((len(boundary), 3)) / root
    forces = schur @ values
    np.testing.assert_allclose(condensed.schur(values) / root, forces / root, atol=tolerance)
    np.testing.assert_allclose(schur @ condensed.pseudo_inverse(forces) / root, forces / root, atol=tolerance)
    pairing = (root**2 * values).T @ condensed.pseudo_inverse(root**2 * values)
    np.testing.assert_allclose(pairing, pairing.T, atol=tolerance * np.abs(pairing).max(initial=0))
