"""Batched elimination against dense solves, on random patterns."""

import numpy as np
import pytest
from scipy import sparse

from sepfeti.interface.banded import narrowest
from sepfeti.subdomain.undivided import ordering
from sepfeti.subdomain.undivided.elimination import Elimination


def orders(pattern, nodes):
    """A band alone, a band after one round, and rounds alone."""
    rounds = list(ordering._rounds(pattern, nodes))
    left = np.sort(rounds[0][1].indices)
    return [
        ordering.Order([], *narrowest(pattern, None)),
        ordering.Order(rounds[0][0], left, max(len(left) - 1, 0)),
        ordering.Order([stack for stacks, _, _ in rounds for stack in stacks], np.zeros(0, int), 0),
    ]


@pytest.mark.parametrize("seed", range(12))
def test_every_order_solves_and_a_bad_system_spoils_no_other(seed):
    rng = np.random.default_rng(seed)
    count, components = rng.integers(1, 60), rng.integers(1, 4)
    links = rng.random((count, count)) < rng.uniform(0, 4) / count
    mask, size = (
        np.kron(links | links.T | np.eye(count, dtype=bool), np.ones((components,) * 2, bool)),
        count * components,
    )
    matrices = rng.normal(size=(5, size, size)) * mask
    matrices += matrices.transpose(0, 2, 1).copy()
    matrices += np.eye(size) * (1 + np.abs(matrices).sum(axis=2, keepdims=True))
    matrices[2] *= -1
    loads, (rows, columns), good = rng.normal(size=(5, size, 1)), np.nonzero(np.triu(mask)), [0, 1, 3, 4]
    entries = np.hstack([matrices[:, rows, columns], loads[..., 0]]).T
    places = np.append(rows, np.arange(size)), np.append(columns, np.full(size, size))
    for order in orders(sparse.csr_matrix(mask), np.arange(size) // components):
        solutions, weakest = Elimination(size, *places, order).solve(entries)
        np.testing.assert_allclose(solutions.T[good], np.linalg.solve(matrices, loads)[good, :, 0], atol=1e-12)
        assert weakest[2] == 0 and weakest[good].min() > 0.1
