"""A region's stochastic update, against the energy's slope and Hessian by quadrature."""

import numpy as np
import pytest
from scipy import linalg
from support import strip
from support.core import Core

from sepfeti.coordinator import tuning
from sepfeti.interface.roles import ProposalRole
from sepfeti.subdomain.separated import update


def best_change(core, region, damping):
    """The change of least energy that leaves the first factor alone and is orthogonal to each other, and its gain."""
    own = core.coefficients()[region]
    hessian, slope = core.stochastic_system(region, len(own))
    charge = damping * np.tile(hessian[0, :, 0].diagonal(), len(own))
    hessian, terms = hessian.reshape(own.size, own.size) + np.diag(charge), np.eye(own.shape[1])
    held = [*np.kron(np.eye(len(own)), terms[0]), *((own * term).ravel() for term in terms[1:])]
    free = linalg.null_space(np.array(held))
    change = free @ np.linalg.solve(free.T @ hessian @ free, free.T @ slope.ravel())
    return change.reshape(own.shape), change @ slope.ravel() / 2


@pytest.mark.parametrize(("rank", "parts", "damping"), [(2, 1, 0), (4, 2, 0), (4, 1, 0.5)])
def test_a_proposal_minimises_the_energy_with_all_else_frozen(monkeypatch, rank, parts, damping):
    monkeypatch.setattr(tuning, "TAKEN_ENTRIES", 6)  # so that several subdomains share the products over the regions
    core = Core(parts=parts).sweep(rank)
    systems = core.sweeps.deterministic_update()
    changes, gains = zip(*(best_change(core, region, damping) for region in range(4)))
    wanted = np.array(core.coefficients()) + 0.7 * np.array(changes)
    monkeypatch.setattr(update, "enough", lambda lengths: 1e-16)
    monkeypatch.setattr(update, "MAX_STEPS", 2 * (rank - 1))  # as many as there are unknowns
    proposals = core.sweeps.propose(systems, damping)
    assert proposals.among(core.regions.firsts).ask(ProposalRole.gain) == pytest.approx(gains, rel=1e-5)
    assert core.sweeps.trial(proposals, 0.7) == pytest.approx(core.dense.energy(core.fields(list(wanted))), abs=1e-7)
    norms = proposals.keep(ProposalRole.accept, 0.7).among(core.regions.firsts).fetch()
    assert np.linalg.norm(core.coefficients(), axis=1) == pytest.approx(1)
    assert strip.relative(np.array(core.coefficients()) * np.array(norms)[:, None], wanted) < 1e-5


def test_the_gain_of_the_next_polynomial_is_its_residual_in_the_mean_system():
    core = Core().sweep()
    gains = core.sweeps.deterministic_update().margin_gains()
    for region, [gain] in enumerate(gains):
        hessian, slope = core.stochastic_system(region, 4)
        wanted = slope[3, 1:] @ np.linalg.solve(hessian[0, 1:, 0, 1:], slope[3, 1:]) / 2
        assert gain == pytest.approx(wanted, rel=1e-4, abs=1e-20)
    assert gains[0] > 1e-7
