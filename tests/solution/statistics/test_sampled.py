"""The statistics of sampled results, and whether their errors are honest."""

import numpy as np
import pytest
from scipy import stats
from support.direct import DirectSolves
from support.sampled import IN_BASES, sampled
from support.solutions import LOG_MEANS, LOG_STDS, RESISTANCE_MEANS, RESISTANCE_VARIANCES, plate, plate_table

import sepfeti
from sepfeti.solution.realisations import solves
from sepfeti.solution.statistics.shares import overall_indices, total_variance

BARS = ("bar in bases", "bar on mesh")
SHARES = RESISTANCE_VARIANCES / RESISTANCE_VARIANCES.sum()


def close(found, wanted, largest):
    return abs(found - wanted) <= 4 * found.error and 0 < found.error < largest * abs(wanted)


@pytest.mark.parametrize("name", BARS)
def test_stored_fields_give_nodal_values_and_means_without_a_solve(name, monkeypatch):
    monkeypatch.setattr(solves.Solves, "terms", None)
    solution = sampled(name)
    end, integral = solution.quantity("end"), solution.quantity(integral="x > 1")
    assert end.free and not integral.free and not end.closed_form
    assert close(end.mean, 2 + RESISTANCE_MEANS.sum(), 3e-3) and close(end.std, RESISTANCE_VARIANCES.sum() ** 0.5, 3e-3)
    assert close(integral.mean, 4 + np.array([2, 1.5, 0.5]) @ RESISTANCE_MEANS, 3e-3)
    held = solution.quantity(point=[0, 0.3])
    assert (held.mean, held.std, held.mean.error, held.std.error) == (2, 0, 0, 0)
    assert "undivided" not in vars(solution.realisations.problems)


@pytest.mark.parametrize("name", BARS)
def test_other_numbers_are_sampled(name):
    solution, first = sampled(name), stats.lognorm(LOG_STDS[0], loc=2, scale=np.exp(-LOG_MEANS[0]))
    assert close(solution.quantity(point=[1.3, 0.4]).std, np.sqrt(np.array([1, 0.09, 0]) @ RESISTANCE_VARIANCES), 5e-3)
    assert close(solution.quantity("first").quantile(0.9), first.ppf(0.9), 0.01)
    assert close(solution.quantity("first").exceedance(first.ppf(0.8)), 0.2, 0.1)
    flux = solution.quantity(point=[1.3, 0.4], field="flux", component="x")
    assert flux.mean == pytest.approx(-1, abs=1e-3) and flux.std < 1e-3
    shared = RESISTANCE_VARIANCES[0]
    assert solution.covariance() == pytest.approx(
        np.array([[RESISTANCE_VARIANCES.sum(), shared], [shared] * 2]), rel=0.15
    )
    end = solution.quantity("end")
    assert np.array_equal(end.sample(300, seed=3), end.evaluate(solution.sample_inputs(300, seed=3)))
    values, density = end.density()
    assert density.sum() * (values[1] - values[0]) == pytest.approx(1, abs=0.01)


def test_a_quantile_beyond_a_small_sample_owns_up():
    found = sampled("bar on mesh").quantity("first").quantile(0.999, n=50)
    assert abs(found - stats.lognorm(LOG_STDS[0], loc=2).ppf(0.999)) < 3 * found.error


@pytest.mark.parametrize("name", ["plate in bases", "plate on mesh"])
def test_magnitudes_stresses_and_forces_agree_with_the_separated_result(name):
    solution = sampled(name)
    for keys in ({"point": [3, 0]}, {"point": [0.4, 0.7], "field": "stress"}, {"integral": "x < 1", "field": "stress"}):
        found, wanted = solution.quantity(**keys), plate().quantity(**keys)
        for own, other in ((found.mean, wanted.mean), (found.std, wanted.std)):
            assert abs(own - other) < 4 * own.error + 5e-3 * other and own.error < 0.1 * other
    found, wanted = solution.interface_forces("plain"), plate().interface_forces("plain")
    assert np.array_equal(found.nodes, wanted.nodes) and np.abs(found.resultant_mean).max() < 1e-3
    assert np.abs(found.mean - wanted.mean).max() < 5 * wanted.std.max() / np.sqrt(found.samples)
    assert found.std == pytest.approx(wanted.std, abs=0.15 * wanted.std.max())


