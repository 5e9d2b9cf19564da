"""Spending samples where they buy most."""

import numpy as np
import pytest
from scipy import optimize

from sepfeti.coordinator.sampled.ladder import allocate


@pytest.mark.parametrize("seed", range(12))
def test_the_allocation_is_the_cheapest_that_an_optimiser_finds(seed):
    generator = np.random.default_rng(seed)
    squares, counts, costs = np.exp(1.5 * generator.standard_normal((3, 4)))
    squares[0] *= seed % 3 > 0
    allowed, prices = generator.uniform(0.2, 0.9) * squares.sum(), costs * counts / (costs @ counts)
    room = {"type": "ineq", "fun": lambda growth: 1 - squares @ (1 / growth) / allowed}
    best = optimize.minimize(prices.dot, np.full(4, 5.0), bounds=[(1, None)] * 4, constraints=room, tol=1e-10)
    growth = allocate(squares, counts, costs, allowed) / counts
    assert growth.min() >= 1
    assert squares @ (1 / growth) == pytest.approx(allowed)
    assert prices @ growth == pytest.approx(best.fun, rel=1e-4)


def test_nothing_is_added_to_counts_that_are_enough():
    counts = np.array([100.0, 10.0])
    assert allocate(np.array([1.0, 2.0]), counts, np.array([1.0, 30.0]), 3.5).tolist() == counts.tolist()
