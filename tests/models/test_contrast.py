"""Stiff regions that only far softer ones hold, against the closed forms of a chain of links."""

import numpy as np
import pytest

import sepfeti
from sepfeti.launch.run.methods.prospects import Prospects
from sepfeti.subdomain.undivided import systems

WAYS = {
    "separated": {"method": "separated"},
    "block": {"method": "separated", "local_operator": "block"},
    "bases": {"method": "sampled", "undivided": False},
    "feti": {"method": "sampled", "undivided": False},
    "undivided": {"method": "sampled", "undivided": True},
}


def chain(means, spread, elastic=False, start=0, parts=1, cells=4, **solver):
    """Unit squares in a row, held at `start` and pulled at the far end so that a softest one stretches by about 1."""
    end, pull = len(means), min(means)
    links = [
        {
            "name": f"link{number}",
            "box": [[number, 0], [number + 1, 1]],
            "coefficient": {"kind": "lognormal", "mean": mean, "log_std": spread},
            "parts": parts,
        }
        for number, mean in enumerate(means)
    ]
    return {
        "mesh": {"cells_per_unit": cells},
        "physics": {"kind": "elasticity", "plane": "stress", "poisson": 0} if elastic else {"kind": "diffusion"},
        "region": links,
        "boundary": [
            {"where": "x == 0", "value": [start, 0] if elastic else start},
            {"where": f"x == {end}"} | ({"traction": [pull, 0]} if elastic else {"flux": pull}),
        ],
        "quantity": [{"name": "end", "point": [end, 0.5]} | ({"component": "x"} if elastic else {})],
        "solver": solver,
    }


def solve(table):
    return sepfeti.solve(sepfeti.make_case(table, name="chain"))


def check(way, means, spread, tolerance, monkeypatch, start=0, **options):
    if way == "feti":
        monkeypatch.setattr(Prospects, "tries_bases", False)
    solution = solve(chain(means, spread, start=start, tolerance=tolerance, **options, **WAYS[way]))
    stretches, end = min(means) / np.array(means), solution.quantity("end")
    std = np.linalg.norm(stretches) * np.exp(spread**2) * np.sqrt(np.expm1(spread**2))
    assert solution.converged and not any("PCPG" in note for note in solution.run.notes)
    assert end.mean == pytest.approx(
        start + stretches.sum() * np.exp(spread**2), rel=tolerance, abs=tolerance * std / 10
    )
    assert end.std == pytest.approx(std, rel=tolerance)
    return solution


def check_realisations(solution, means, spread, start=0):
    xi = np.random.default_rng(0).uniform(-3, 3, (4, len(means)))
    exact = start + np.exp(spread**2 / 2 - spread * xi) @ (min(means) / np.array(means))
    np.testing.assert_allclose(solution.evaluate(xi).max(axis=(1, 2)), exact, rtol=1e-5)


@pytest.mark.parametrize("way", ["separated", "block", "bases"])
@pytest.mark.parametrize(
    ("means", "options"),
    [
        ([1e-12, 1], {}),
        ([1, 1e-12], {"start": 1}),
        ([1, 1e12, 1e12], {"parts": 2}),
        ([1e12, 1, 1e12], {"elastic": True, "start": 1, "parts": 2}),
    ],
)
def test_twelve_orders_in_the_local_bases(way, means, options, monkeypatch):
    check(way, means, 0.3, 5e-3, monkeypatch, **options)


@pytest.mark.parametrize("way", ["feti", "undivided"])
@pytest.mark.parametrize(
    ("contrast", "spread", "elastic"),
    [(1e12, 0.3, True), pytest.param(1e6, 2, False, marks=pytest.mark.slow), (1e12, 3, False)],
)
def test_sampling_on_the_mesh(way, contrast, spread, elastic, monkeypatch):
    means = [1, contrast, contrast]
    solution = check(way, means, spread, 0.1, monkeypatch, elastic=elastic, parts=2, cells=2)
    check_realisations(solution, means, spread)


def test_stored_bases_give_exact_realisations(monkeypatch, tmp_path):
    means = [1, 1e12, 1e12]
    check("bases", means, 0.5, 1e-2, monkeypatch, parts=2).save(tmp_path / "chain.h5")
    stored = sepfeti.load(tmp_path / "chain.h5")
    assert stored.run.rungs[0]["name"] == "local bases"
    check_realisations(stored, means, 0.5)


def test_a_body_too_large_to_solve_in_batches(monkeypatch):
    means = [1, 1e13]
    solution = check("undivided", means, 0.3, 0.1, monkeypatch, cells=2)
    monkeypatch.setattr(systems, "BATCHED_UNKNOWNS", (0, 0))
    check_realisations(solution, means, 0.3)


def test_a_stiff_cluster_turns_as_it_does_at_a_modest_contrast():
    def tip(contrast):
        table = chain([1, contrast, contrast], 0.3, elastic=True, parts=2, method="separated")
        table["boundary"][1]["traction"], table["quantity"][0]["component"] = [0, 1], "y"
        end = solve(table).quantity("end")
        return end.mean, end.std

    assert tip(1e13) == pytest.approx(tip(1e5), rel=2e-3)


def test_a_contrast_beyond_the_arithmetic_is_refused_only_where_the_soft_holds_the_stiff(monkeypatch):
    with pytest.raises(sepfeti.InputError, match=r"'link1' is held only through .* contrast"):
        solve(chain([1e-16, 1], 0.3))
    check("separated", [1, 1, 1e-20], 0.3, 5e-3, monkeypatch)


def test_a_contrast_inside_a_region_is_refused_once_rounding_exceeds_the_tolerance():
    def island(contrast):
        table = chain([1], 0.3, cells=10)
        table["region"][0]["coefficient"]["mean"] = f"1 + {contrast} * (x > 0.5)"
        return solve(table).quantity("end")

    assert island(1e9).mean == pytest.approx(np.exp(0.09) / 2, rel=1e-3)
    with pytest.raises(sepfeti.InputError, match="'link0' has a contrast"):
        island(1e13)


def test_rounding_that_would_pass_for_variance_is_refused():
    table = chain([1], 0.3, cells=10)
    table["boundary"][0] = {"where": "x == 0", "convection": {"coefficient": 1e-9, "ambient": 0}}
    with pytest.raises(sepfeti.InputError, match="contrast"):
        solve(table)
