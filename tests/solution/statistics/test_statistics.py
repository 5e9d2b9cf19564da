"""Fields, Sobol' indices and interface forces against closed forms and quadrature."""

from dataclasses import replace
from fractions import Fraction
from math import prod

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.solutions import (
    LOG_MEANS,
    LOG_STDS,
    RESISTANCE_MEANS,
    RESISTANCE_VARIANCES,
    bar,
    bar_table,
    gauss_grid,
    plate,
)

import sepfeti
from sepfeti.solution.data.records import RegionRecord
from sepfeti.solution.realisations.factor_values import FactorValues
from sepfeti.solution.statistics.moments import TermMoments
from sepfeti.subdomain.random import chaos


def lengths_behind(solution):
    """How much of each segment of the bar lies between the support and each node."""
    return np.clip(solution.points[:, :1] - np.arange(3), 0, 1)


def test_the_bar_has_its_closed_form():
    solution = bar()
    behind, xi = lengths_behind(solution), solution.sample_inputs(5)
    assert solution.points.shape == (21, 2)
    assert solution.mean()[:, 0] == pytest.approx(2 + behind @ RESISTANCE_MEANS, rel=1e-5)
    assert solution.std()[:, 0] == pytest.approx(np.sqrt(behind**2 @ RESISTANCE_VARIANCES), rel=1e-5)
    assert solution.evaluate(xi)[:, :, 0] == pytest.approx(2 + np.exp(-LOG_MEANS - LOG_STDS * xi) @ behind.T, rel=1e-3)


def test_coefficients_at_the_cells():
    solution = bar()
    xi, regions = solution.sample_inputs(4), solution.cell_regions
    assert np.array_equal(solution.points[solution.cells["triangle"]].mean(axis=1)[:, 0].astype(int), regions)
    assert solution.coefficient(xi) == pytest.approx(np.exp(LOG_MEANS + LOG_STDS * xi)[:, regions])
    mean = np.exp(LOG_MEANS + LOG_STDS**2 / 2)
    assert solution.coefficient_mean() == pytest.approx(mean[regions])
    assert solution.coefficient_std() == pytest.approx((mean * np.sqrt(np.expm1(LOG_STDS**2)))[regions])


def test_prescribed_values_are_exact():
    solution = plate()
    held = solution.points[:, 0] == 0
    values = np.column_stack([np.full(held.sum(), 0.1), solution.points[held, 1] / 3])
    assert np.array_equal(solution.mean()[held], values)
    assert (solution.evaluate(solution.sample_inputs(3))[:, held] == values).all()
    assert not solution.std()[held].any()
    corner = solution.quantity(point=[0, 0], component="x")
    assert (corner.mean, corner.std, corner.quantile(0.99)) == (0.1, 0, 0.1)


def test_sobol_indices_of_a_bar_in_series():
    solution = bar()
    shares = lengths_behind(solution) ** 2 * RESISTANCE_VARIANCES
    shares /= np.where(shares.any(axis=1), shares.sum(axis=1), 1)[:, None]
    for by in ("region", "input"):
        fields, end = solution.sobol(by), solution.quantity("end").sobol(by)
        assert np.abs(np.array([fields.first, fields.total])[..., 0] - shares.T).max() < 1e-3
        assert np.abs(np.array([end.first, end.total]) - RESISTANCE_VARIANCES / RESISTANCE_VARIANCES.sum()).max() < 1e-3
    assert solution.sobol().names == ("a", "b", "c")


def test_moments_and_interactions_equal_a_quadrature_of_the_realisations():
    solution = plate()
    order = max(region.indices.max(initial=0) for region in solution.regions) + 1
    xi, weights = gauss_grid(solution.families, order)
    fields = solution.evaluate(xi)
    mean = np.tensordot(weights, fields, 1)
    assert solution.mean() == pytest.approx(mean, abs=1e-11)
    assert solution.std() == pytest.approx(np.sqrt(np.tensordot(weights, (fields - mean) ** 2, 1)), abs=1e-10)

    values, weights = (fields - mean)[:, -1, 1].reshape((order,) * 4), weights.reshape((order,) * 4)

    def share_given(kept):
        others = tuple(set(range(4)) - set(kept))
        return np.sum((weights * values).sum(others) ** 2 / weights.sum(others)) / np.sum(weights * values**2)

    for by, groups in (("region", [[0, 1], [2, 3]]), ("input", [[0], [1], [2], [3]])):
        found = solution.sobol(by)
        assert found.first[:, -1, 1] == pytest.approx([share_given(group) for group in groups], abs=1e-9)
        totals = [1 - share_given(set(range(4)) - set(group)) for group in groups]
        assert found.total[:, -1, 1] == pytest.approx(totals, abs=1e-9)
        assert (found.total - found.first)[:, -1, 1].max() > 0.01


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([1.0, 1e-10, 1e-30]))
def test_covariance_keeps_its_digits_however_small(seed, count, spread):
    rng = np.random.default_rng(seed)
    factors = [rng.uniform(0.5, 2, (3, 2)) * [[1], [spread], [spread]] for _ in range(count)]
    exact = [np.vectorize(Fraction)(own) for own in factors]
    wanted = prod(own.T @ own for own in exact) - prod(np.outer(own[0], own[0]) for own in exact)
    found = TermMoments([RegionRecord(None, None, own) for own in factors]).covariance
    assert found == pytest.approx(wanted.astype(float), rel=1e-13, abs=0)


