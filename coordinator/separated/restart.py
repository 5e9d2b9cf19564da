"""The coordinator's state as plain arrays, for a checkpoint. These names are part of the file format."""

import numpy as np
from scipy import sparse

from sepfeti.coordinator import tuning
from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.reduced.sampling import Scales
from sepfeti.coordinator.separated.plan import Plan
from sepfeti.interface.messages import BasisState
from sepfeti.interface.remote import Remote
from sepfeti.problem.case.settings import Settings

_PLAN = ("rank", "target", "left", "sweeps")
_OUTLOOK = ("aim", "polynomial_share", "adding_polynomials", "best_error", "best_energy_error", "stalled")


def save_bases(bases: Bases) -> dict[str, np.ndarray]:
    modes, scales = bases.interface.matrix(bases.feti.gluing), bases.scales
    assert scales is not None
    return {
        "mode_values": modes.data,
        "mode_rows": modes.indices,
        "mode_starts": modes.indptr,
        "bases": np.array([bases.error, bases.rounds]),
        "scales": np.array([scales.mean, scales.std, scales.energy]),
    }


def restore_bases(bases: Bases, saved: dict[str, np.ndarray], states: Remote[BasisState]) -> None:
    """Carry on from `saved`. `states` are those of the bases that the subdomains have read."""
    shape = (bases.feti.gluing.size, len(saved["mode_starts"]) - 1)
    modes = sparse.csc_array((saved["mode_values"], saved["mode_rows"], saved["mode_starts"]), shape)
    bases.interface.restore(bases.feti.gluing, modes)
    bases.update(states)
    bases.error, bases.rounds = float(saved["bases"][0]), int(saved["bases"][1])
    bases.scales = Scales(*saved["scales"].tolist())


def save_plan(plan: Plan) -> dict[str, np.ndarray]:
    groups = {"plan": _PLAN, "outlook": _OUTLOOK}
    arrays = {key: np.array([getattr(plan, name) for name in names], dtype=float) for key, names in groups.items()}
    return arrays | {"need": np.array(plan.need, dtype=float)}


def restore_plan(plan: Plan, saved: dict[str, np.ndarray], settings: Settings, last_error: float) -> None:
    """Format 1 has no outlook; its aim is worked out again from the `last_error`."""
    rank, plan.target, plan.left, sweeps = saved["plan"].tolist()
    plan.rank, plan.sweeps = min(int(rank), settings.rank or settings.max_rank), int(sweeps)
    plan.need, aim = saved["need"].tolist(), min(plan.aim, max(last_error / tuning.STAGE, tuning.LAST_AIM))
    if "outlook" in saved:
        aim, plan.polynomial_share, adding, plan.best_error, plan.best_energy_error, stalled = saved["outlook"].tolist()
        plan.adding_polynomials, plan.stalled = bool(adding), int(stalled)
    plan.aim = max(aim, settings.tolerance) if settings.residual_tolerance is None else aim
