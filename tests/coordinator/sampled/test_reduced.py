"""Solves in the local bases and their sums, against dense Galerkin solves."""

import numpy as np
import pytest
from support import strip
from support.core import Core

from sepfeti.coordinator.sampled.reduced import BasesRung, Solver
from sepfeti.interface.points import Span
from sepfeti.interface.remote import each
from sepfeti.interface.roles import WorkerRole
from sepfeti.launch.run.methods.in_bases import start_proving
from sepfeti.launch.run.methods.spread import Spread


@pytest.fixture(scope="module")
def core():
    """With bases that are far from spanning the mesh."""
    core = Core()
    core.proving = start_proving(core.partitioned, Spread(core.layout, 0))
    list(core.proving.rounds(3e-2, corrected=True))
    core.model, core.design = core.proving.model(), core.proving.design
    core.centre = core.joined(core.bases.workers.ask(WorkerRole.field, core.proving.centre.here))
    return core


def summed(core, packed):
    """A rung's three sums (3, n) on the mesh."""
    own = np.split(packed(), np.cumsum([size * (1 + 2 * size) for size in core.bases.sizes])[:-1])
    return core.joined([sums.T for sums in core.bases.workers.ask(WorkerRole.on_mesh, each(own))]).T


@pytest.mark.parametrize(
    ("solver", "accuracy"), [(Solver(0), 1e-9), (Solver(25), 1e-9), (Solver(12, True), 1e-4)], ids=str
)
@pytest.mark.parametrize("mirrored", [False, True])
def test_every_solver_finds_the_galerkin_solution(core, solver, accuracy, mirrored):
    xi = core.design.pilot(9, 0, 8, mirrored).xi
    found = core.model.using(solver).solve(xi, mirrored).deviations.fetch()
    wanted = core.dense.solve(core, xi)
    for nodes, vectors, own in zip(core.nodes, core.vectors(), found):
        assert strip.relative((vectors @ own).T, (wanted - core.centre)[:, nodes]) < accuracy
    assert strip.relative(wanted, core.dense.solve(xi=xi)) > 1e-5


def test_the_linear_response_is_the_mean_stiffness_answer_to_the_linear_terms(core):
    dense, span = core.dense, core.span()
    unbalanced = dense.loads - dense.matrices @ core.centre
    slopes = (dense.weights * dense.xi.T / (dense.weights @ dense.xi**2)[:, None]) @ unbalanced
    wanted = span @ np.linalg.solve(span.T @ dense.mean_matrix @ span, (slopes @ span).T)
    assert strip.relative(core.on_mesh(core.model.linear(np.eye(4)).fetch()), wanted) < 1e-6


def test_the_known_variance_is_that_of_the_linear_response(core):
    rung, dense = BasesRung(core.model, core.design, 0, True), core.dense
    wanted = core.on_mesh(core.model.linear(dense.xi).fetch()) ** 2 @ dense.weights
    assert summed(core, rung.known_everywhere)[2] == pytest.approx(wanted, abs=1e-12)
    assert rung.known_at_nodes() == pytest.approx(wanted[np.concatenate(core.nodes)], abs=1e-12)


@pytest.mark.parametrize("controlled", [False, True])
def test_a_rung_sums_the_deviations_their_squares_and_the_controls(core, controlled):
    model, spans, wanted = core.model.using(Solver(0)), [Span(0, 32), Span(32, 8)], 0
    for span in spans:
        points = core.design.draw(7, span, controlled)
        deviations = (core.dense.solve(core, points.xi) - core.centre).T
        control = controlled * core.on_mesh(model.linear(points.xi).fetch()) ** 2
        wanted = wanted + np.array([deviations, deviations**2, control]) @ points.weights / (1 + controlled)
    rung = BasesRung(model, core.design, 7, controlled)
    assert rung.add(spans) == pytest.approx([2] * 8 + [1] * 24)
    assert summed(core, rung.everywhere) == pytest.approx(wanted, abs=1e-8)
    assert rung.at_nodes().sum(axis=2) == pytest.approx(wanted[:, np.concatenate(core.nodes)], abs=1e-8)
