"""The built-in factorisation: exact for any pattern and any coordinates, and sparse for meshes."""

import tracemalloc

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import splu
from support.stiffness import assert_condensed, conductor, cube, scattered, solid, square

from sepfeti.subdomain.solvers import choose, fronts, multifrontal, rows, schur


def stored_entries(matrix, coordinates):
    fronts._recent_analyses.cache_clear()
    return fronts.analyse(matrix, np.arange(matrix.shape[0]), coordinates).batches[-1].panels.stop


def minimum_degree_entries(matrix):
    """The size of SuperLU's triangular factor."""
    definite = sparse.csc_matrix(matrix + sparse.diags(matrix.diagonal()))
    return splu(definite, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).L.nnz


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(301, 450), st.floats(0, 3), st.floats(0, 0.99), st.integers(0, 3), st.integers(0, 99))
def test_any_graph_with_any_coordinates(size, degree, share, dim, seed):
    rng = np.random.default_rng(seed)
    edges = sparse.coo_matrix(
        (rng.random(count := int(degree * size)), rng.integers(size, size=(2, count))), 2 * (size,)
    )
    edges = sparse.csr_matrix(edges + edges.T)
    matrix = sparse.csr_matrix(sparse.diags(edges @ np.ones(size) + 0.1) - edges)
    boundary = np.flatnonzero(rng.random(size) < share)
    coordinates = rng.integers(1 + seed, size=(size, dim)).astype(float)
    assert_condensed(choose.condense(matrix, boundary, np.zeros((size, 0)), "builtin", coordinates), matrix, boundary)


@pytest.mark.parametrize("kernel", [rows.csc_matvecs, None], ids=["SciPy's kernel", "without"])
def test_many_batches_and_fronts_larger_than_a_batch(kernel, monkeypatch):
    fronts._recent_analyses.cache_clear()
    monkeypatch.setattr(rows, "csc_matvecs", kernel)
    monkeypatch.setattr(rows, "ROWS_AT_ONCE", 1000)
    monkeypatch.setattr(fronts, "BATCH_ENTRIES", 3000)
    body = solid(cube(7))
    boundary = np.union1d(body.face(0), body.face(1))
    assert_condensed(choose.condense(*body.condense_arguments(boundary)), body.matrix, boundary)


def test_large_fronts_that_share_a_padded_batch(monkeypatch):
    monkeypatch.setattr(multifrontal, "LARGE_FRONT", 40)
    body = solid(scattered(300))
    boundary = np.flatnonzero(body.coordinates[:, 0] > 0.8)
    assert_condensed(choose.condense(*body.condense_arguments(boundary)), body.matrix, boundary)


def test_a_boundary_may_take_only_some_unknowns_of_a_node():
    body = solid(square(12, skfem.MeshQuad))
    boundary = np.union1d(body.face(0)[::2], body.face(1))
    assert_condensed(choose.condense(*body.condense_arguments(boundary)), body.matrix, boundary)


def test_a_load_in_single_precision_is_solved_in_it():
    body = solid(square(12, skfem.MeshQuad)).held()
    wanted = np.random.default_rng(0).standard_normal((body.matrix.shape[0], 3))
    found = choose.factorise(body.matrix, "builtin", body.coordinates).solve((body.matrix @ wanted).astype(np.float32))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, wanted, atol=1e-4)


@pytest.mark.parametrize(
    ("unit", "contrast", "single"), [(1.0, 1.0, True), (2e11, 1.0, True), (1e-40, 1.0, False), (1.0, 1e6, False)]
)
def test_a_large_schur_complement_is_rounded_only_where_every_energy_keeps_its_digits(
    unit, contrast, single, monkeypatch
):
    monkeypatch.setattr(schur, "SINGLE_SCHUR", 10)
    monkeypatch.setattr(schur, "LARGE_SCHUR", 10)
    body = conductor(square(12), coefficient=lambda x: unit * np.where(x.sum(axis=0) < 0.4, contrast, 1)).held()
    dense, boundary = body.matrix.toarray(), body.face()
    flexibility = np.linalg.inv(dense)[np.ix_(boundary, boundary)]
    condensed = choose.condense(*body.condense_arguments(boundary))
    # The softest motions, at sizes that single precision cannot hold.
    values = flexibility * np.logspace(-60, 40, len(boundary))
    errors = condensed.schur(values) / np.logspace(-60, 40, len(boundary)) - np.eye(len(boundary))
    assert (np.abs(errors).max() > 1e-8) == single
    assert np.abs(errors).max() < 1e-5
    force = np.ones((len(boundary), 1))
    np.testing.assert_allclose(condensed.pseudo_inverse(force), flexibility @ force, rtol=1e-7)


