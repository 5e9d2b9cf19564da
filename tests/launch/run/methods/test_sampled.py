"""Whole runs of the three ladders, against closed forms and dense solves."""

import io
import pickle
import tomllib

import numpy as np
import pytest
from scipy.io import mmwrite
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from support import strip
from support.commands import REPOSITORY
from support.given_matrices import chain
from support.ladders import (
    LADDERS,
    MEANS,
    TOLERANCES,
    bar,
    bar_statistics,
    by_quadrature,
    corner,
    error,
    lognormal,
    lognormal_moments,
    on_ladder,
    run,
)

import sepfeti
from sepfeti.coordinator import tuning
from sepfeti.coordinator.sampled import levels
from sepfeti.interface.processes import Processes
from sepfeti.interface.steps import Crew
from sepfeti.interface.team import Team
from sepfeti.launch.run import driver
from sepfeti.launch.run.methods.prospects import Prospects

SPREADS = (0.3, 0.4, 0.2)
every_ladder = pytest.mark.parametrize("ladder", LADDERS)


def solved(ladder, table, folder, **solver):
    """The converged solution, which must have come from this ladder."""
    done = run(on_ladder(ladder, table, **solver), folder)
    assert MEANS[ladder] in done.choices[-1]["means"]
    assert (done.solution.method, done.solution.converged) == ("sampled", True)
    assert done.solution.error_estimate <= done.solution.case.solver.tolerance
    return done.solution


def assert_within_tolerance(solution, reference):
    assert error(solution, reference) <= solution.case.solver.tolerance


@every_ladder
@pytest.mark.parametrize("spreads", [SPREADS, (2, 1, 0.2)])
def test_a_bar_of_lognormal_links(ladder, spreads, tmp_path):
    solution = solved(ladder, bar(map(lognormal, spreads)), tmp_path, tolerance=max(1e-2, TOLERANCES[ladder]))
    assert_within_tolerance(solution, bar_statistics(solution.points, *lognormal_moments(spreads)))


def test_the_widest_spread_inside_one_region_gives_the_mean_to_its_own_size():
    table = bar([0] * 4, tolerance=1e-2)
    steps = {"kind": "lognormal", "log_mean": 0, "modes": [f"3 * ({k} < x < {k + 1})" for k in range(4)]}
    table["region"] = [{"name": "bar", "box": [[0, 0], [4, 1]], "coefficient": steps}]
    solution = sepfeti.solve(sepfeti.make_case(table))
    assert solution.converged
    assert_within_tolerance(solution, bar_statistics(solution.points, *lognormal_moments([3] * 4)))


@every_ladder
def test_a_uniform_conductivity_that_comes_close_to_zero(ladder, tmp_path):
    scale, (first_mean, first_variance) = 0.98, lognormal_moments(0.2)
    solution = solved(ladder, bar([lognormal(0.2), {"kind": "affine", "mean": 1, "scale": scale}]), tmp_path)
    mean, square = np.arctanh(scale) / scale, 1 / (1 - scale**2)
    moments = np.array([[first_mean, mean], [first_variance, square - mean**2]])
    assert_within_tolerance(solution, bar_statistics(solution.points, *moments))


@every_ladder
@pytest.mark.parametrize(
    ("flux", "variance"),
    [({"kind": "lognormal", "mean": 2, "std": 0.5}, 0.25), ({"kind": "affine", "mean": 2, "scale": 3}, 3)],
)
def test_a_random_load(ladder, flux, variance, tmp_path):
    solution = solved(ladder, bar(map(lognormal, (0.2, 0.1)), end={"flux": flux}), tmp_path)
    assert_within_tolerance(solution, bar_statistics(solution.points, *lognormal_moments((0.2, 0.1)), (2, variance)))


BODIES = {
    "prescribed values": bar(map(lognormal, (0.3, 0.5)), end={"value": "2 + y"}),
    "elasticity": bar(map(lognormal, (0.3, 0.2)), 3, {"traction": [0, 1]})
    | {"physics": {"kind": "elasticity", "poisson": 0.3, "plane": "stress"}},
    "regions in parts": bar(map(lognormal, (0.3, 0.2)), 4, {"flux": "y"}, parts=2),
    "one subdomain": bar([lognormal("0.2 + 0.6 * x")], 4, {"flux": "y"}),
    "a cross point": corner(cells=3),
}


