"""Solves on the mesh over the subdomains, against direct solves of the whole body."""

import numpy as np
import pytest
from support import strip
from support.core import Core

from sepfeti.coordinator import tuning
from sepfeti.interface.roles import MeshSolutionsRole, WorkerRole
from sepfeti.launch.run.methods.in_bases import start_proving
from sepfeti.launch.run.methods.spread import Spread


def solve(xi, accuracy, refactorise=False):
    """The model, and its error as a share of the way from the lift."""
    core = Core()
    mesh, start = start_proving(core.partitioned, Spread(core.layout, 0)).mesh, core.lift()
    mesh.refactorise = refactorise
    solutions = mesh.solve(xi, [0], np.ones(len(xi)), core.bases.workers.keep(WorkerRole.field, None), accuracy)
    found = [core.joined(solutions.ask(MeshSolutionsRole.mean, unit)) for unit in np.eye(len(xi))]
    return mesh, strip.relative(found - start, core.dense.solve(xi=xi) - start)


XI = np.array([[-4, 0.9, -0.9, 0.9], [3, -1, 1, -1], [0, 0, 0, 0], [0.5, 0.2, 0.7, -0.3]])


@pytest.mark.parametrize("refactorise", [False, True])
@pytest.mark.parametrize("accuracy", [1e-2, 1e-7])
def test_a_solve_is_as_accurate_as_asked(accuracy, refactorise):
    mesh, error = solve(XI, accuracy, refactorise)
    assert error < accuracy
    assert mesh.refactorise == refactorise


def test_each_draw_gets_its_own_factors_once_the_means_prove_too_weak(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_MESH_STEPS", 3)
    mesh, error = solve(XI, 1e-7)
    assert error < 1e-7
    assert mesh.refactorise
