"""The accuracy study's cases, references and verdict."""

import tomllib

import numpy as np
import pytest
from support.direct import DirectSolves

import sepfeti
from benchmarks.accuracy.__main__ import judge, totals
from benchmarks.accuracy.body import SampledBody
from benchmarks.accuracy.cases import Trial, as_toml, make_trial
from benchmarks.accuracy.integration import WeightedSobol, by_gauss_rules, distance
from benchmarks.accuracy.reference import reference, tolerance_of
from benchmarks.covariance import correlation, is_whole


def bar(links, coefficient):
    return {
        "mesh": {"cells_per_unit": 1},
        "physics": {"kind": "diffusion"},
        "region": [{"box": [[k, 0], [k + 1, 1]], "coefficient": coefficient} for k in range(links)],
        "boundary": [{"where": "x == 0", "value": 0}, {"where": f"x == {links}", "flux": 1}],
    }


def error_on_bar(body, found, mean, variance):
    """From the mean and the variance of one link's resistance."""
    x = body.points[:, 0]
    return max(distance(found.mean, x * mean), distance(found.std, np.sqrt(x * variance)))


WIDE = {"kind": "lognormal", "log_mean": 0, "log_std": 2}, np.exp(2), np.exp(4) * np.expm1(4)
NEAR_ZERO = {"kind": "affine", "mean": 1, "scale": 0.98}, np.log(99) / 1.96, 1 / 0.0396 - (np.log(99) / 1.96) ** 2


@pytest.mark.parametrize("link", [WIDE, NEAR_ZERO])
def test_gauss_rules_meet_a_closed_form_within_their_stated_error(link):
    body = SampledBody(bar(2, link[0]))
    found = by_gauss_rules(body, 1e-3, 1e5)
    assert error_on_bar(body, found, *link[1:]) < found.error < 1e-3


@pytest.mark.parametrize(("links", "link"), [(6, WIDE), (20, WIDE), (6, NEAR_ZERO)])
def test_sobol_points_meet_a_closed_form_with_heavy_tails_within_their_stated_error(links, link):
    body = SampledBody(bar(links, link[0]))
    sampler = WeightedSobol(body)
    *_, found = (sampler.double() for _ in range(4))
    assert error_on_bar(body, found, *link[1:]) < 3 * found.error < 3e-2


def test_a_stiff_link_beyond_a_soft_one_keeps_its_digits():
    table = bar(2, 1e-6)
    table["region"][1]["coefficient"] = {"kind": "lognormal", "log_mean": np.log(1e6), "log_std": 1}
    body = SampledBody(table)
    assert body.solve(np.array([[0.3]])).max() == pytest.approx(1e6, rel=1e-9)


def test_a_whole_field_has_its_covariance_at_the_centroids():
    field = {"kind": "lognormal", "log_mean": 0, "log_std": 2, "covariance": "exponential", "length": [2, 0.5]}
    modes = SampledBody(bar(1, field | {"angle": -45})).fields[0].modes  # the centroids lie along the first axis
    across = np.exp(-np.sqrt(2) / 3 / 2)
    np.testing.assert_allclose(modes @ modes.T, 4 * np.array([[1, across], [across, 1]]))
    assert correlation(field | {"covariance": "separable"}, np.array([1, -1])) == pytest.approx(np.exp(-2.5))


@pytest.mark.parametrize("seed", [0, 9, 10, 15])
def test_the_references_own_assembly_agrees_with_the_products(seed):
    table = make_trial(seed).table
    body, solution = SampledBody(table), sepfeti.solve(sepfeti.make_case(table | {"solver": {"rank": 1, "degree": 1}}))
    z = np.random.default_rng(0).standard_normal((2, len(body.uniform)))
    # The product numbers the inputs region by region, the reference all coefficients first.
    loads = np.argsort(["coefficient" not in name for name in solution.input_names], kind="stable")
    expected = DirectSolves(solution).solve(body.inputs(z)[:, np.argsort(loads)])
    assert distance(body.solve(z), expected.reshape(2, -1)).max() < 1e-7


def test_the_generator_covers_what_it_promises():
    trials = [make_trial(seed) for seed in range(200)]
    counts = np.array([len(trial.table["region"]) for trial in trials])
    assert counts.min() == 1 and 90 <= counts.max() <= 100 and np.mean(counts < 10) > 0.5 and np.mean(counts > 30) > 0.1
    assert 10 <= sum(any(is_whole(r["coefficient"]) for r in trial.table["region"]) for trial in trials) <= 30
    for words in "log_std 2", "1e+06", "thin layer", "affine 0.98", "parts", "random source", "random edge", "value":
        assert sum(words in trial.description for trial in trials) >= 5


def test_a_reference_is_kept_until_its_case_changes(tmp_path):
    trial = Trial(0, bar(1, WIDE[0]), "bar", 1e-3)
    first = reference(trial, tmp_path)
    (path,) = tmp_path.iterdir()
    np.savez(path, **vars(first) | {"error": 1e-3})
    assert tolerance_of(trial, first) == 1e-3 and tolerance_of(trial, reference(trial, tmp_path)) == 5e-3
    assert len(reference(Trial(0, bar(2, WIDE[0]), "bar", 1e-3), tmp_path).mean) == 6


@pytest.mark.parametrize(
    ("errors", "failures", "holds"), [([1.2] * 3, 15, True), ([1.2] * 4, 0, False), ([1.6], 0, False), ([], 16, False)]
)
def test_the_verdict_on_300_cases(errors, failures, holds):
    errors = errors + [0.5] * (300 - failures - len(errors))
    rows = [{"seed": 0, "converged": True, "error": error} for error in errors] + [{"seed": 0}] * failures
    assert totals(rows)[1] == holds


def test_a_run_is_judged_or_stopped(tmp_path):
    row = judge(6, tmp_path, [], 60)
    assert row["converged"] and row["error"] < 1
    assert judge(6, tmp_path, ["solver.rank=1", "solver.degree=1"], 60)["error"] > 1
    assert judge(6, tmp_path, [], 0.005)["status"] == "out of time"
    assert judge(6, tmp_path, ["solver.rank=-1"], 60)["status"].startswith("InputError")


def test_a_written_case_reads_back():
    for seed in range(20):
        table = make_trial(seed).table
        assert tomllib.loads(as_toml(table)) == table