@every_ladder
@pytest.mark.parametrize("body", BODIES)
def test_bodies_without_a_closed_form(ladder, body, tmp_path):
    assert_within_tolerance(solved(ladder, BODIES[body], tmp_path), by_quadrature(BODIES[body], 6))


def test_the_mesh_makes_up_for_bases_that_are_too_small(tmp_path, monkeypatch):
    table, tolerance = bar([lognormal("0.3 * cos(3 * x * y)"), lognormal("0.3 * y")], 4, {"flux": "y"}), 2e-2
    sizes = [solved("bases", table, tmp_path, tolerance=tolerance).history[-1]["basis_size"]]
    monkeypatch.setattr(tuning, "MAX_BASIS", 1)
    solution = solved("bases", table, tmp_path, tolerance=tolerance)
    assert solution.history[-1]["basis_size"] < sizes[0]
    assert_within_tolerance(solution, by_quadrature(table))


def test_the_mesh_makes_up_for_a_coarser_grid(tmp_path, monkeypatch):
    table = bar([lognormal("0.4 * cos(5 * x * y)"), lognormal("0.4 * sin(6 * y)")], 8, {"flux": "y"})
    # So that coarser grids seem to pay.
    monkeypatch.setattr(levels, "solve_seconds", lambda outlines, fine, coarse, controlled: 1e-9 * 1e3**fine)
    done = run(on_ladder("undivided", table, tolerance=1e-2), tmp_path)
    assert len(done.samples) > 1
    assert_within_tolerance(done.solution, by_quadrature(table))


@every_ladder
@pytest.mark.parametrize("given", ["in Python", "by files"])
def test_regions_given_as_matrices(ladder, given, tmp_path, monkeypatch):
    monkeypatch.setattr(Prospects, "tries_bases", ladder == "bases")
    tables = [
        {"stiffness": [chain([2, 2]), chain([1, 1])], "numbering": [0, 1, 2], "fixed": [0], "values": [0.5]},
        {"stiffness": [chain([1]), chain([0.25])], "numbering": [2, 3], "load": [0, 1]},
    ]
    for number, table in enumerate(tables if given == "by files" else []):
        names = [f"K-{number}-{block}.mtx" for block in range(2)]
        for name, matrix in zip(names, table["stiffness"]):
            mmwrite(tmp_path / name, matrix)
        table["stiffness"] = names
    solver = {"method": "sampled", "undivided": ladder == "undivided", "tolerance": TOLERANCES[ladder]}
    regions = [{"matrices": table | {"distribution": "uniform"}} for table in tables]
    done = run({"region": regions, "solver": solver}, tmp_path)
    assert MEANS[ladder] in done.choices[-1]["means"]
    scales = np.array([0.5, 0.25])
    means = np.arctanh(scales) / scales
    mean, std = bar_statistics(np.array([[0], [0.5], [1], [2]]), means, 1 / (1 - scales**2) - means**2)
    assert_within_tolerance(done.solution, (0.5 + mean, std))


@pytest.mark.parametrize(
    ("ladder", "parts"), [("undivided", 1), ("undivided", 2), pytest.param("feti", 2, marks=pytest.mark.slow)]
)
def test_a_whole_field_against_draws_from_a_dense_factor(ladder, parts):
    """A strip one cell high is a chain of springs, whose stiffnesses are the field's means over the cells."""
    cells, spread, length, tolerance = 16, 0.7, 0.2, 4e-2
    field = lognormal(spread) | {"covariance": "separable", "length": [length, 1e7]}
    table = bar([field], cells, parts=parts, method="sampled", undivided=ladder == "undivided", tolerance=tolerance)
    table["mesh"]["element"], table["region"][0]["box"] = "quad", [[0, 0], [1, 1 / cells]]
    solution = sepfeti.solve(sepfeti.make_case(table))
    gauss = (np.arange(cells)[:, None] + 0.5 + np.array([-1, 1]) / np.sqrt(12)).reshape(-1, 1) / cells
    factor = spread * np.linalg.cholesky(np.exp(-cdist(gauss, gauss) / length))
    springs = np.exp(factor @ np.random.default_rng(0).standard_normal((2 * cells, 200_000)))
    fields = np.cumsum(1 / springs.reshape(cells, 2, -1).mean(axis=1), axis=0) / cells
    nodes = np.rint(solution.points[:, 0] * cells).astype(int)
    assert solution.converged
    assert_within_tolerance(solution, [np.r_[0, own][nodes] for own in (fields.mean(axis=1), fields.std(axis=1))])


