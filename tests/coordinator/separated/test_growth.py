"""Where new terms and polynomials go."""

import numpy as np
import pytest
from support import strip
from support.core import Core

from sepfeti.coordinator import tuning


@pytest.mark.parametrize(("need", "lively"), [([0, 1, 0, 0], [0, 6, 0, 0]), ([4, 0, 0, 1], [4, 0, 0, 2])])
def test_new_terms_have_unit_size_and_zero_mean_in_the_regions_in_need(need, lively):
    core = Core()
    core.growth.add_terms(7, np.array(need, dtype=float))
    factors, weights = core.factors(), core.dense.weights
    assert weights @ factors**2 == pytest.approx(np.ones((4, 7)))
    assert np.sum(np.abs(weights @ factors) < 1e-7, axis=1).tolist() == lively


def test_the_polynomials_left_out_are_together_worth_no_more_than_allowed():
    core = Core().sweep()
    systems = core.sweeps.deterministic_update()
    gains, before = np.concatenate(systems.margin_gains()), core.fields()
    _, second, third, fourth = np.sort(gains)
    assert core.growth.add_polynomials(systems, 1.01 * gains.sum()) == 0
    assert core.growth.add_polynomials(systems, third + second / 2) == pytest.approx(third + fourth, rel=1e-12, abs=0)
    assert [len(own) for own in core.coefficients()] == [4 if gain >= third else 3 for gain in gains]
    assert (core.growth.degree, core.growth.capacity) == (3, 144)
    assert strip.relative(core.fields(), before) < 1e-14


def test_the_first_terms_start_as_one_input_each():
    core = Core()
    core.growth.grow(5, np.ones(4))
    terms, dense = core.factors().prod(axis=0), core.dense
    inputs = dense.xi / np.sqrt(dense.weights @ dense.xi**2)
    assert inputs.T * dense.weights @ terms[:, 1:] == pytest.approx(np.eye(4), abs=1e-3)


def test_interactions_are_a_better_start_than_random_terms(monkeypatch):
    gains = []
    for regions in (4, 5):
        monkeypatch.setattr(tuning, "MANY_REGIONS", regions)
        core = Core()
        list(core.bases.refine(1e-4))
        core.growth.grow(5, np.ones(4))
        for _ in range(4):
            core.sweeps.stochastic_update(core.sweeps.deterministic_update())
        core.sweeps.deterministic_update((1e-14, 1e-14))
        before = core.dense.energy(core.fields())
        core.growth.grow(9, np.ones(4))
        core.sweeps.deterministic_update((1e-14, 1e-14))
        assert core.sweeps.rank == 9
        gains.append(before - core.dense.energy(core.fields()))
    assert gains[0] > 2 * gains[1] > 0
