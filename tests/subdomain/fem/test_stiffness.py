"""The matrix-free products against the matrices that they stand for."""

import numpy as np
import pytest
from scipy import sparse
from support.bodies import DIFFUSION, ELASTICITY, box_table, build, unit_mesh, warp

from sepfeti.subdomain.fem import clusters, geometry
from sepfeti.subdomain.random import chaos

SMOOTH = {"covariance": "gaussian", "length": 1, "terms": 3}
AFFINE = {"kind": "affine", "mean": "2 + x", "scale": 0.4, **SMOOTH}
LOGNORMAL = {"kind": "lognormal", "log_mean": "y", "log_std": 0.4, "shift": 0.1, **SMOOTH}
CONVECTION = [{"where": "x == 1", "convection": {"coefficient": 2, "ambient": 0}}]


def blocks_of(stiffness):
    mean = stiffness.mean
    return [sparse.csr_matrix((entries, mean.indices, mean.indptr), mean.shape) for entries in stiffness.entries()]


@pytest.mark.parametrize("coefficient", [AFFINE, LOGNORMAL], ids=["affine", "lognormal"])
@pytest.mark.parametrize(
    ("cell_type", "physics"),
    [
        ("triangle", DIFFUSION),
        ("triangle", ELASTICITY),
        ("mixed", DIFFUSION),
        ("triangle6", ELASTICITY),
        ("tetra", ELASTICITY),
        ("hexahedron", DIFFUSION),
    ],
)
def test_products_equal_those_of_the_matrices(tmp_path, monkeypatch, cell_type, physics, coefficient):
    monkeypatch.setattr(geometry, "CLUSTER_POINTS", 10)
    monkeypatch.setattr(clusters, "_COLUMNS", 3)
    monkeypatch.setattr(clusters, "_ROWS", 5)
    monkeypatch.setattr(clusters, "_CACHE", 200)
    boundary = CONVECTION if physics is DIFFUSION else None
    source = {"source": {"kind": "affine", "mean": 0, "scale": 1}} if physics is DIFFUSION else {}
    mesh = unit_mesh(tmp_path, cell_type, 3, warp)
    built = build(box_table(mesh, physics, boundary, coefficient=coefficient, **source))
    stiffness, rng, size = built.problem.stiffness, np.random.default_rng(0), len(built.problem.dofs)
    left, right = rng.normal(size=(7, size)).T, rng.normal(size=(size, 4))
    xi, rows, blocks = chaos.sample(built.model.families, 4, rng), np.array([9, 2, 2, size - 1]), blocks_of(stiffness)

    np.testing.assert_allclose(stiffness.project(left, right), [left.T @ (k @ right) for k in blocks], atol=1e-9)
    np.testing.assert_allclose(stiffness.rows(rows, left), [(k @ left)[rows] for k in blocks], atol=1e-9)
    exact = [stiffness.matrix(row) for row in xi]
    np.testing.assert_allclose(stiffness.apply(xi, right).T, [k @ v for k, v in zip(exact, right.T)], atol=1e-11)
    for matrix, terms in zip(exact, built.model.stiffness_terms.evaluate(xi)):
        expanded = stiffness.mean + sum(term * block for term, block in zip(terms, blocks))
        assert abs(expanded - matrix).max() < (1e-12 if coefficient is AFFINE else 5e-3) * abs(matrix).max()


def test_the_exact_matrix_is_that_of_the_field_written_out():
    field = {"kind": "lognormal", "log_mean": "x", "shift": 0.2, "modes": ["0.3 * y", "0.5 * (x > 0.5)"]}
    random = build(box_table(4, coefficient=field)).problem.stiffness
    at_inputs = build(box_table(4, coefficient="0.2 + exp(x + 0.3 * y * 2 - 0.5 * (x > 0.5))")).problem.stiffness
    expected = build(box_table(4, coefficient="0.2 + exp(x + (0.09 * y * y + 0.25 * (x > 0.5)) / 2)")).problem.stiffness
    assert abs(random.matrix(np.array([2.0, -1.0])) - at_inputs.mean).max() < 1e-13
    assert abs(random.mean - expected.mean).max() < 1e-13


def test_the_mean_keeps_the_entries_that_cancel_for_its_own_coefficient_alone(tmp_path):
    field = {"kind": "affine", "mean": 1, "modes": ["0.5 * x * y"]}
    stiffness = build(box_table(unit_mesh(tmp_path, "quad", 2), ELASTICITY, coefficient=field)).problem.stiffness
    assert stiffness.mean.nnz == 4 * 7**2  # three nodes in a row have seven pairs of neighbours
    cancelled = np.abs(stiffness.mean.data) < 1e-14
    assert np.abs(stiffness.matrix(np.ones(1)).data[cancelled]).max() > 1e-2


@pytest.mark.parametrize("many", [0, 1000], ids=["by anchors", "by singular values"])
def test_small_patches_need_fewer_weights_and_change_the_stiffness_by_less_than_the_tolerance(monkeypatch, many):
    monkeypatch.setattr("sepfeti.subdomain.random.field.MANY_TERMS", many)
    table = box_table(32, coefficient=LOGNORMAL | {"terms": 6, "length": 0.7})
    monkeypatch.setattr(geometry, "CLUSTER_POINTS", 64)
    built = build(table)
    terms, compressed = built.model.stiffness_terms, built.problem.stiffness
    assert max(len(cluster.mixing) for cluster in compressed.clusters) < 0.6 * len(terms)
    monkeypatch.setattr(geometry, "CLUSTER_POINTS", 10**6)
    samples = terms.evaluate(chaos.sample(terms.families, 30, np.random.default_rng(0)))
    full = samples @ build(table).problem.stiffness.entries()
    assert np.linalg.norm(samples @ compressed.entries() - full) < 1.5e-4 * np.linalg.norm(full)


def test_a_mode_that_vanishes_on_some_patches(monkeypatch):
    monkeypatch.setattr(geometry, "CLUSTER_POINTS", 8)
    field = {"kind": "affine", "mean": 1, "modes": ["0.5 * (x < 0.25)", "0", "0.25 * (y > 0.75)"]}
    built = build(box_table(8, coefficient=field))
    x = built.piece.points[:, :1]
    np.testing.assert_allclose(built.problem.stiffness.project(x, x).ravel() * np.sqrt(3), [0.5 / 4, 0.25 / 4])
    assert built.model.stiffness_terms.indices.tolist() == [[1, 0, 0], [0, 0, 1]]


@pytest.mark.parametrize("coefficient", [2, AFFINE])
def test_empty_arguments(coefficient):
    built = build(box_table(2, coefficient=coefficient))
    stiffness, terms, none = built.problem.stiffness, len(built.model.stiffness_terms), np.zeros((9, 0))
    assert stiffness.project(np.ones((9, 2)), none).shape == (terms, 2, 0)
    assert stiffness.rows(np.zeros(0, int), np.ones((9, 2))).shape == (terms, 0, 2)
    assert stiffness.apply(np.zeros((0, len(built.model.families))), none).shape == (9, 0)
