"""A region's stochastic update, against the energy's slope and Hessian by quadrature."""

import numpy as np
import pytest
from scipy import linalg
from support import strip
from support.core import Core

from sepfeti.coordinator.separated import products
from sepfeti.interface.remote import each
from sepfeti.interface.roles import ProposalRole, UpdateRole
from sepfeti.subdomain.separated import update


def propose(systems, damping=0.0):
    return systems.local.keep(UpdateRole.propose, each(systems.others), each(systems.couplings()), damping)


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


@pytest.mark.parametrize(("parts", "damping"), [(1, 0), (2, 0), (1, 0.5)])
def test_a_proposal_minimises_the_energy_with_all_else_frozen(monkeypatch, parts, damping):
    core = Core(parts=parts).sweep()
    systems = core.sweeps.deterministic_update()
    changes, gains = zip(*(best_change(core, region, damping) for region in range(4)))
    wanted = np.array(core.coefficients()) + 0.7 * np.array(changes)
    monkeypatch.setattr(update, "enough", lambda lengths: 1e-16)
    monkeypatch.setattr(update, "MAX_STEPS", 6)  # as many as there are unknowns
    proposals = propose(systems, damping)
    assert proposals.ask(ProposalRole.gain) == pytest.approx(gains, rel=1e-5)
    energy, _ = products.energy(*zip(*proposals.ask(ProposalRole.trial, 0.7)))
    assert energy == pytest.approx(core.dense.energy(core.fields(list(wanted))), abs=1e-7)
    _, norms = zip(*proposals.ask(ProposalRole.accept, 0.7))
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
