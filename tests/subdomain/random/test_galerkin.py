"""The chaos bases and their Galerkin matrices against tensor Gauss quadrature."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import hermite_e, legendre

from sepfeti.subdomain.random import chaos, galerkin, shifts
from sepfeti.subdomain.random.terms import Terms


def matrices(terms, indices):
    own, identity = galerkin.GalerkinMatrices(terms, indices), np.eye(len(indices))
    return own.products(identity, own.images(identity))


def gauss(families, points=24):
    rules = [hermite_e.hermegauss(points) if f == "normal" else legendre.leggauss(points) for f in families]
    xi = np.array(list(itertools.product(*(x for x, _ in rules))))
    weights = np.prod(list(itertools.product(*(w / w.sum() for _, w in rules))), axis=1)
    return xi, weights


def numpy_basis(families, indices, xi):
    def one(family, n, x):
        if family == "normal":
            return hermite_e.HermiteE.basis(n)(x) / math.sqrt(math.factorial(n))
        return legendre.Legendre.basis(n)(x) * math.sqrt(2 * n + 1)

    return np.array([np.prod([one(*a) for a in zip(families, index, xi.T)], axis=0) for index in indices]).T


@pytest.mark.parametrize(("inputs", "degree"), [(0, 3), (1, 5), (6, 3), (11, 3), (40, 2)])
def test_total_degree_has_every_multi_index_once(inputs, degree):
    indices = chaos.total_degree(inputs, degree)
    assert len(indices) == len({tuple(row) for row in indices}) == math.comb(inputs + degree, degree)
    assert indices.sum(axis=1).max() <= degree
    assert not indices[0].any()


def test_the_margin_keeps_a_basis_downward_closed():
    margin = chaos.margin(np.array([[0, 0], [1, 0], [2, 0], [0, 1]]))
    assert sorted(map(tuple, margin)) == [(0, 2), (1, 1), (3, 0)]


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(["normal", "uniform"]), min_size=1, max_size=3), st.integers(0, 99), st.booleans())
def test_matrices_equal_quadrature(families, seed, dense):
    rng = np.random.default_rng(seed)
    indices = chaos.total_degree(len(families), 1)
    for _ in range(3):
        margin = chaos.margin(indices)
        indices = np.vstack([indices, margin[rng.random(len(margin)) < 0.6]])
    anchors = rng.uniform(-0.8, 0.8, (3, len(families))) * [f == "normal" for f in families]
    terms = Terms(tuple(families), chaos.total_degree(len(families), 4)[1:], anchors)
    xi, weights = gauss(families)
    basis = numpy_basis(families, indices, xi)
    values = np.hstack([numpy_basis(families, terms.indices, xi), np.exp(xi @ anchors.T - (anchors**2).sum(1) / 2) - 1])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(galerkin, "DENSE_SIZE", 10**9 * dense)
        found = matrices(terms, indices)
    assert np.allclose(found, (basis.T * (weights * values.T)[:, None]) @ basis, atol=1e-10)
    assert np.allclose(galerkin.chaos_coefficients(terms, indices), (weights * values.T) @ basis, atol=1e-10)
    assert np.allclose(chaos.evaluate(families, indices, xi), basis)
    assert np.allclose(terms.evaluate(xi), values)


def test_an_exponential_equals_its_hermite_expansion_to_twice_the_degree():
    families, anchor = ("normal", "normal"), np.array([[0.7, -0.4]])
    indices, expansion = chaos.total_degree(2, 3), chaos.total_degree(2, 6)[1:]
    coefficients = [np.prod([a**n / math.sqrt(math.factorial(n)) for a, n in zip(anchor[0], i)]) for i in expansion]
    by_terms = matrices(Terms(families, expansion, anchor[:0]), indices)
    direct = matrices(Terms(families, expansion[:0], anchor), indices)
    assert np.allclose(direct[0], np.tensordot(coefficients, by_terms, 1), atol=1e-13)


@pytest.mark.parametrize(("dense", "passing"), [(100, 1e6), (0, 1e6), (0, 300)])
def test_the_sum_over_the_terms_is_that_of_the_matrices_in_the_basis_and_its_margin(monkeypatch, dense, passing):
    rng, indices = np.random.default_rng(0), chaos.total_degree(3, 3)[:14]
    terms, margin = Terms(("normal",) * 3, indices[1:6], 0.3 * rng.standard_normal((4, 3))), chaos.margin(indices)
    coefficients, blocks = rng.standard_normal((len(indices), 3)), rng.standard_normal((9, 3, 3))
    wanted = np.sum(matrices(terms, np.vstack([indices, margin]))[:, :, :14] @ coefficients @ blocks, axis=0)
    monkeypatch.setattr(galerkin, "DENSE_SIZE", dense)
    monkeypatch.setattr(shifts, "PASSING_NUMBERS", passing)
    own = galerkin.GalerkinMatrices(terms, indices)
    found = [own.apply(coefficients, own.images(coefficients), blocks), own.beyond(margin, coefficients, blocks)]
    np.testing.assert_allclose(np.vstack(found), wanted, atol=1e-12)