@pytest.mark.parametrize("name", BARS)
def test_sobol_indices_lie_within_their_errors(name):
    solution = sampled(name)
    variances = np.clip(solution.points[:, 0] - np.arange(3)[:, None], 0, 1) ** 2 * RESISTANCE_VARIANCES[:, None]
    at_nodes = (variances / np.maximum(variances.sum(axis=0), 1e-300))[:, :, None]
    overall = variances.sum(axis=1) / variances.sum()
    pairs = (solution.quantity("end").sobol(), SHARES), (solution.sobol("input"), at_nodes)
    for found, wanted in (*pairs, (overall_indices(solution, "region"), overall)):
        assert (np.abs(found.first - wanted) <= 4.5 * found.first_error + 1e-6).all() and found.first_error.max() < 0.15
        assert (np.abs(found.total - wanted) <= 4.5 * found.total_error + 1e-6).all() and found.total_error.max() < 0.1
    assert total_variance(solution, 1)[:, 0] == pytest.approx(variances[1], rel=0.25, abs=1e-8)


def test_a_whole_field_is_one_input():
    solution = sampled("rough")
    found = solution.quantity("joint").sobol("input", n=2000)
    assert found.names == ("rough: coefficient", "plain: coefficient[1]") and len(solution.input_names) > 30
    kept, mixed = solution.sample_inputs(600, seed=5), solution.sample_inputs(600, seed=6)
    mixed[:, -1] = kept[:, -1]
    node = np.argmin(np.linalg.norm(solution.points - [1, 0.5], axis=1))
    before, after = (DirectSolves(solution).solve(xi)[:, node, 0] for xi in (kept, mixed))
    assert found.total[0] == pytest.approx(np.mean((before - after) ** 2) / 2 / before.var(), abs=0.1)


@pytest.mark.parametrize(("largest", "way"), [(0.55, "fitted"), (0.12, "linear response")])
def test_too_many_regions_get_rough_indices_that_say_so(largest, way, monkeypatch):
    spreads = np.array([largest, *[0.05] * 23])
    fields = ({"kind": "lognormal", "log_mean": 0, "log_std": spread} for spread in spreads.tolist())
    table = {
        "mesh": {"cells_per_unit": 1},
        "physics": {"kind": "diffusion"},
        "region": [{"box": [[x, 0], [x + 1, 1]], "coefficient": field} for x, field in enumerate(fields)],
        "boundary": [{"where": "x == 0", "value": 0}, {"where": "x == 24", "flux": 1}],
        "solver": {"tolerance": 0.02, **IN_BASES},
    }
    solution = sepfeti.solve(sepfeti.make_case(table))
    monkeypatch.setattr(solves, "SECONDS", 500 * solution.realisations.cost)
    variances = np.exp(spreads**2) * np.expm1(spreads**2)
    found, fields = solution.quantity(point=[24, 0]).sobol(), solution.sobol()
    assert way in found.note and way in fields.note and found.first.argmax() == 0
    assert (np.abs(found.first - variances / variances.sum()) < 4 * found.first_error).all()
    assert fields.first[:, np.argmax(solution.points[:, 0]), 0] == pytest.approx(found.first, abs=1e-3)
    overall, weighted = overall_indices(solution, "region"), variances * np.arange(24, 0, -1)
    assert (np.abs(overall.first - weighted / weighted.sum()) < 4 * overall.first_error).all()
    assert way == "fitted" or found.first == pytest.approx(variances / variances.sum(), rel=0.03)
    assert "(rough)" in " ".join(text.get_text() for text in solution.plot("sobol").texts)


def test_the_linear_response_is_the_slope_of_the_realisations():
    table = plate_table(tolerance=3e-3, **IN_BASES)
    table["region"][0]["coefficient"]["std"], table["region"][2]["coefficient"]["scale"] = 0.5, 0.2
    model = sepfeti.solve(sepfeti.make_case(table)).realisations
    steps = np.diag([1.0 if family == "normal" else 3**-0.5 for family in model.inputs.families])
    secants, slopes = (model.terms(steps) - model.terms(-steps)).T / 2, model.linear.of_inputs(slice(None))
    assert (np.linalg.norm(slopes - secants, axis=0) < 0.02 * np.linalg.norm(secants, axis=0)).all()
    weights = np.random.default_rng(0).standard_normal((model.size, 2))
    assert model.linear.of_outputs(weights) == pytest.approx(slopes.T @ weights)