def test_dense_blocks_at_repeated_coordinates():
    body, rng = conductor(square(10)).held(), np.random.default_rng(0)
    gram = np.cov(rng.standard_normal((20, 60)))
    matrix = sparse.kron(body.matrix, gram, format="csr")
    solution = rng.standard_normal((matrix.shape[0], 2))
    factor = choose.factorise(matrix, "builtin", np.repeat(body.coordinates, 20, axis=0))
    np.testing.assert_allclose(factor.solve(matrix @ solution), solution, atol=1e-9)


def test_entries_that_rounding_left_on_one_side_only():
    body, rng = conductor(square(24)).held(), np.random.default_rng(0)
    dust = sparse.coo_matrix((np.full(20, 1e-20), rng.integers(body.matrix.shape[0], size=(2, 20))), body.matrix.shape)
    load = rng.standard_normal((body.matrix.shape[0], 2))
    solution = choose.factorise(body.matrix + dust, "builtin", body.coordinates).solve(load)
    np.testing.assert_allclose(body.matrix @ solution, load, atol=1e-10)


def test_a_remembered_analysis_serves_new_values_but_not_a_new_boundary():
    for power, axis in (0, 0), (1, 0), (1, 1):
        body = conductor(square(20), coefficient=lambda x, power=power: (1 + x[0]) ** power)
        assert_condensed(choose.condense(*body.condense_arguments(body.face(axis))), body.matrix, body.face(axis))


def stretched_and_slanted(body):
    turn = np.array([[1.0, 1.0], [-1.0, 1.0]])
    return body.matrix, body.coordinates * [1000, 1] @ turn


def with_a_constraint(body):
    """One more unknown, coupled to every tenth."""
    links = sparse.csr_matrix((np.arange(body.matrix.shape[0]) % 10 == 0) * 1e-3)
    matrix = sparse.bmat([[body.matrix, links.T], [links, sparse.identity(1)]], format="csr")
    return matrix, np.vstack([body.coordinates, [0.5, 0.5]])


@pytest.mark.parametrize("use_coordinates", [True, False])
@pytest.mark.parametrize(
    "make",
    [
        lambda: ((body := conductor(scattered(6000))).matrix, body.coordinates),
        lambda: ((body := conductor(square(40), skfem.ElementTriP2())).matrix, body.coordinates),
        lambda: ((body := conductor(cube(12, skfem.MeshHex))).matrix, body.coordinates),
        lambda: stretched_and_slanted(conductor(square(80, skfem.MeshQuad))),
        lambda: with_a_constraint(conductor(square(80, skfem.MeshQuad))),
    ],
    ids=["unstructured", "quadratic", "cube", "slanted", "constraint"],
)
def test_fill_stays_within_a_small_multiple_of_minimum_degree(make, use_coordinates):
    matrix, coordinates = make()
    assert stored_entries(matrix, coordinates if use_coordinates else None) < 6 * minimum_degree_entries(matrix)


@pytest.mark.parametrize("make", [lambda: conductor(square(150)), lambda: solid(cube(11))], ids=["plane", "solid"])
def test_the_memory_estimate_is_of_the_right_size(make):
    body = make()
    boundary, (size, dim) = np.union1d(body.face(0), body.face(1)), body.coordinates.shape
    tracemalloc.start()
    try:
        choose.condense(*body.condense_arguments(boundary))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.7 < choose.memory_estimate(size, len(boundary), dim, 3 if dim == 3 else 1) / peak < 2
