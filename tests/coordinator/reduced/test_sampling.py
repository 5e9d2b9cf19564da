"""Solves at sampled inputs, step by step and to the end, against dense ones."""

from itertools import islice

import numpy as np
import pytest
from support import strip
from support.core import Core, inputs

from sepfeti.coordinator.reduced.descent import descend
from sepfeti.coordinator.reduced.sampling import BASIS, ESTIMATE
from sepfeti.interface.roles import DescentRole, WorkerRole


@pytest.fixture(scope="module")
def core():
    return Core().sweep()


def test_weighted_draws_have_the_inputs_moments(core):
    batch = core.bases.sampler.draw(BASIS, 0, 40_000)
    xi, weights = inputs(batch), batch.weights / len(batch.weights)
    assert weights.sum() == pytest.approx(1, abs=0.005)
    assert xi.T * weights @ xi == pytest.approx(np.diag([1, 1 / 3, 1 / 3, 1 / 3]), abs=0.015)
    assert np.mean(xi[:, 0] ** 2) > 1.25


def test_every_batch_has_its_own_draws(core):
    first, again, *others = (
        inputs(core.bases.sampler.draw(*name, 4)) for name in [(BASIS, 0), (BASIS, 0), (BASIS, 1), (ESTIMATE, 0)]
    )
    assert np.array_equal(first, again)
    assert not np.isin(first, others).any()


def test_each_step_is_conjugate_to_the_last_and_reports_its_gain_and_size(core):
    batch = core.bases.sampler.draw(BASIS, 0, 6)
    matrices, loads = core.dense.at(inputs(batch))
    descent = core.bases.workers.keep(WorkerRole.solve, batch.draws.here, None)

    def product(left, right):
        return np.einsum("qi,qij,qj->q", left, matrices, right)

    before, last = core.on_mesh(descent.ask(DescentRole.solution, 1.0)).T, 0 * loads
    for step in islice(descend(descent, core.bases.modes), 3):
        after = core.on_mesh(descent.ask(DescentRole.solution, 1.0)).T
        move = after - before
        assert step.gain == pytest.approx(np.sum(loads * move, axis=1) - product(move, before + move / 2), rel=1e-5)
        assert step.size == pytest.approx(np.sum(move[:, np.concatenate(core.nodes)] ** 2, axis=1))
        assert np.all(np.abs(product(move, last)) <= 1e-6 * np.sqrt(product(move, move) * product(last, last)))
        before, last = after, move


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("guessed", [False, True])
def test_solves_reach_the_accuracy_asked_for(core, accuracy, guessed):
    sampler = core.bases.sampler
    batch = sampler.draw(BASIS, 0, 24)
    found = core.bases.solve(batch, core.sweeps.at(batch) if guessed else None, accuracy, core.bases.scales)
    exact = core.dense.solve(core, inputs(batch))
    error = strip.relative(core.on_mesh(found.fetch()).T - exact.mean(axis=0), exact - exact.mean(axis=0))
    assert accuracy / 1000 < error < 1.5 * accuracy


def test_steps_past_the_solution_leave_it_where_it_is(core):
    batch = core.bases.sampler.draw(BASIS, 0, 64)
    start = core.bases.solve(batch, None, 1e-9, core.bases.scales)
    descent = core.bases.workers.keep(WorkerRole.solve, batch.draws.here, start.here)
    *_, last = islice(descend(descent, core.bases.modes), 120)
    assert not last.gain.any()
    found = core.on_mesh(descent.ask(DescentRole.solution, 1.0)).T
    assert strip.relative(found, core.dense.solve(core, inputs(batch))) < 1e-11
