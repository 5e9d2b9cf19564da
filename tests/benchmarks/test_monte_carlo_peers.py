"""The mirrored and multilevel samplers: their fields, their statistics, and the errors that they are priced for."""

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks import direct, sampling
from benchmarks.accuracy.body import SampledBody
from benchmarks.accuracy.integration import WeightedSobol, distance
from benchmarks.covariance import correlation
from benchmarks.monte_carlo import multilevel, pricing
from benchmarks.monte_carlo.__main__ import by_levels, by_pairs
from benchmarks.monte_carlo.levels import coarser_levels, finest_level
from benchmarks.monte_carlo.mirrored import Mirrored
from benchmarks.monte_carlo.noise import CENTROIDS
from benchmarks.reference import Reference, case_table

ROUGH = {"kind": "lognormal", "log_mean": 0, "log_std": 0.7, "covariance": "exponential", "length": [0.5, 0.2]}


def flow(cells, **field):
    table = case_table("ladder/darcy", cells)
    table["region"][0] |= {"box": [[0, 0], [1, 0.5]], "coefficient": ROUGH | field}
    return table | {"quantity": []}


def hierarchy(table):
    finest = finest_level(table)[0]
    return [finest, *coarser_levels(finest)]


@pytest.mark.parametrize("field", [{}, {"angle": 30}, {"covariance": "separable"}, {"covariance": "matern32"}])
def test_a_whole_field_and_its_averages_have_their_covariance(field):
    levels, rng = hierarchy(flow(8, **field)), np.random.default_rng(0)
    assert [level.cells for level in levels] == [8, 4, 2]
    half, *squares = levels[0].coefficient.noise.places
    points = (np.transpose(squares) + CENTROIDS[half]) / 8
    covariance = 0.49 * correlation(ROUGH | field, points[:, None] - points)
    for level in levels:
        if level.averaging is not None:
            covariance = level.averaging @ covariance @ level.averaging.T
        weights = rng.standard_normal((len(covariance), 5))
        noise = level.coefficient.noise
        np.testing.assert_allclose(noise.variance(weights), np.diag(weights.T @ covariance @ weights), rtol=1e-4)
    draws = noise.draw(10_001, rng)
    assert np.abs(np.cov(draws) - covariance).max() < 0.06 * covariance.max()
    assert abs(np.corrcoef(draws[0, :-1:2], draws[0, 1::2])[0, 1]) < 0.06  # the two draws of one transform


def test_a_length_too_long_to_embed_is_refused():
    with pytest.raises(ValueError, match="too long"):
        finest_level(flow(4, covariance="gaussian", length=20))


def test_every_level_reproduces_a_linear_solution_at_the_fine_nodes():
    levels = hierarchy(flow(8))
    for level in levels:
        found = level.probe(level.solve(np.zeros((len(level.coefficient.slope), 3))))
        np.testing.assert_allclose(found, np.tile(1 - levels[0].body.points[:, 0], (3, 1)), atol=1e-12)


def test_the_linear_response_is_the_derivative():
    for table in flow(8), case_table("beam"):
        level = finest_level(table)[0]
        g = level.coefficient.noise.draw(2, np.random.default_rng(0))
        difference = (level.probe(level.solve(1e-4 * g)) - level.probe(level.solve(-1e-4 * g))) / 2e-4
        assert distance(Mirrored(level, direct.Banded(level.body)).response(g), difference).max() < 1e-5


@pytest.fixture(scope="module", params=["whole", "affine"])
def problem(request):
    """The levels, and the statistics by the accuracy study's own assembly and sampler."""
    table = flow(8)
    if request.param == "affine":
        table = case_table("ladder/block", 6)
        table["region"] = [
            {"box": [[0, y], [1, y + 0.5]], "coefficient": {"kind": "affine", "mean": 1, "scale": 0.6}}
            for y in (0, 0.5)
        ]
        table["mesh"]["cells_per_unit"] = 4
    sampler = WeightedSobol(SampledBody(table))
    *_, exact = (sampler.double() for _ in range(4))
    assert exact.error < 4e-3
    return hierarchy(table), np.array([exact.mean, exact.std])


def root_mean_square_errors(runs, exact):
    return np.sqrt(np.mean(distance(np.array(runs), exact) ** 2, axis=0))


