"""The sampled method's draws, and how they enter the replicates' sums."""

import itertools

import numpy as np
import pytest
from scipy.special import ndtr

from sepfeti.interface.points import REPLICATES, Design, Span, Weighting, completed
from sepfeti.interface.tilt import Tilt

TILT = Tilt(np.array([0]), np.array([1.0]), np.full((1, 5), 0.2))


def design(seed=0, even=(0, 1), tilt=None):
    """A normal, a uniform and another normal input."""
    uniform = np.array([False, True, False])
    return Design(seed, np.array([0, 2, 5]), uniform, np.array(even, dtype=int), tilt or TILT.none())


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("even", [(), (0, 1, 2)])
@pytest.mark.parametrize("tilt", [None, TILT])
def test_the_replicates_are_unbiased_and_independent(tilt, even, mirrored):
    averages, rounds, seeds = [], 4, 150
    for seed in range(seeds):
        points = design(seed, even, tilt).draw(1, Span(0, rounds * REPLICATES), mirrored)
        values = np.exp(points.xi[:, 0] / 2) * (points.xi[:, 1] ** 2 + points.xi[:, 2] ** 2)
        averages.append(Weighting.of(points).by_replicate(values[None])[0] / rounds)
    errors = np.array(averages) - np.exp(1 / 8) * 4 / 3
    standard_error = errors.std() / np.sqrt(REPLICATES)
    assert abs(errors.mean()) < 3.5 * standard_error / np.sqrt(seeds)
    # Any error that the replicates had in common would show in their average and not in their scatter.
    assert errors.mean(axis=1).std() == pytest.approx(standard_error, rel=0.2)


def test_each_replicate_of_even_points_has_one_in_every_stratum():
    scores = design().draw(0, Span(0, 64 * REPLICATES)).scores.reshape(64, REPLICATES, 3)
    strata = np.sort((64 * ndtr(scores)).astype(int), axis=0)
    assert (strata == np.arange(64)[:, None, None]).all(axis=(0, 1)).tolist() == [True, True, False]


@pytest.mark.parametrize("cuts", [(0, 8, 16, 32, 96, 256), (0, 128, 160, 256)])
def test_even_points_do_not_depend_on_how_or_in_which_order_the_spans_are_cut(cuts):
    spans = [Span(start, end - start) for start, end in itertools.pairwise(cuts)]
    parts = [design().draw(3, span).xi for span in reversed(spans)]
    assert np.array_equal(np.vstack(parts[::-1])[:, :2], design().draw(3, Span(0, 256)).xi[:, :2])


def test_a_span_has_the_same_draws_wherever_it_is_drawn_and_shares_none():
    def draws(seed, stream, start):
        return design(seed).draw(stream, Span(start, 64)).xi

    assert np.array_equal(draws(0, 1, 64), draws(0, 1, 64))
    for other in (draws(1, 1, 64), draws(0, 2, 64), draws(0, 1, 0)):
        assert not np.isin(other, draws(0, 1, 64)).any()


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("span", [Span(0, 32), Span(64, 96), Span(40, 8), Span(31, 1)])
def test_a_draw_counts_for_the_replicate_of_its_number(span, mirrored):
    points = design(tilt=TILT).draw(0, span, mirrored)
    wanted, weighting = np.zeros((REPLICATES, 3)), Weighting.of(points)
    numbers = np.tile(span.start + np.arange(span.size), 1 + mirrored)
    np.add.at(wanted, numbers % REPLICATES, points.weights[:, None] * points.xi / (1 + mirrored))
    assert weighting.by_replicate(points.xi.T) == pytest.approx(wanted.T)
    assert weighting.times(-1).by_replicate(points.xi.T) == pytest.approx(-wanted.T)
    if mirrored:
        assert weighting.folded().totals() == pytest.approx(weighting.totals())


def test_the_inputs_that_are_not_led_are_standard_normal_and_mirrored_too():
    points = design().draw(0, Span(0, 4096), mirrored=True)
    xi = design().inputs(points, np.array([1, 2, 3, 5]))
    assert np.array_equal(xi[:, [1, 3]], points.xi[:, 1:])
    assert np.array_equal(xi[:4096], -xi[4096:])
    assert np.cov(xi.T) == pytest.approx(np.diag([1, 1 / 3, 1, 1]), abs=0.07)
    regions = [completed(points.xi, np.arange(3), 4, [*points.seed, region], False)[:, 3] for region in range(2)]
    assert abs(np.corrcoef(regions)[0, 1]) < 0.05
