"""The peers of the benchmark give the right statistics."""

import itertools
import sys
from functools import partial

import numpy as np
import pytest
from scipy import special
from scipy.sparse.linalg import spsolve

from benchmarks import direct, sampling
from benchmarks.peers import prices, references
from benchmarks.peers.full_galerkin import FullGalerkin
from benchmarks.peers.reduced_basis import ReducedBasis
from benchmarks.reference import Reference
from benchmarks.undivided import AlikeCells, Undivided
from sepfeti.subdomain.random import chaos

FEW_INPUTS = ["region.1.coefficient.terms=2", "region.2.coefficient.terms=1"]


@pytest.fixture(scope="module", params=["lshape", "beam"])
def body(request):
    return Undivided.named(request.param, 4, FEW_INPUTS)


def stiffness(body, xi):
    """By sepfeti's cell-by-cell assembly, not the peers' sparse product."""
    return sum(r.spread.T @ r.stiffness.matrix(xi[r.inputs]) @ r.spread for r in body.regions).tocsc()


def tensor_rule(body, count):
    nodes, weights = (special.roots_hermitenorm if body.families[0] == "normal" else special.roots_legendre)(count)
    picks = np.array(list(itertools.product(range(count), repeat=3)))
    return nodes[picks], (weights / weights.sum())[picks].prod(axis=1)


@pytest.fixture(scope="module")
def model(body):
    return partial(direct.solve_at, body, direct.Banded(body))


@pytest.fixture(scope="module")
def assert_right(body, model):
    xi, weights = tensor_rule(body, 8)
    solutions = model(xi)
    mean = weights @ solutions
    exact = mean, np.sqrt(weights @ solutions**2 - mean**2)

    def assert_right(moments, tolerance):
        for found, wanted in zip(moments, exact, strict=True):
            assert np.linalg.norm(found - wanted) < tolerance * np.linalg.norm(wanted)

    return assert_right


@pytest.mark.parametrize("name", ["banded", "multifrontal", pytest.param("cholmod-nesdis", marks=pytest.mark.cholmod)])
def test_direct_solves(body, name):
    xi = chaos.sample(body.families, 2, np.random.default_rng(0))
    expected = [spsolve(stiffness(body, point), body.load) for point in xi]
    np.testing.assert_allclose(direct.solve_at(body, direct.installed()[name](body), xi), expected, atol=1e-10)


def test_sobol(body, model, assert_right):
    xi = sampling.sobol_points(body.families, 2048, 0, sampling.importance(model, 3))
    assert_right(sampling.quadrature(model(xi)), 3e-3)


def test_smolyak(body, model, assert_right):
    xi, weights = sampling.smolyak_rule(body.families, 4)
    assert_right(sampling.quadrature(model(xi), weights), 1e-5)


def test_least_squares_chaos(body, model, assert_right):
    xi = sampling.sobol_points(body.families, 256, 0)
    assert_right(sampling.least_squares_chaos(body.families, 5, xi, model(xi)), 1e-4)


def test_full_galerkin_solves_the_system_that_quadrature_assembles(body):
    xi, weights = tensor_rule(body, 8)
    basis = chaos.evaluate(body.families, chaos.total_degree(3, 2), xi)
    matrices = np.array([stiffness(body, point).toarray() for point in xi])
    system = np.einsum("q,qa,qb,qij->aibj", weights, basis, basis, matrices, optimize=True)
    load = np.outer(np.eye(10)[0], body.load)
    expected = np.linalg.solve(system.reshape(load.size, -1), load.ravel()).reshape(load.shape)
    *_, (mean, std) = FullGalerkin(body, 2).iterates(direct.solve_mean(body))
    np.testing.assert_allclose([mean, std], [expected[0], np.linalg.norm(expected[1:], axis=0)], atol=1e-7)


def test_reduced_basis(body, assert_right):
    basis = ReducedBasis(body, direct.solve_mean(body))
    basis.grow()
    basis.grow()
    assert_right(basis.moments(basis.sample(sampling.unit_sobol_points(3, 2**14, 0))), 1e-3)


def test_a_reference_loses_the_bias_of_its_basis_and_knows_its_error(body, assert_right):
    moments, errors = references.estimate(body, np.arange(len(body.points)), 0, 256, 64)  # a basis of one vector
    assert_right(moments[:, body.free], 4 * errors.max())
    basis = ReducedBasis(body, direct.solve_mean(body))
    with pytest.raises(AssertionError):
        assert_right(basis.moments(basis.sample(sampling.unit_sobol_points(3, 2048, 0))), 4 * errors.max())


def test_cells_that_are_alike_are_assembled_from_one(monkeypatch):
    monkeypatch.setattr("benchmarks.undivided.MOST_PRODUCT_ENTRIES", 0)
    cube = Undivided.named("cube", 1)
    xi = chaos.sample(cube.families, 1, np.random.default_rng(0))
    assert isinstance(cube.assembly[1], AlikeCells)
    found = direct.solve_at(cube, direct.Banded(cube), xi)[0]
    np.testing.assert_allclose(found, spsolve(stiffness(cube, xi[0]), cube.load), atol=1e-10)


@pytest.mark.petsc
def test_multigrid_is_timed_at_the_accuracy_that_the_statistics_need():
    found = prices.steps("cube", 3, petsc_python=sys.executable)["solvers"][prices.GAMG]
    assert 0 < found["error"] < 1.1e-4


def test_the_undivided_problem_is_that_of_the_reference_table():
    body = Undivided.named("lshape")
    xi, weights = sampling.smolyak_rule(body.families, 2)
    moments = sampling.quadrature(direct.solve_at(body, direct.Banded(body), xi), weights)
    assert len(xi) == 221
    assert max(Reference("lshape", None, body.points).errors(*map(body.field, moments))) < 1e-3
