"""The system between the interface modes, against dense solves."""

import numpy as np
import pytest

from sepfeti.interface.condensed import ModeSystem
from sepfeti.interface.messages import ModeShare


def random_shares(seed, size, draws):
    """Subdomains in a ring with the modes in any order, and one that sees none."""
    generator = np.random.default_rng(seed)
    order = generator.permutation(size)
    numbers = [np.unique(order[(first + np.arange(4)) % size]) for first in range(0, size, 2)] + [order[:0]]
    roots = [generator.standard_normal((len(own), 6, draws)) for own in numbers]
    return numbers, [ModeShare(np.einsum("ijn,kjn->ikn", own, own), own[:, 0] + 1) for own in roots]


@pytest.mark.parametrize(("size", "draws"), [(1, 3), (7, 1), (12, 300), (90, 4)])
def test_the_amplitudes_solve_the_sum_of_the_shares(size, draws):
    numbers, shares = random_shares(size, size, draws)
    matrices, forces = np.zeros((size, size, draws)), np.zeros((size, draws))
    for own, share in zip(numbers, shares):
        matrices[np.ix_(own, own)] += share.stiffness
        forces[own] += share.forces
    wanted = np.linalg.solve(matrices.T, forces.T[:, :, None])[:, :, 0].T
    for own, found in zip(numbers, ModeSystem(numbers).solve(shares), strict=True):
        assert found == pytest.approx(wanted[own], rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("size", [6, 90])
def test_a_draw_that_is_not_positive_definite_spoils_no_other(size):
    numbers, shares = random_shares(0, size, 3)
    good = np.concatenate(ModeSystem(numbers).solve(shares))
    shares[1].stiffness[:, :, 1] *= -1e3
    found = np.concatenate(ModeSystem(numbers).solve(shares))
    assert np.isnan(found[:, 1]).all()
    assert found[:, ::2] == pytest.approx(good[:, ::2])
