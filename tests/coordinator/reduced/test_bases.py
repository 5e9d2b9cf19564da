"""The local bases' account of their own error, against dense Galerkin solves."""

import numpy as np
import pytest
from support import strip
from support.core import Core

from sepfeti.coordinator import tuning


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


@pytest.mark.parametrize("spread", [0.05, 0.7, 1.2])
def test_the_safety_factor_follows_the_variance_of_the_logarithm(spread):
    wanted = min(1 + 10 * spread**4, 6)
    assert Core(lognormal(spread)).bases.safety_factor - 1 == pytest.approx(wanted - 1, rel=0.2)


def test_the_safety_factor_multiplies_the_measured_error():
    careful, careless = Core(lognormal(1.2)).bases, Core(lognormal(1.2)).bases
    careless.safety_factor = 1.0
    errors = [next(bases.refine(1e-2))["basis_error"] for bases in (careful, careless)]
    assert errors[0] == pytest.approx(6 * errors[1])
