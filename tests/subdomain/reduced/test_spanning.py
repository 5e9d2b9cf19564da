"""The fewest blocks give each draw the stiffness that all give."""

from types import SimpleNamespace

import numpy as np
import pytest

from sepfeti.interface.messages import Blocks, Draws
from sepfeti.subdomain.reduced.spanning import with_fewest_blocks


@pytest.mark.parametrize(("rank", "blocks"), [(0, 31), (7, 8), (30, 30)])
def test_each_entry_of_each_draws_stiffness_is_kept_whatever_its_units(rank, blocks):
    rng, units = np.random.default_rng(0), 10.0 ** np.arange(-8, 10, 2)
    terms = np.tensordot(rng.standard_normal((30, rank)), rng.standard_normal((rank, 9, 9)), 1)
    terms[3], terms[5] = 0, 1e-9 * terms[5]
    stiffness = np.concatenate([[np.eye(9)], terms + terms.transpose(0, 2, 1)])
    values = np.vstack([np.ones(40), rng.standard_normal((30, 40))])
    basis = SimpleNamespace(blocks=Blocks(stiffness * np.outer(units, units), np.ones((1, 9))), modes=0, bubbles=0)
    basis, draws = with_fewest_blocks(basis, Draws(np.zeros((40, 1)), values, values[:1], values[0]))
    found = np.tensordot(draws.stiffness_terms, basis.blocks.stiffness, (0, 0)) / np.outer(units, units)
    assert len(basis.blocks.stiffness) == blocks
    np.testing.assert_allclose(found, np.tensordot(values, stiffness, (0, 0)), atol=1e-10)
