"""What `sepfeti check` expects of a run, against what runs then do."""

import pytest
from support.bodies import box_table

import sepfeti
from sepfeti.launch.check.forecast import MEANS
from sepfeti.launch.check.inspection import inspect_case
from sepfeti.launch.check.sizing import estimate
from sepfeti.subdomain.random import lognormal

ONE = {"kind": "lognormal", "log_mean": 0, "log_std": 0.3}
ROUGH = ONE | {"covariance": "exponential", "length": 0.3}
WILD = ONE | {"log_std": 2, "covariance": "gaussian", "length": 0.55, "terms": 5}


def case(coefficient, solver, cells=4, **region):
    return sepfeti.make_case(box_table(cells, coefficient=coefficient, source=1, **region) | {"solver": solver})


def report(*arguments, **more):
    return "\n".join(inspect_case(case(*arguments, **more)))


@pytest.mark.parametrize(
    ("coefficient", "solver", "course"),
    [
        (1, {"method": "sampled"}, "separated"),
        (ONE, {}, "separated"),
        (ONE, {"method": "sampled", "undivided": False}, "bases"),
        (ONE, {"method": "sampled", "undivided": True}, "undivided"),
        (ONE | {"log_std": 1.4}, {}, "undivided"),
        (ROUGH, {}, "undivided"),
        (ROUGH, {"undivided": False}, "feti"),
    ],
)
def test_a_run_goes_the_expected_way_for_the_expected_reason(coefficient, solver, course):
    made = case(coefficient, solver | {"tolerance": 0.2}, parts=2)
    expected, solution = estimate(made).forecast, sepfeti.solve(made)
    assert course in expected.courses and solution.profile["means"] == MEANS.get(course, "")
    assert (expected.method, expected.reason) == (solution.method, solution.profile["choice"])
    assert (estimate(made).processes > 3) == (course in ("bases", "undivided"))


def test_many_regions_are_left_to_a_pilot_and_sized_for_sampling():
    tiles = {"box": [[0, 0], [16, 16]], "tiles": [16, 16], "cells": 1}
    assert "a pilot will choose" in (text := report(ONE, {}, **tiles)) and "probably sampled" in text
    assert estimate(case(ONE, {}, **tiles)).memory(1) < 1e9 < estimate(case(ONE, {"rank": 1000}, **tiles)).memory(1)


def test_a_tolerance_that_no_sampling_reaches_points_to_the_separated_method():
    assert "probably separated" in report(ONE | {"log_std": 1}, {"tolerance": 1e-6})


def test_a_poor_sum_of_exponentials_is_noted_for_the_separated_method_only(monkeypatch):
    monkeypatch.setattr(lognormal, "MAX_ANCHORS", 3)
    for solver, noted in (({"rank": 1, "degree": 1}, True), ({"max_samples": 1024}, False)):
        solver = solver | {"tolerance": 0.1}
        assert ("exponentials" in report(WILD, solver)) == noted
        assert any("exponentials" in note for note in sepfeti.solve(case(WILD, solver)).notes) == noted


def test_a_whole_field_that_is_less_exact_than_the_tolerance_says_so():
    assert "covariance is met only" not in report(ROUGH, {"tolerance": 1e-2}, 22)
    assert "ABOVE the tolerance 1e-07" in report(ROUGH, {"tolerance": 1e-7}, 22)
