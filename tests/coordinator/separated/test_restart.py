"""The coordinator's state comes back from a checkpoint as it was."""

from dataclasses import replace

import numpy as np
from support.core import Core

from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.separated import restart
from sepfeti.coordinator.separated.plan import Plan
from sepfeti.problem.case.settings import Settings
from sepfeti.subdomain.worker import Worker

PLAN = Plan(4e-5, 9, 0.5, 0.75, 2, [1.0, 2.0], 0.01, False, 3e-4, 0.25, 1)


def test_the_bases_are_restored():
    old = Core().sweep().bases
    new = Bases(old.workers, old.feti, old.sampler, 81)
    restart.restore_bases(new, restart.save_bases(old), old.workers.keep(Worker.basis_state))
    for name in ("error", "rounds", "scales", "sizes", "safety_factor"):
        assert getattr(new, name) == getattr(old, name)
    assert np.array_equal(*(own.interface.matrix(old.feti.gluing).toarray() for own in (new, old)))
    assert all(map(np.array_equal, new.modes.numbers.fetch(), old.modes.numbers.fetch()))


def restored(saved, **solver):
    plan = Plan.first(Settings(**solver))
    restart.restore_plan(plan, saved, Settings(**solver), 3e-4)
    return plan


def test_the_plan_is_restored_within_the_present_limits():
    assert restored(restart.save_plan(PLAN), tolerance=1e-5) == PLAN
    assert restored(restart.save_plan(PLAN), tolerance=1e-4, max_rank=7) == replace(PLAN, aim=1e-4, rank=7)


def test_a_plan_of_format_1_aims_below_its_last_error():
    saved = {name: array for name, array in restart.save_plan(PLAN).items() if name != "outlook"}
    assert 1e-6 < restored(saved, tolerance=1e-6).aim < 1.5e-4