def test_a_relative_variance_of_1e_minus_20_survives():
    # The same bar with log_std 1e-10, written down exactly: u = 2 + sum_g behind_g (1 - 1e-10 xi_g).
    solved = bar()
    factors = [np.array([np.ones(4), -1e-10 * np.eye(4)[g + 1]]) for g in range(3)]
    regions = [
        replace(region, indices=np.array([[0], [1]]), factors=own) for region, own in zip(solved.regions, factors)
    ]
    parts = []
    for part in solved.subdomains:
        behind = np.clip(part.piece.points[:, :1] - np.arange(3), 0, 1)
        parts.append(replace(part, basis=np.insert(behind, 0, 2, axis=1), coordinates=np.eye(4)))
    solution = sepfeti.Solution(solved.run, regions, parts)
    assert solution.std()[:, 0] == pytest.approx(
        1e-10 * np.linalg.norm(lengths_behind(solved), axis=1), rel=1e-9, abs=0
    )
    assert solution.quantity("end").std == pytest.approx(np.sqrt(3) * 1e-10, rel=1e-9, abs=0)
    assert solution.quantity("end").sobol().total == pytest.approx([1 / 3] * 3)


def test_no_randomness_gives_zeros_and_no_nan():
    table = bar_table()
    for region in table["region"]:
        region["coefficient"] = 2
    solution = sepfeti.solve(sepfeti.make_case(table))
    assert not solution.std().any()
    assert solution.sobol().first.shape == (0, 21, 1)
    assert solution.evaluate(np.zeros((2, 0)))[1] == pytest.approx(solution.mean())
    flux = solution.quantity(point=[1.2, 0.3], field="flux")
    assert (flux.mean, flux.std, flux.sobol().names) == (pytest.approx(1), 0, ())
    with pytest.raises(sepfeti.InputError, match="no density"):
        flux.density()


@settings(max_examples=20)
@given(st.lists(st.sampled_from(["normal", "uniform"]), min_size=1, max_size=5), st.integers(0, 4))
def test_planned_evaluation_equals_the_plain_one(families, degree):
    rng, model = np.random.default_rng(degree), bar().regions[0].model
    model = replace(model, stiffness_terms=replace(model.stiffness_terms, families=tuple(families)))
    indices = chaos.total_degree(len(families), degree)
    indices = indices[indices[:, 0] <= 2]
    factors, xi = rng.standard_normal((len(indices), 3)), chaos.sample(families, 700, rng)
    found = FactorValues(RegionRecord(model, indices, factors))(xi)
    assert np.allclose(found, chaos.evaluate(families, indices, xi) @ factors)


def test_interface_forces_balance_the_loads():
    solution = plate()
    root, plain, end = (solution.interface_forces(name) for name in solution.region_names)
    assert solution.points[root.nodes, 0].tolist() == [1] * 4  # Not the interface between its own two parts.
    assert end.resultant_mean == pytest.approx([-0.2, 0.1], abs=1e-4)
    assert end.resultant_std == pytest.approx([0, 0.05 / np.sqrt(3)], abs=1e-3)
    left = solution.points[plain.nodes, 0] == 1
    assert plain.mean[left] == pytest.approx(-root.mean, abs=1e-9)
    assert plain.std[left] == pytest.approx(root.std, abs=1e-9)
    assert np.array_equal(solution.interface_forces(3).mean, end.mean)
    # The unit flux through the bar is shared among a cross-section's three nodes.
    assert bar().interface_forces("a").mean[:, 0] == pytest.approx([0.25, 0.5, 0.25], abs=1e-4)


def test_inputs_are_drawn_from_their_distributions_whatever_the_count():
    xi = plate().sample_inputs(20_000, seed=3)
    assert xi.std(axis=0) == pytest.approx([1, 1, 3**-0.5, 3**-0.5], rel=0.02)
    assert np.abs(np.corrcoef(xi.T) - np.eye(4)).max() < 0.03
    assert np.array_equal(plate().sample_inputs(7, seed=3), xi[:7])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.evaluate(np.zeros((2, 5))), r"needs \(n, 3\)"),
        (lambda s: s.evaluate([[0, np.nan, 0]]), "not finite"),
        (lambda s: s.evaluate("xi"), "array of numbers"),
        (lambda s: s.sample_inputs(-1), "number of samples"),
        (lambda s: s.sample_inputs(1, seed=-1), "seed"),
        (lambda s: s.sobol("regions"), 'by="region"'),
        (lambda s: s.interface_forces("d"), "no region 'd'"),
        (lambda s: s.interface_forces(3), "numbered 0 to 2"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(sepfeti.InputError, match=message):
        call(bar())
