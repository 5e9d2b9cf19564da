"""The importance density, against quadrature and closed forms."""

import numpy as np
import pytest
from scipy.special import ndtr

from sepfeti.interface.tilt import SHIFTS, Tilt

GRID = np.linspace(-9, 9, 400_001)
MASSES = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()
SHARES = np.array([0.4, 0.05, 0.1, 0.15, 0.3])


def moved(reach):
    scores = np.column_stack([GRID, GRID])
    weights = Tilt(np.array([1]), np.array([reach]), SHARES[None]).apply(scores)
    assert np.array_equal(scores[:, 0], GRID)
    return scores[:, 1], weights


@pytest.mark.parametrize("reach", [0.3, 1.0, 3.0])
@pytest.mark.parametrize("power", [0, 1, -2, 2])
def test_the_weights_give_back_the_normals_moments(reach, power):
    scores, weights = moved(reach)
    assert MASSES @ (weights * np.exp(power * reach * scores)) == pytest.approx(
        np.exp((power * reach) ** 2 / 2), rel=1e-4
    )


@pytest.mark.parametrize("reach", [0.5, 2.0])
def test_the_draws_keep_their_order_and_follow_the_mixture(reach):
    scores, _ = moved(reach)
    assert (np.diff(scores) > 0).all()
    assert np.abs(ndtr(scores[:, None] - reach * SHIFTS) @ SHARES - ndtr(GRID)).max() < 1e-4


def test_the_weights_of_several_inputs_are_the_ratio_of_the_densities():
    tilt = Tilt(np.array([0, 2]), np.array([0.7, 1.5]), np.array([SHARES, SHARES[::-1]]))
    scores = np.random.default_rng(0).standard_normal((200, 3))
    weights, own = tilt.apply(scores), scores[:, tilt.columns, None]
    ratios = np.exp((own**2 - (own - np.outer(tilt.reach, SHIFTS)) ** 2) / 2)
    assert tilt.likelihoods(scores) == pytest.approx(ratios.transpose(1, 2, 0))
    assert weights == pytest.approx(1 / (ratios * tilt.shares).sum(axis=2).prod(axis=1), rel=0.1)
