"""The choice of a method: what is chosen, what is said, and moving up."""

import re
from pathlib import Path

import pytest
from support.ladders import (
    AS_WHOLE_FIELD,
    MEANS,
    after,
    bar,
    bar_statistics,
    by_quadrature,
    corner,
    error,
    lognormal,
    lognormal_moments,
    run,
)
from support.runs import events, main

import sepfeti
from sepfeti.coordinator import choice, tuning

WHOLE = bar([lognormal(0.3) | AS_WHOLE_FIELD])


@pytest.mark.parametrize(
    ("table", "method", "reason"),
    [
        (corner(cells=2), "separated", "rank of about"),
        (corner(cells=2, rank=2), "separated", "as the case asks"),
        (corner((1.5, 0.3, 0.3), cells=2, tolerance=1e-2), "sampled", "standard deviation 1.5"),
        (WHOLE | {"solver": {"tolerance": 1e-2}}, "sampled", "a field is whole"),
        (bar([1, 2], method="sampled"), "separated", "nothing is random"),
    ],
)
def test_a_run_says_what_it_chose_and_why(table, method, reason, tmp_path):
    done = run(table, tmp_path)
    [said] = done.choices
    assert said["method"] == done.solution.method == method
    assert reason in said["reason"]
    assert done.solution.profile["choice"] == said["reason"]


@pytest.mark.parametrize(("seconds", "method", "reason"), [(1e4, "sampled", "faster"), (1e-6, "separated", "slower")])
def test_a_pilot_decides_by_the_separated_methods_price(seconds, method, reason, tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "separated_seconds", lambda rank, blocks: seconds)
    monkeypatch.setattr(tuning, "CHEAP_SECONDS", 0)
    done = run(corner(cells=2, tolerance=2e-4), tmp_path, after("method"))
    [said] = done.choices
    assert said["method"] == method
    assert re.match(f"a pilot shows .* to be {reason}", said["reason"])


def test_with_nothing_random_the_sampled_method_gives_the_one_solution():
    solution = sepfeti.solve(sepfeti.make_case(bar([1, 2], method="sampled", undivided=True)))
    assert solution.converged
    assert solution.mean().ravel() == pytest.approx(bar_statistics(solution.points, [1, 0.5], [0, 0])[0], abs=1e-7)
    assert not solution.std().any()


def test_a_body_that_fits_no_process_is_solved_by_feti(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "UNDIVIDED_BYTES", 100)
    done = run(bar([lognormal(0.3) | AS_WHOLE_FIELD, 1], tolerance=0.1), tmp_path)
    assert MEANS["feti"] in done.choices[0]["means"]


@pytest.mark.parametrize("undivided", [False, True])
def test_auto_moves_up_when_max_rank_stops_it(undivided, tmp_path):
    done = run(corner(cells=2, max_rank=2, tolerance=3e-3, undivided=undivided), tmp_path)
    assert [said["method"] for said in done.choices] == ["separated", "sampled"]
    assert "max_rank = 2" in done.choices[1]["reason"]
    assert done.solution.converged
    assert error(done.solution, by_quadrature(corner(cells=2), 5)) <= 3e-3


@pytest.mark.parametrize("undivided", [False, True])
def test_auto_moves_up_when_the_rank_runs_away(undivided, tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "separated_seconds", lambda rank, blocks: 1e4 * (rank > 1))
    monkeypatch.setattr(choice, "expected_rank", lambda *_: 1)
    spreads = [0.7] * 4
    done = run(bar(map(lognormal, spreads), 1, tolerance=5e-4, undivided=undivided), tmp_path)
    assert [said["method"] for said in done.choices] == ["separated", "sampled"]
    assert "the rank runs away" in done.choices[1]["reason"]
    assert done.solution.converged
    assert error(done.solution, bar_statistics(done.solution.points, *lognormal_moments(spreads))) <= 5e-4


@pytest.mark.parametrize("solver", [{"tolerance": 1e-10}, {"method": "separated"}])
def test_the_separated_verdict_stands_if_sampling_is_hopeless_or_unwanted(solver, tmp_path):
    found = run(corner(cells=2, max_rank=4, **solver), tmp_path).solution
    assert (found.method, found.status, found.rank) == ("separated", "not converged", 4)
    assert "max_rank = 4" in found.message
    assert error(found, by_quadrature(corner(cells=2), 5)) < 1.5 * found.error_estimate < 0.5


@pytest.mark.parametrize(
    "key", [{"rank": 3}, {"degree": 2}, {"residual_tolerance": 0.1}, {"local_operator": "block"}], ids=str
)
def test_a_key_of_the_separated_method_is_refused_where_it_cannot_serve(key):
    with pytest.raises(sepfeti.InputError, match=f"'{next(iter(key))}' belongs to the separated method"):
        sepfeti.make_case(corner(method="sampled", **key))
    with pytest.raises(sepfeti.InputError, match=r"region 'link-0'.* whole .*'terms'"):
        sepfeti.solve(sepfeti.make_case(WHOLE | {"solver": key}))


@pytest.mark.parametrize("solver", [{"method": "separated"}, {"rank": 2}], ids=str)
def test_the_separated_method_refuses_an_undivided_body(solver):
    with pytest.raises(sepfeti.InputError, match="'undivided' belongs to the sampled method"):
        sepfeti.make_case(corner(undivided=True, **solver))


def test_the_command_shows_the_choice_the_error_and_the_time_left(plate, capsys):
    assert main("run", plate, "--set=solver.method=sampled", "--set=solver.tolerance=3e-4", "--log", "log") == 0
    said, log = capsys.readouterr().out, events(Path("log"))
    rows = [event for event in log if event["event"] == "samples"]
    assert re.search(r"^method: sampled, by solves .* \(as the case asks\)$", said, re.M)
    assert re.search(rf"^ +{rows[0]['samples']:,} +{rows[0]['error_estimate']:.1e} +[\d.]+ +\d+ s$", said, re.M)
    assert f"Converged with {rows[-1]['samples']:,} samples: error estimate {rows[-1]['error_estimate']:.1e}" in said
    assert rows[0]["seconds_left"] > 0 == rows[-1]["seconds_left"]
    assert (log[0]["event"], log[-1]["event"], log[-1]["exit_status"]) == ("start", "end", 0)


def test_the_command_fails_with_the_cause_if_sampling_cannot_get_there(plate, capsys):
    assert main("run", plate, "--set=solver.method=sampled", "--set=solver.tolerance=1e-9") == 3
    said = capsys.readouterr().out
    assert "NOT CONVERGED with" in said
    assert "max_samples" in said