@pytest.mark.parametrize("ladder", ["bases", "undivided"])
@pytest.mark.parametrize("value", [0, 1])
def test_a_solution_that_does_not_vary(ladder, value, tmp_path):
    solution = solved(ladder, bar([lognormal(0.8)], end={"value": value}), tmp_path)
    assert solution.mean().ravel() == pytest.approx(value * solution.points[:, 0], abs=1e-8)
    assert solution.std().max() < 1e-8


@every_ladder
@pytest.mark.parametrize(("tolerance", "most"), [(1e-4, 2048), (1e-10, 20_000_000)])
def test_too_few_samples_end_a_run_soon_and_are_named_as_the_cause(ladder, tolerance, most, tmp_path):
    done = run(on_ladder(ladder, corner(cells=2), tolerance=tolerance, max_samples=most), tmp_path)
    assert (done.solution.status, done.solution.converged) == ("not converged", False)
    assert f"samples would be needed, and max_samples = {most}" in done.solution.message
    assert sum(done.samples.values()) <= min(most, 50_000)
    assert error(done.solution, by_quadrature(corner(cells=2), 5)) < 1.5 * done.solution.error_estimate


def test_a_run_spends_the_samples_that_it_may_before_it_gives_up(tmp_path):
    done = run(on_ladder("undivided", corner(cells=2), tolerance=2e-4, max_samples=30_000), tmp_path)
    assert not done.solution.converged
    assert 29_000 < sum(done.samples.values()) <= 30_000


@pytest.mark.parametrize("ladder", ["bases", "feti"])
def test_nothing_as_large_as_a_subdomain_travels_after_the_set_up(ladder, tmp_path, monkeypatch):
    """A subdomain has 21 by 21 nodes. Large counts of draws are multiples of 32."""
    lengths, seen, work, collect = [], [], Team._work, Crew.collect

    class Looker(pickle.Pickler):
        def persistent_id(self, item):
            lengths.extend(item.shape if isinstance(item, np.ndarray) else [])

    def looked_at(message):
        Looker(io.BytesIO()).dump(message)
        return message

    monkeypatch.setattr(tuning, "SAMPLED_NODES", 60)
    monkeypatch.setattr(tuning, "FEWEST_SAMPLED_NODES", (20, 20))
    monkeypatch.setattr(Team, "_work", lambda self, *orders: looked_at(work(self, *looked_at(orders))))
    monkeypatch.setattr(Crew, "collect", lambda self, carriage: looked_at(collect(self, carriage)))
    case = sepfeti.make_case(on_ladder(ladder, corner(cells=20), tolerance=0.2))
    record = driver.run(case, Processes(), report=lambda *_: seen.append(len(lengths)), output=tmp_path / "result.h5")
    assert record.converged
    assert 21**2 not in lengths[seen[-1] :]
    assert 20 <= max(length for length in lengths[seen[0] : seen[-1]] if length % 32) < 21**2 / 2


def slow_but(first, values):
    return [value if value == first else pytest.param(value, marks=pytest.mark.slow) for value in values]


@pytest.mark.parametrize("seed", slow_but(0, range(5)))
@pytest.mark.parametrize(
    "solver",
    [{}, {"method": "separated"}, *({"method": "sampled", "undivided": own} for own in (False, True))],
    ids=str,
)
def test_a_soft_layer_whose_variance_lies_in_rare_draws(solver, seed):
    data = REPOSITORY / "tests" / "data"
    table = tomllib.loads((data / "seal.toml").read_text()) | {"solver": solver | {"seed": seed}}
    solution, reference = sepfeti.solve(sepfeti.make_case(table)), np.loadtxt(data / "seal.csv", delimiter=",")
    reference = reference[cKDTree(reference[:, :2]).query(solution.points)[1]]
    assert solution.converged
    assert_within_tolerance(solution, (reference[:, 2:4], reference[:, 4:]))


@pytest.mark.parametrize("undivided", [False, True])
def test_four_squares_against_another_assembly(undivided):
    solution = sepfeti.solve(strip.case(value=1, method="sampled", undivided=undivided, tolerance=3e-3))
    assert_within_tolerance(solution, strip.Assembly(solution).statistics(1.0))