@pytest.mark.parametrize("coarser", [False, True])
def test_a_plan_reaches_the_errors_that_it_is_priced_for(problem, coarser):
    (levels, exact), rng = problem, np.random.default_rng(0)
    variances, costs = multilevel.LevelVariances(levels, [2000] * len(levels), rng), 8.0 ** -np.arange(len(levels))
    plan = variances.best(0 * costs, costs, 0.04) if coarser else variances.plan((0,), 0 * costs, costs, 0.04)
    assert (len(plan.levels) > 1) == coarser and max(plan.errors) == pytest.approx(0.04, rel=0.05)
    runs = [multilevel.estimate(levels, plan, rng) for _ in range(60)]
    np.testing.assert_allclose(root_mean_square_errors(runs, exact), plan.errors, rtol=0.25)


def test_mirrored_pairs_reach_their_stated_errors_and_beat_plain_samples(problem):
    ((level, *_), exact), rng = problem, np.random.default_rng(0)
    sampler = Mirrored(level, direct.Banded(level.body))
    known, stated = sampler.control_mean(), np.sqrt(sampler.sample(4000, rng).variances(exact)[0] / 100)
    errors = root_mean_square_errors([sampler.sample(100, rng).moments(known) for _ in range(60)], exact)
    np.testing.assert_allclose(errors, stated, rtol=0.25)
    plain = [sampling.quadrature(multilevel.sample_levels([level], [0], 200, rng)[0]) for _ in range(60)]
    assert np.all(errors < 0.8 * root_mean_square_errors(plain, exact))


def test_the_allocation_is_the_cheapest_that_meets_both_errors():
    variances, costs = np.array([[0.2, 0.01], [0.1, 0.3], [0.5, 2.0]]), np.array([20.0, 4.0, 1.0])
    counts = multilevel.allocate(variances, costs, 1e-3)
    bound = {"type": "ineq", "fun": lambda logs: 1 - np.exp(-logs) @ variances}
    best = minimize(lambda logs: np.log(np.exp(logs) @ costs), np.ones(3), constraints=bound)
    assert np.all(1 / counts @ variances <= 1e-6) and counts @ costs == pytest.approx(1e6 * np.exp(best.fun), rel=0.01)


def test_the_prices_of_the_three_samplers(monkeypatch):
    monkeypatch.setattr("benchmarks.monte_carlo.levels.BATCH_ENTRIES", 2**9)
    monkeypatch.setattr(pricing, "PATIENCE", 0.0)
    monkeypatch.setattr(pricing, "PILOT_SAMPLES", (500, 500))
    priced = pricing.price_samplers(flow(8), 1e-2, seconds=0.2)
    plain, mirrored, telescope = priced["peers"]
    assert [max(row["mean_error"], row["std_error"]) for row in priced["peers"]] == pytest.approx([1e-2] * 3, rel=0.01)
    samples = int(plain["setting"].split()[0].replace(",", ""))
    assert 4000 < samples < 10_000  # A normal variable takes 5,000.
    assert plain["seconds"] == pytest.approx(samples * (priced["draw"] + priced["solve"]))
    assert telescope["seconds"] <= plain["seconds"] and int(mirrored["setting"].split()[0].replace(",", "")) < samples


@pytest.mark.slow
@pytest.mark.parametrize(("method", "count"), [(by_pairs, 2000), (by_levels, 4)])
def test_a_table_for_the_flow_cell_agrees_with_the_stored_one(method, count, monkeypatch):
    monkeypatch.setattr("benchmarks.monte_carlo.__main__.PILOT", 1.0)
    monkeypatch.setattr(pricing, "PATIENCE", 0.0)
    level = finest_level(case_table("ladder/darcy"))[0]
    _, moments, stated = method(level, count, np.random.default_rng(0))
    errors = Reference("ladder/darcy", None, level.body.points).errors(*moments[:, :, None])
    assert np.all(errors < 2.5 * stated) and stated.max() < 1e-2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["footing", "block", "tiles-wide"])
def test_the_peers_problem_is_that_of_the_reference_table(name):
    level = finest_level(case_table(f"ladder/{name}"))[0]
    sampler = Mirrored(level, direct.Banded(level.body))
    sample = sampler.sample(300, np.random.default_rng(0))
    moments = sample.moments(sampler.control_mean())
    fields = (moment.reshape(len(level.body.points), -1) for moment in moments)
    errors = Reference(f"ladder/{name}", None, level.body.points).errors(*fields)
    assert np.all(errors < np.minimum(3 * np.sqrt(sample.variances(moments)[0] / 300), [0.05, 0.25]))
