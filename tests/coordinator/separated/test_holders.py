"""Sharing the stochastic update changes who does it, and nothing else."""

import numpy as np
import pytest
from support import strip

import sepfeti
from sepfeti.coordinator import tuning
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated.holders import Holders
from sepfeti.subdomain.separated.update import Proposal

FIELD = {"covariance": "gaussian", "length": 1, "terms": 3}
COEFFICIENTS = [
    {"kind": "lognormal", "log_mean": 0, "log_std": 0.3, **FIELD},
    {"kind": "affine", "distribution": "uniform", "mean": 2, "scale": 0.5, **FIELD},
    3,
    1,
]
SOURCES = [{"kind": "affine", "distribution": "uniform", "mean": 1, "modes": ["x"]}, 1, 1, 1]


@pytest.mark.parametrize("terms", [0, 1, 5, 107])
@pytest.mark.parametrize("parts", [1, 3, 128])
def test_every_term_has_one_holder_and_the_shares_are_even(parts, terms):
    holders = Holders(Regions([0, *[1] * parts], [1, 1]), [4, terms])
    shares = np.diff(holders.deals[1].bounds)
    assert holders.all == list(range(1 + len(shares)))
    assert holders.sharing == (holders.all[1:] if len(shares) > 1 else [])
    assert shares.sum() == terms
    assert shares.max() == np.ceil(terms / min(parts, tuning.MOST_HOLDERS))


def test_shared_work_gives_what_one_holder_and_one_taker_give(monkeypatch):
    case, steps, lead = strip.case(4, 1, COEFFICIENTS, 3, SOURCES, tolerance=3e-3), [], Proposal.lead
    monkeypatch.setattr(Proposal, "lead", lambda self, responses: steps.append(len(responses)) or lead(self, responses))
    monkeypatch.setattr(tuning, "TAKEN_ENTRIES", 30)
    shared = sepfeti.solve(case)
    assert max(steps) == 3
    monkeypatch.setattr(tuning, "TAKEN_ENTRIES", 10**9)
    monkeypatch.setattr(tuning, "MOST_HOLDERS", 1)
    alone = sepfeti.solve(case)
    assert shared.converged
    assert shared.energy == pytest.approx(alone.energy, rel=1e-10)
    assert shared.error_estimate == pytest.approx(alone.error_estimate, rel=1e-4)
    assert strip.relative(shared.std(), alone.std()) < 1e-8
