"""The local bases' account of their own error, against dense Galerkin solves."""

import numpy as np
import pytest
from support import strip
from support.core import Core

from sepfeti.coordinator import tuning
from sepfeti.coordinator.reduced.bases import round_error
from sepfeti.coordinator.reduced.sampling import Scales
from sepfeti.interface.messages import ErrorSums


def true_error(core):
    dense = core.dense
    return max(map(strip.relative, dense.statistics(dense.solve(core)), dense.statistics(dense.solve())))


def lognormal(spread):
    return [{"kind": "lognormal", "log_mean": 0, "log_std": spread}, 5, 3, 0.5]


def test_the_first_bases_span_the_mean_solution():
    core = Core()
    dense, span = core.dense, core.span()
    free, forces = dense.free, dense.weights @ dense.loads - dense.mean_matrix @ dense.lift
    exact = np.linalg.solve(dense.mean_matrix[np.ix_(free, free)], forces[free])
    # The bases' own lift is smooth, so it differs from the dense one inside.
    exact -= core.lift()[free]
    assert span.shape[1] < 20
    assert strip.relative(span[free] @ np.linalg.lstsq(span[free], exact, rcond=None)[0], exact) < 1e-9


@pytest.mark.parametrize("aim", [3e-2, 3e-3])
def test_refined_bases_are_as_good_as_they_claim_without_spanning_the_mesh(aim):
    core = Core()
    assert true_error(core) > aim
    rows = list(core.bases.refine(aim))
    assert true_error(core) <= rows[-1]["basis_error"] <= tuning.BASIS_SHARE * aim
    assert core.span().shape[1] < core.dense.free.sum()


def test_a_large_mesh_is_spared_a_round_that_would_gain_little_and_reports_what_is_left(monkeypatch):
    aim = next(Core().bases.refine(1.0))["basis_error"] / np.mean([tuning.BASIS_SHARE, tuning.LARGE_SHARE])
    assert len(list(Core().bases.refine(aim))) > 1
    monkeypatch.setattr(tuning, "LARGE_MESH", 0)
    core = Core()
    (row,) = core.bases.refine(aim)
    assert true_error(core) <= row["basis_error"] <= tuning.LARGE_SHARE * aim


@pytest.mark.parametrize("spread", [0.05, 0.7, 1.2])
def test_the_safety_factor_follows_the_variance_of_the_logarithm(spread):
    wanted = min(1 + 10 * spread**4, 6)
    assert Core(lognormal(spread)).bases.safety_factor - 1 == pytest.approx(wanted - 1, rel=0.2)


def test_the_safety_factor_multiplies_the_measured_error():
    careful, careless = Core(lognormal(1.2)).bases, Core(lognormal(1.2)).bases
    careless.safety_factor = 1.0
    errors = [next(bases.refine(1e-2))["basis_error"] for bases in (careful, careless)]
    assert errors[0] == pytest.approx(6 * errors[1])


@pytest.mark.parametrize(("mean", "first_order"), [(100, 0.25), (10, 0.5)])
def test_a_rounds_error_has_the_worse_statistic_with_its_noise_and_the_energy(mean, first_order):
    sums = ErrorSums(0, 0, 0, mean_error=9, mean_noise=16, std_error=0.09, std_noise=0.16, energy_error=-1)
    wanted = tuning.FIRST_ORDER * first_order + tuning.SECOND_ORDER / 8
    assert round_error(sums, Scales(mean, std=2, energy=8)) == pytest.approx(wanted)


def test_every_round_measures_with_fresh_draws():
    bases, errors = Core().bases, []
    for _ in range(3):
        bases.error = np.inf
        [row] = bases.refine(100.0)  # any basis will do, so it stays as it is
        errors.append(row["basis_error"])
    assert np.abs(np.diff(errors)).min() > 1e-3 * errors[0]
