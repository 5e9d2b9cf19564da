"""The rungs of the undivided body, against dense solves."""

import numpy as np
import pytest
from support.ladders import bar, lognormal
from support.whole_bodies import dense_solve, mesh_parts, undivided

from sepfeti.coordinator.sampled.tails import first_design
from sepfeti.interface.points import Span
from sepfeti.problem.case.casefile import make_case
from sepfeti.subdomain.undivided.replica import Replica

COEFFICIENTS = [lognormal("0.8 * cos(4 * x * y)"), {"kind": "affine", "mean": 1, "scale": "0.8 * y"}]
SPANS = [Span(0, 32), Span(32, 4)]


@pytest.fixture(scope="module")
def parts():
    parts = mesh_parts(make_case(bar(COEFFICIENTS, 8, {"value": "1 + y"})))
    parts.replica = Replica(undivided(parts))
    parts.nodes, parts.finest = np.array([[3, 50, 100], [1.0, 4.0, 9.0]]), len(parts.replica.levels) - 1
    return parts


def design(spread):
    return first_design(0, np.arange(2), np.array([False, True]), np.full(2, spread), np.full(2, spread))


def deviations(parts, xi):
    """Those of the second subdomain, (n, draws)."""
    return np.array([dense_solve(parts, own)[0][1] - parts.replica.centres()[1] for own in xi]).T


def second(parts, everywhere):
    """The second subdomain's share."""
    return np.split(everywhere, np.cumsum([len(problem.dofs) for problem in parts.problems]), axis=-1)[1]


def dense_sums(parts, own, mirrored):
    """Of the deviations and of their squares."""
    points = [own.draw(5, span, mirrored) for span in SPANS]
    xi, weights = np.vstack([each.xi for each in points]), np.hstack([each.weights for each in points])
    values = deviations(parts, xi)
    return np.array([values, values**2]) @ weights / (1 + mirrored)


@pytest.mark.parametrize("spread", [0.1, 0.8])
def test_a_controlled_rung_sums_mirrored_solves_and_a_linear_response_whose_variance_it_knows(parts, spread):
    rung = parts.replica.rung(parts.finest, None, True, parts.nodes, design(spread), 5)
    rung.add(SPANS)
    assert second(parts, rung.everywhere())[:2] == pytest.approx(dense_sums(parts, design(spread), True), abs=1e-6)

    rung = parts.replica.rung(parts.finest, None, True, parts.nodes, design(spread), 5)
    rung.add([Span(0, 2048)])
    assert second(parts, rung.known_everywhere()) == pytest.approx(second(parts, rung.everywhere())[2] / 2048, rel=0.01)
    assert rung.known_at_nodes() == pytest.approx(rung.at_nodes()[2].sum(axis=1) / 2048, rel=0.01)
    nudges = 1e-3 * np.diag([1, 3**-0.5])
    slopes = (deviations(parts, nudges) - deviations(parts, -nudges)) / 2e-3
    assert second(parts, rung.known_everywhere()) == pytest.approx(np.sum(slopes**2, axis=1), rel=0.15)


def test_the_rungs_of_all_levels_at_the_same_draws_sum_to_the_mesh(parts):
    numbers, own = range(parts.finest + 1), design(0.8)
    rungs = [parts.replica.rung(*pair, False, parts.nodes, own, 5) for pair in zip(numbers, [None, *numbers])]
    for rung in rungs:
        rung.add(SPANS)
    wanted = dense_sums(parts, own, False)
    assert second(parts, rungs[0].everywhere())[:2] != pytest.approx(wanted, abs=1e-3)
    assert sum(second(parts, rung.everywhere()) for rung in rungs)[:2] == pytest.approx(wanted, abs=1e-6)

    # At the sampled nodes, with their weights, and then the reaction.
    points = [own.draw(5, span) for span in SPANS]
    whole = np.zeros(parts.replica.body.size + 1)
    for xi, weight in zip(np.vstack([each.xi for each in points]), np.hstack([each.weights for each in points])):
        fields, reaction = dense_solve(parts, xi)
        values = np.full(len(whole), reaction)
        for rows, field in zip(parts.replica.body.rows, fields):
            values[rows[rows >= 0]] = field[rows >= 0]
        whole += weight * values
    totals = sum(each.weights.sum() for each in points)
    found = sum(rung.at_nodes()[0].sum(axis=1) for rung in rungs) + totals * parts.replica.centre_at_nodes(parts.nodes)
    assert found == pytest.approx(whole[[3, 50, 100, -1]] * [1, 2, 3, 1], rel=1e-6)
