"""The error estimate, against figures worked by hand and against the true error by quadrature."""

import numpy as np
import pytest
from support.core import Core

from sepfeti.coordinator import tuning
from sepfeti.coordinator.separated.estimate import Estimator, summarise
from sepfeti.interface.messages import ErrorSums

# Four such subdomains have norms 20 and 2, errors of 1 % and 3 % in them, and standard errors of 0.2 % and 0.6 %.
SHARE = ErrorSums(100, 1, 5, mean_error=1e-2, std_error=9e-4, mean_noise=4e-4, std_noise=3.6e-5, energy_error=0.25)


@pytest.mark.parametrize(
    ("basis_error", "safety_factor", "mean", "std"),
    [(0, 1, 0.013, 0.039), (0, 4, 0.016, 0.048), (0.052, 1, 0.0536, 0.065)],
)
def test_the_margin_adds_to_the_measured_error_and_the_bases_in_quadrature(basis_error, safety_factor, mean, std):
    estimate = summarise([SHARE] * 4, [0, 1, 1, 1], 1e-3, basis_error, safety_factor)
    assert (estimate.mean, estimate.std, estimate.error) == pytest.approx((mean, std, std), rel=1e-4)
    assert (estimate.measured, estimate.noise) == pytest.approx((0.03, 0.006 * safety_factor**0.5))
    assert (estimate.energy_error, *estimate.by_region) == pytest.approx((1, 0.25, 0.75))


@pytest.mark.parametrize(("rank", "batches"), [(3, 64), (6, 2)])
def test_the_measured_error_is_the_true_one_within_its_noise(monkeypatch, rank, batches):
    monkeypatch.setattr(tuning, "MOST_BATCHES", batches)
    monkeypatch.setattr(tuning, "CLEAR", np.inf)
    core = Core().sweep(rank, sweeps=3)
    core.sweeps.deterministic_update((1e-14, 1e-14))
    core.bases.error = 0.0
    estimate = Estimator(core.regions, core.bases, core.sweeps)(1e-4)
    dense, copies = core.dense, np.concatenate(core.nodes)
    exact = dense.solve(core)
    found, wanted = (np.array(dense.statistics(fields))[:, copies] for fields in (core.fields(), exact))
    norms = np.linalg.norm(wanted, axis=1)
    errors = np.linalg.norm(found - wanted, axis=1) / norms
    assert (estimate.scales.mean, estimate.scales.std) == pytest.approx(norms, rel=0.02)
    assert abs(estimate.measured - errors.max()) < 2 * estimate.noise < errors.max() / 2
    assert np.all(errors < [estimate.mean, estimate.std])
    assert estimate.energy_error == pytest.approx(dense.strain(core.fields() - exact), rel=0.15)


def test_the_estimator_counts_what_the_bases_say_of_themselves():
    core = Core().sweep(3)
    estimator = Estimator(core.regions, core.bases, core.sweeps)
    core.bases.error, core.bases.safety_factor = 0.0, 1.0
    plain = estimator(10.0)
    core.bases.error, core.bases.safety_factor = 0.5, 4.0
    wary = estimator(10.0)
    assert wary.error == pytest.approx(np.hypot(plain.measured + 3 * plain.noise, 0.5))


@pytest.mark.parametrize("change", ["bases", "aim"])
def test_kept_solves_are_dropped_when_they_no_longer_serve(change):
    core = Core().sweep(3)
    used = Estimator(core.regions, core.bases, core.sweeps)
    used(1e-3 if change == "bases" else 10.0)
    if change == "bases":
        assert len(list(core.bases.refine(1e-3))) > 1
    assert used(1e-3).measured == Estimator(core.regions, core.bases, core.sweeps)(1e-3).measured
