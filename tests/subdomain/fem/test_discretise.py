"""Assembly against scikit-fem's own, and against solutions that every element must reproduce."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.helpers import ddot, dot, grad, sym_grad, trace
from support.bodies import CELLS, DIFFUSION, ELASTICITY, box_table, build, solve_directly, unit_mesh, warp

from sepfeti.problem.errors import InputError
from sepfeti.subdomain.fem.discretise import discretise

SKFEM = {
    "triangle": (skfem.MeshTri, skfem.ElementTriP1, 2),
    "triangle6": (skfem.MeshTri, skfem.ElementTriP2, 4),
    "quad": (skfem.MeshQuad, skfem.ElementQuad1, 3),
    "quad8": (skfem.MeshQuad, skfem.ElementQuadS2, 5),
    "quad9": (skfem.MeshQuad, skfem.ElementQuad2, 5),
    "tetra": (skfem.MeshTet, skfem.ElementTetP1, 1),
    "tetra10": (skfem.MeshTet, skfem.ElementTetP2, 2),
    "hexahedron": (skfem.MeshHex, skfem.ElementHex1, 3),
    "hexahedron20": (skfem.MeshHex, skfem.ElementHexS2, 5),
    "hexahedron27": (skfem.MeshHex, skfem.ElementHex2, 5),
}


def taper(points):
    """Straight edges, but no two parallel."""
    return points * (1 + 0.4 * np.roll(points, 1, axis=1))


def shear(points):
    return points + 0.3 * np.cumsum(points, axis=1)


def skfem_basis(piece, cell_type, vector):
    """scikit-fem's basis on the piece's corner nodes, and its unknown for each of ours."""
    mesh_type, element, degree = SKFEM[cell_type]
    order = {skfem.MeshTri: [0, 1, 2], skfem.MeshHex: [6, 2, 5, 7, 1, 3, 4, 0]}.get(mesh_type, [0, 1, 2, 3])
    used, cells = np.unique(piece.cells[cell_type][:, order], return_inverse=True)
    mesh = mesh_type(piece.points[used].T.copy(), cells.reshape(-1, len(order)).T.copy())
    scalar = skfem.Basis(mesh, element(), intorder=degree)
    nodes = np.abs(piece.points[:, :, None] - scalar.doflocs).sum(axis=1).argmin(axis=1)
    if not vector:
        return scalar, nodes
    basis = scalar.with_element(skfem.ElementVector(element()))
    return basis, np.array(basis.split_indices())[:, nodes].T.ravel()


@pytest.mark.parametrize("cell_type", SKFEM)
def test_diffusion_equals_scikit_fem(tmp_path, cell_type):
    simplex = cell_type.startswith(("tri", "tet"))
    mesh = unit_mesh(tmp_path, cell_type, 2, shear if simplex else taper)
    built = build(box_table(mesh, coefficient="1 + x + 2 * y", source=3))
    basis, order = skfem_basis(built.piece, cell_type, vector=False)
    matrix = skfem.BilinearForm(lambda u, v, w: (1 + w.x[0] + 2 * w.x[1]) * dot(grad(u), grad(v))).assemble(basis)
    np.testing.assert_allclose(built.problem.stiffness.mean.toarray(), matrix[order][:, order].toarray(), atol=1e-11)
    np.testing.assert_allclose(
        built.problem.load, skfem.LinearForm(lambda v, w: 3 * v).assemble(basis)[order], atol=1e-12
    )


@pytest.mark.parametrize(
    ("cell_type", "plane"), [("triangle", "strain"), ("quad8", "stress"), ("tetra", None), ("hexahedron", None)]
)
def test_elasticity_equals_scikit_fem(tmp_path, cell_type, plane):
    physics = ELASTICITY | ({"plane": plane} if plane else {})
    built = build(box_table(unit_mesh(tmp_path, cell_type, 2, taper), physics, coefficient=7, poisson=0.2))
    lame, mu = 7 * 0.2 / (1.2 * 0.6), 7 / 2.4
    lame = 2 * lame * mu / (lame + 2 * mu) if plane == "stress" else lame
    basis, order = skfem_basis(built.piece, cell_type, vector=True)
    form = skfem.BilinearForm(
        lambda u, v, w: 2 * mu * ddot(sym_grad(u), sym_grad(v)) + lame * trace(grad(u)) * trace(grad(v))
    )
    expected = form.assemble(basis)[order][:, order].toarray()
    np.testing.assert_allclose(built.problem.stiffness.mean.toarray(), expected, atol=1e-11)


@pytest.mark.parametrize("cell_type", CELLS)
def test_pressure_on_every_face_compresses_uniformly(tmp_path, cell_type):
    dim = CELLS[cell_type][0]
    rollers = [{"where": f"{axis} == 0", "value": 0, "component": axis} for axis in "xyz"[:dim]]
    pressure = {"where": " or ".join(f"{axis} == {end}" for axis, end in zip("xyz"[:dim], (1, 2, 3))), "pressure": 2}
    mesh = unit_mesh(tmp_path, cell_type, 2, lambda points: points * [1, 2, 3][:dim])
    physics = ELASTICITY | ({"plane": "stress"} if dim == 2 else {})
    built = build(box_table(mesh, physics, [*rollers, pressure], coefficient=10))
    strain = -2 * (1 - (dim - 1) * 0.3) / 10
    np.testing.assert_allclose(solve_directly(built), strain * built.piece.points, atol=1e-11)


@pytest.mark.parametrize("cell_type", CELLS)
def test_flux_in_and_convection_out_give_a_linear_profile(tmp_path, cell_type):
    boundary = [{"where": "x == 0", "flux": 6}, {"where": "x == 1", "convection": {"coefficient": 4, "ambient": 20}}]
    mapping = np.copy if cell_type == "tetra10" else warp  # its four points are exact on straight cells only
    built = build(box_table(unit_mesh(tmp_path, cell_type, 2, mapping), DIFFUSION, boundary, coefficient=3))
    np.testing.assert_allclose(solve_directly(built)[:, 0], 21.5 + 2 * (1 - built.piece.points[:, 0]), atol=1e-10)
    assert built.problem.kernel.shape[1] == 0


def test_a_varying_traction_has_the_right_resultant_and_moment():
    boundary = [{"where": "x == 0", "value": 0}, {"where": "x == 1", "traction": ["y", "y * y"]}]
    built = build(box_table(3, ELASTICITY, boundary))
    forces = built.problem.load.reshape(-1, 2)
    np.testing.assert_allclose(forces.sum(axis=0), [1 / 2, 1 / 3])
    np.testing.assert_allclose(built.piece.points[:, 1] @ forces, [1 / 3, 1 / 4])


def test_linear_triangles_take_coefficient_and_source_at_the_centroid():
    built = build(box_table(1, coefficient="x * x", source="y * y"))
    x = built.piece.points[:, 0]
    assert x @ built.problem.stiffness.mean @ x == pytest.approx((1 / 9 + 4 / 9) / 2)
    assert built.problem.load.sum() == pytest.approx((1 / 9 + 4 / 9) / 2)


def test_map_coordinates_and_mirrored_cells_change_nothing():
    built = build(box_table({"cells_per_unit": 4, "element": "quad"}, ELASTICITY))
    moved = replace(
        built.piece, points=built.piece.points + 2.0**22, cells={"quad": built.piece.cells["quad"][:, ::-1]}
    )
    difference = discretise(built.case, moved, built.model).stiffness.mean - built.problem.stiffness.mean
    assert abs(difference).max() < 1e-13


@pytest.mark.parametrize(("element", "order"), [("quad", [0, 1, 3, 2]), ("triangle", [0, 1, 1])])
def test_a_tangled_or_flat_cell_is_named(element, order):
    built = build(box_table({"cells_per_unit": 2, "element": element}))
    cells = built.piece.cells[element].copy()
    cells[1] = cells[1, order]
    nodes = ", ".join(map(str, built.piece.node_ids[cells[1]]))
    with pytest.raises(InputError, match=f"nodes {nodes} is flat or tangled"):
        discretise(built.case, replace(built.piece, cells={element: cells}), built.model)


def test_a_convection_coefficient_that_turns_negative_is_refused():
    boundary = [{"where": "x == 1", "convection": {"coefficient": "0.5 - y", "ambient": 0}}]
    with pytest.raises(InputError, match=r"convection.*negative"):
        build(box_table(4, boundary=[{"where": "x == 0", "value": 0}, *boundary]))
