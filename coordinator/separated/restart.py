"""The coordinator's state as plain arrays, for a checkpoint. These names are part of the file format."""

import numpy as np
from scipy import sparse

from sepfeti.coordinator.reduced.sampling import Scales
from sepfeti.coordinator.separated.arr import Arr

_PLAN = ("rank", "target", "left", "sweeps")


def save(arr: Arr) -> dict[str, np.ndarray]:
    modes, bases, scales = arr.bases.modes.matrix, arr.bases, arr.bases.scales
    assert scales is not None
    return {
        "mode_values": modes.data,
        "mode_rows": modes.indices,
        "mode_starts": modes.indptr,
        "bases": np.array([bases.error, bases.rounds]),
        "scales": np.array([scales.mean, scales.std, scales.energy]),
        "plan": np.array([getattr(arr.plan, name) for name in _PLAN], dtype=float),
        "need": np.array(arr.plan.need, dtype=float),
    }


def restore(arr: Arr, saved: dict[str, np.ndarray], bases: list[tuple[np.ndarray, int]], rank_limit: int) -> None:
    """Carry on from `saved`. `bases` is what the workers answered on restoring theirs."""
    shape = (arr.feti.gluing.size, len(saved["mode_starts"]) - 1)
    arr.bases.modes.add(sparse.csc_array((saved["mode_values"], saved["mode_rows"], saved["mode_starts"]), shape))
    arr.bases.update(bases)
    arr.bases.error, arr.bases.rounds = float(saved["bases"][0]), int(saved["bases"][1])
    arr.bases.scales = Scales(*saved["scales"].tolist())
    plan, (rank, target, left, sweeps) = arr.plan, saved["plan"].tolist()
    plan.rank, plan.target, plan.left, plan.sweeps = min(int(rank), rank_limit), target, left, int(sweeps)
    plan.need = saved["need"].tolist()
