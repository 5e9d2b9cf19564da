"""A subdomain's half of the deterministic update, against dense matrices at the points of a quadrature."""

import numpy as np
import pytest
from scipy import linalg
from support import strip
from support.core import Core, inputs

from sepfeti.coordinator.reduced.descent import descend
from sepfeti.interface.remote import each
from sepfeti.interface.roles import DescentRole, SpatialRole


def residuals(matrices, loads, fields):
    return loads - np.einsum("qij,qj->qi", matrices, fields)


def test_the_first_step_is_the_mean_stiffness_answer_to_the_residual():
    core = Core().sweep()
    dense, sweeps, span, terms = core.dense, core.sweeps, core.span(), core.factors().prod(axis=0)
    gram = terms.T * dense.weights @ terms
    descent = sweeps.spatial.keep(SpatialRole.descent, sweeps.weights().here, gram, np.linalg.inv(gram))
    step = next(descend(descent, core.bases.modes, np.linalg.inv(gram)))

    residual = residuals(dense.matrices, dense.loads, core.fields()).T * dense.weights @ terms
    direction = span @ np.linalg.solve(span.T @ dense.mean_matrix @ span, span.T @ residual) @ np.linalg.inv(gram)
    length = np.vdot(direction, residual) / (2 * dense.strain(terms @ direction.T))
    move = length * terms @ direction.T
    assert step.length == pytest.approx([length])
    assert step.gain == pytest.approx([dense.energy(core.fields()) - dense.energy(core.fields() + move)])
    assert step.size == pytest.approx([dense.weights @ np.sum(move[:, np.concatenate(core.nodes)] ** 2, axis=1)])
    for relaxation in (1.0, 1.5):
        change = core.on_mesh(descent.ask(DescentRole.solution, relaxation)) - core.spatial()
        assert strip.relative(change, relaxation * length * direction) < 1e-6


def test_interface_forces_balance_each_squares_own_residual():
    core = Core().sweep(aim=1e-9)
    core.sweeps.deterministic_update((1e-24, 1e-24))
    dense, terms = core.dense, core.factors().prod(axis=0)
    weighted = dense.weights[:, None] * terms
    for square, forces in enumerate(core.sweeps.interface_forces().fetch()):
        own = residuals(*dense.at(dense.xi, [square]), core.fields())[:, core.boundaries[square]]
        assert strip.relative(forces @ terms.T @ weighted, -own.T @ weighted) < 1e-7


def test_across_the_modes_the_forces_are_the_residual_on_the_mesh():
    core = Core().sweep(aim=100.0)  # the bases stay as small as they start
    dense, spatial, weighted = core.dense, core.sweeps.spatial, core.factors().prod(axis=0).T * core.dense.weights
    found = spatial.ask(
        SpatialRole.interface_forces, core.sweeps.weights().here, core.sweeps.gram, np.eye(core.sweeps.rank)
    )
    for square, vectors in enumerate(core.vectors()):
        boundary = core.boundaries[square]
        across = linalg.null_space(vectors[np.isin(core.nodes[square], boundary)].T, 1e-10)
        own = weighted @ residuals(*dense.at(dense.xi, [square]), core.fields())[:, boundary]
        assert strip.relative(found[square].T @ across, -own @ across) < 1e-7


def test_residual_norms_are_weighted_sums_over_the_draws():
    core = Core().sweep()
    dense, sweeps, batch = core.dense, core.sweeps, core.bases.sampler.draw(0, 0, 10)
    forces, terms = sweeps.interface_forces().fetch(), core.factors(xi=inputs(batch)).prod(axis=0)
    found = sweeps.spatial.ask(SpatialRole.residual_norms, each(forces), batch.draws.here, batch.weights, terms.T)
    for square, norms in enumerate(found):
        matrices, loads = dense.at(inputs(batch), [square])
        residual = residuals(matrices, loads, terms @ core.spatial().T)
        residual[:, core.boundaries[square]] += terms @ forces[square].T
        wanted = [np.sum(own[:, dense.free] ** 2, axis=1) for own in (residual, loads - matrices @ dense.lift)]
        assert norms == pytest.approx(np.array(wanted) @ batch.weights)
