"""The coordinator's state as plain arrays, for a checkpoint. These names are part of the file format."""

import numpy as np
from scipy import sparse

from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.reduced.sampling import Scales
from sepfeti.coordinator.separated.plan import Plan
from sepfeti.interface.messages import BasisState

_PLAN = ("rank", "target", "left", "sweeps")


def save(bases: Bases, plan: Plan) -> dict[str, np.ndarray]:
    modes, scales = bases.modes.matrix, bases.scales
    assert scales is not None
    return {
        "mode_values": modes.data,
        "mode_rows": modes.indices,
        "mode_starts": modes.indptr,
        "bases": np.array([bases.error, bases.rounds]),
        "scales": np.array([scales.mean, scales.std, scales.energy]),
        "plan": np.array([getattr(plan, name) for name in _PLAN], dtype=float),
        "need": np.array(plan.need, dtype=float),
    }


def restore(bases: Bases, plan: Plan, saved: dict[str, np.ndarray], states: list[BasisState], rank_limit: int) -> None:
    """Carry on from `saved`. `states` are those of the bases that the subdomains have read."""
    shape = (bases.feti.gluing.size, len(saved["mode_starts"]) - 1)
    bases.modes.add(sparse.csc_array((saved["mode_values"], saved["mode_rows"], saved["mode_starts"]), shape))
    bases.update(states)
    bases.error, bases.rounds = float(saved["bases"][0]), int(saved["bases"][1])
    bases.scales = Scales(*saved["scales"].tolist())
    rank, target, left, sweeps = saved["plan"].tolist()
    plan.rank, plan.target, plan.left, plan.sweeps = min(int(rank), rank_limit), target, left, int(sweeps)
    plan.need = saved["need"].tolist()
