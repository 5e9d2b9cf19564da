"""The coordinator's state comes back from a checkpoint as it was."""

import numpy as np
from support.core import Core

from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.separated import restart
from sepfeti.coordinator.separated.plan import Plan
from sepfeti.interface.modes import InterfaceModes
from sepfeti.subdomain.worker import Worker


def test_saved_state_is_restored_with_the_rank_cut_to_its_limit():
    old, figures = Core().sweep().bases, {"target": 0.5, "left": 0.75, "sweeps": 2, "need": [1.0, 2.0, 3.0, 4.0]}
    new, plan = Bases(old.workers, old.feti, InterfaceModes(old.feti.gluing), old.sampler, 81), Plan(1e-3)
    saved = restart.save(old, Plan(1e-3, rank=9, **figures))
    restart.restore(new, plan, saved, old.workers.ask(Worker.basis_state), 7)
    assert plan == Plan(1e-3, rank=7, **figures)
    for name in ("error", "rounds", "scales", "sizes", "safety_factor"):
        assert getattr(new, name) == getattr(old, name)
    assert np.array_equal(new.modes.matrix.toarray(), old.modes.matrix.toarray())
