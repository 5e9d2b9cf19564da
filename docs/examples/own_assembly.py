"""A cantilever assembled with scikit-fem and handed to sepfeti as matrices.

mpiexec -n 3 python own_assembly.py
"""

from functools import partial

import numpy as np
from mpi4py import MPI
from skfem import Basis, BilinearForm, ElementTriP1, ElementVector, FacetBasis, LinearForm, MeshTri
from skfem.helpers import ddot, sym_grad, trace
from skfem.models.elasticity import lame_parameters

import sepfeti

LAMBDA, MU = lame_parameters(1.0, 0.3)
COLUMNS, ROWS, SPACING = 25, 10, 0.1  # the cells of each half
TIP = 2 * COLUMNS * (ROWS + 1)  # the number of the node at (5, 0)


@BilinearForm
def elasticity(u, v, w):
    return w.modulus * (2 * MU * ddot(sym_grad(u), sym_grad(v)) + LAMBDA * trace(sym_grad(u)) * trace(sym_grad(v)))


@LinearForm
def traction(v, w):
    return -0.1 * v[1]


def assemble(half: int) -> sepfeti.Matrices:
    """Runs only on the process that owns this half."""
    mesh = MeshTri.init_tensor(SPACING * (half * COLUMNS + np.arange(COLUMNS + 1)), SPACING * np.arange(ROWS + 1))
    basis = Basis(mesh, ElementVector(ElementTriP1()))
    top = FacetBasis(mesh, basis.elem, facets=mesh.facets_satisfying(lambda x: np.isclose(x[1], 1)))

    # Young's modulus is 100 + sum_j 20 cos(j x) / j xi_j, with each xi_j uniform on [-1, 1].
    x = mesh.p[0, mesh.t].mean(axis=0)[:, None]
    moduli = [np.full_like(x, 100), *(20 * np.cos(j * x) / j for j in (1, 2, 3))]

    # Both halves give the nodes on their common edge the same numbers.
    column, row = np.rint(mesh.p / SPACING).astype(int)
    numbering = np.empty(basis.N, int)
    numbering[basis.nodal_dofs] = 2 * (column * (ROWS + 1) + row) + np.array([[0], [1]])

    return sepfeti.Matrices(
        stiffness=[elasticity.assemble(basis, modulus=modulus) for modulus in moduli],
        distribution="uniform",
        load=traction.assemble(top),
        numbering=numbering,
        fixed=numbering[basis.doflocs[0] == 0],
        components=2,
        points=basis.doflocs.T,
    )


regions = [{"name": name, "matrices": partial(assemble, half)} for half, name in enumerate(["root", "end"])]
solution = sepfeti.solve(sepfeti.make_case({"region": regions}), comm=MPI.COMM_WORLD, output="cantilever.h5")

if MPI.COMM_WORLD.rank == 0:
    tip = solution.quantity(node=TIP, component="y")
    print(f"tip deflection: mean {tip.mean:.4f}, standard deviation {tip.std:.4f}")
