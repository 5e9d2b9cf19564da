"""When the rank loop gives up."""

import math

import numpy as np
import pytest

from sepfeti.coordinator.reduced.sampling import Scales
from sepfeti.coordinator.separated.estimate import ErrorEstimate
from sepfeti.coordinator.separated.plan import Plan
from sepfeti.problem.case.settings import Settings


def run(tolerance, error_at):
    """Follow the plan on a problem with the error `error_at(rank)`. Gives the verdict and the last rank."""
    settings = Settings(tolerance=tolerance)
    plan = Plan.first(settings)
    plan.rank = 20
    while True:
        rank, error = plan.rank, error_at(plan.rank)
        estimate = ErrorEstimate(0.0, error, error, 0.0, error, np.ones(2), Scales(1.0, 1.0, 1.0))
        if verdict := plan.judge(settings, estimate, math.nan, rank, 0.0):
            return verdict, rank


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1.5e-6])
def test_a_tolerance_within_max_rank_is_reached_without_much_to_spare(tolerance):
    verdict, rank = run(tolerance, lambda rank: rank**-2.0)
    assert verdict.converged
    assert tolerance**-0.5 <= rank <= 1.3 * tolerance**-0.5


def test_a_hopeless_tolerance_is_given_up_long_before_max_rank():
    verdict, rank = run(1e-12, lambda rank: rank**-2.0)
    assert (verdict.status, verdict.converged) == ("not converged", False)
    assert "out of reach" in verdict.message
    assert rank < 250


def test_an_error_that_stops_falling_ends_the_run():
    verdict, rank = run(1e-3, lambda rank: 1.1e-3)
    assert not verdict.converged
    assert "no longer" in verdict.message
    assert rank < 50
