"""Checkpoints and resuming, on every ladder and across the move between the methods."""

from functools import cache

import pytest
from support.ladders import LADDERS, TOLERANCES, after, by_quadrature, corner, difference, error, on_ladder, run

from sepfeti.coordinator import tuning

WIDE = (0.9, 0.4, 0.2)
every_ladder = pytest.mark.parametrize("ladder", LADDERS)


@pytest.fixture(autouse=True)
def few_first_draws(monkeypatch):
    """So that a run takes several rounds and still ends soon."""
    monkeypatch.setattr(tuning, "MOST_FIRST_DRAWS", 256)


@cache
def exact(spreads=(0.3, 0.4, 0.2)):
    return by_quadrature(corner(spreads), 8 if spreads == WIDE else 5)


def assert_meets_its_tolerance(solution, reference):
    assert solution.converged
    assert error(solution, reference) <= solution.case.solver.tolerance


@every_ladder
@pytest.mark.parametrize(
    "table", [corner(), pytest.param(corner(WIDE), marks=pytest.mark.slow)], ids=["narrow", "wide"]
)
def test_a_run_stopped_twice_while_sampling_ends_as_an_unbroken_one(ladder, table, tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "STEP_SECONDS", 1e-9)
    first = run(on_ladder(ladder, table), tmp_path, after("samples")).solution.history[0]["error_estimate"]
    table = on_ladder(ladder, table, tolerance=first / 2)
    unbroken, stopped = run(table, tmp_path / "unbroken"), run(table, tmp_path, after("samples"))
    assert (stopped.solution.status, stopped.solution.converged) == ("checkpoint", False)
    again = run(table, tmp_path, lambda events: events[-1]["event"] != "method", stopped.path)
    assert sum(stopped.samples.values()) < sum(again.samples.values()) <= sum(unbroken.samples.values())
    resumed = run(table, tmp_path, resume=again.path)
    assert resumed.samples == unbroken.samples
    assert difference(resumed.solution, unbroken.solution) < 1e-6 * first
    assert resumed.solution.error_estimate == pytest.approx(unbroken.solution.error_estimate, rel=1e-4)


@every_ladder
def test_a_run_can_stop_before_it_has_any_estimate(ladder, tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "LONGEST_PILOT", 0)
    monkeypatch.setattr(tuning, "STEP_SECONDS", 1e-9)
    monkeypatch.setattr(tuning, "DEALT_NUMBERS", 1e3)
    table = on_ladder(ladder, corner(), tolerance=5e-2)
    stopped = run(table, tmp_path, after("sampling"))
    assert (stopped.solution.status, stopped.solution.history) == ("checkpoint", [])
    assert difference(run(table, tmp_path, resume=stopped.path).solution, run(table, tmp_path).solution) < 1e-7


def test_a_run_stopped_while_the_bases_grow_keeps_them(tmp_path):
    table = on_ladder("bases", corner(), tolerance=1e-3)
    stopped = run(table, tmp_path, after("basis"))
    assert stopped.solution.status == "checkpoint"
    resumed, unbroken = run(table, tmp_path, resume=stopped.path), run(table, tmp_path)
    rounds = [[row["round"] for row in own.events if row["event"] == "basis"] for own in (stopped, resumed)]
    assert rounds[1][0] == rounds[0][-1] + 1
    assert difference(resumed.solution, unbroken.solution) < 1e-4
    assert_meets_its_tolerance(resumed.solution, exact())


@pytest.mark.parametrize(
    "solver",
    [
        {"method": "sampled", "undivided": False},
        pytest.param({"method": "separated"}, marks=pytest.mark.slow),
        pytest.param({"max_rank": 2, "undivided": False}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_runs_of_one_step_each_finish_also_where_the_tails_are_proved(solver, tmp_path):
    table, done = corner(WIDE, tolerance=1e-2, **solver), None
    for _ in range(60):
        done = run(table, tmp_path, lambda events: True, done and done.path)
        if done.solution.status != "checkpoint":
            break
    assert_meets_its_tolerance(done.solution, exact(WIDE))


@pytest.mark.parametrize("undivided", [False, True])
def test_a_run_that_has_moved_up_stays_there(undivided, tmp_path):
    table = corner(max_rank=2, undivided=undivided)
    stopped = run(table, tmp_path, after("samples"))
    assert (stopped.solution.status, stopped.solution.method) == ("checkpoint", "sampled")
    resumed, unbroken = run(table, tmp_path, resume=stopped.path), run(table, tmp_path)
    assert {"sweep", "rank", "basis"}.isdisjoint(row["event"] for row in resumed.events)
    assert difference(resumed.solution, unbroken.solution) < 1e-8
    assert len(resumed.solution.history) == len(unbroken.solution.history)


@every_ladder
def test_a_finished_result_is_sampled_again_only_for_a_tighter_tolerance(ladder, tmp_path):
    table = on_ladder(ladder, corner(), tolerance=3 * TOLERANCES[ladder])
    first = run(table, tmp_path)
    same = run(table, tmp_path, resume=first.path)
    assert [row["event"] for row in same.events] == ["start", "note"]
    assert (difference(same.solution, first.solution), same.samples) == (0, first.samples)
    xi = first.solution.sample_inputs(2)
    assert same.solution.evaluate(xi) == pytest.approx(first.solution.evaluate(xi))
    tighter = run(on_ladder(ladder, corner(), tolerance=first.solution.error_estimate / 2), tmp_path, resume=same.path)
    assert_meets_its_tolerance(tighter.solution, exact())
    counts = [row["samples"] for row in tighter.solution.history]
    assert counts == sorted(set(counts))


@pytest.mark.parametrize(
    ("ladder", "change", "kept"),
    [
        ("undivided", {"tolerance": 7e-4}, True),
        ("bases", {"max_samples": 10**6}, True),
        ("bases", {"seed": 1}, False),
        ("undivided", {"method": "separated", "undivided": False}, False),
    ],
)
def test_samples_are_kept_if_they_serve_the_new_settings(ladder, change, kept, tmp_path):
    table = on_ladder(ladder, corner(), tolerance=1e-3)
    stopped = run(table, tmp_path, after("samples"))
    resumed = run(table | {"solver": table["solver"] | change}, tmp_path, resume=stopped.path).solution
    assert any("afresh" in note for note in resumed.notes) != kept
    assert (resumed.history[0]["seconds"] == stopped.solution.history[0]["seconds"]) == kept
    assert_meets_its_tolerance(resumed, exact())


@pytest.mark.parametrize(("ladder", "finished"), [("bases", True), *((ladder, False) for ladder in LADDERS)])
def test_sampling_can_take_over_from_a_stored_separated_run(ladder, finished, tmp_path, monkeypatch):
    monkeypatch.setattr("sepfeti.launch.run.methods.prospects.Prospects.tries_bases", ladder == "bases")
    stored = run(corner(tolerance=1e-2), tmp_path, after("never" if finished else "sweep", 2))
    solver = {"method": "sampled", "undivided": ladder == "undivided", "tolerance": TOLERANCES[ladder]}
    resumed = run(corner(**solver), tmp_path, resume=stored.path).solution
    assert resumed.method == "sampled"
    assert_meets_its_tolerance(resumed, exact())
