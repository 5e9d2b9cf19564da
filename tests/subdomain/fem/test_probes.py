"""Point values, fluxes, stresses and integrals of fields that the elements hold exactly."""

import numpy as np
import pytest
from support.bodies import CELLS, ELASTICITY, box_table, build, unit_mesh, warp

from sepfeti.subdomain.fem import probes

GRADIENT = np.array([[1.0, 2, -1], [0.5, -3, 4], [2, 1, 0.25]])


@pytest.mark.parametrize("cell_type", CELLS)
def test_a_linear_displacement_on_curved_cells(tmp_path, cell_type):
    dim = CELLS[cell_type][0]
    built = build(box_table(unit_mesh(tmp_path, cell_type, 2, warp), ELASTICITY))
    case, piece, gradient = built.case, built.piece, GRADIENT[:dim, :dim]
    field = (piece.points @ gradient.T).ravel()
    strain = np.pad(gradient + gradient.T, (0, 3 - dim)) / 2
    tensor = (strain + 0.3 / 0.4 * np.trace(strain) * np.eye(3)) / 1.3
    stress = [tensor["xyz".index(i), "xyz".index(j)] for i, j in probes.response_names(case, dim)]

    for point in (*np.random.default_rng(0).random((3, dim)), np.ones(dim), piece.points[len(piece.points) // 2]):
        location = probes.locate(piece, point)
        np.testing.assert_allclose(probes.values_at(piece, location) @ field, gradient @ point, atol=1e-10)
        np.testing.assert_allclose(probes.response_at(case, piece, location) @ field, stress, atol=1e-10)
    points, weights, values, response = probes.quadrature(case, piece)
    np.testing.assert_allclose(values @ field, (points @ gradient.T).ravel(), atol=1e-12)
    np.testing.assert_allclose(response @ field, np.tile(stress, len(points)), atol=1e-11)
    assert weights.sum() == pytest.approx(1, rel=1e-3)


def test_flux_runs_downhill_and_is_averaged_where_cells_meet():
    built = build(box_table({"cells_per_unit": 2, "element": "quad"}))
    location = probes.locate(built.piece, (0.5, 0.5))
    flux = probes.response_at(built.case, built.piece, location) @ built.piece.points[:, 0] ** 2
    np.testing.assert_allclose(flux, [-1, 0], atol=1e-8)


def test_a_point_just_outside_is_found_only_with_slack():
    piece = build(box_table(4)).piece
    assert probes.locate(piece, (1.01, 0.3)) is None
    assert probes.locate(piece, (1.01, 0.3), probes.NEAR).excess == pytest.approx(0.04)
    assert probes.locate(piece, (1.1, 0.3), probes.NEAR) is None
