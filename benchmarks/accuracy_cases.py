"""Seeded cases for the accuracy study: grids of unit squares, held on the left and driven by a load or a value."""

from dataclasses import dataclass
from typing import Any

import numpy as np

COUNT = 36
GRIDS = ((2, 1), (2, 2), (3, 1), (3, 2), (3, 3), (4, 2), (5, 1))
TOLERANCES = (1e-2, 1e-3, 1e-4)
# A reference good to a fifth of the tolerance must stay affordable, so tight cases have few inputs or mild ones.
FEW_INPUTS = {1e-2: 30, 1e-3: 6, 1e-4: 5}
MILD_SPREAD = {1e-2: 1.0, 1e-3: 0.4, 1e-4: 0.12}
POISSON = 0.3


@dataclass(frozen=True)
class Trial:
    """A case's tables, and the facts about it that the reference and the table need."""

    number: int
    table: dict[str, Any]
    elastic: bool
    drive: str  # "source", "edge load" or "value"
    fields: str
    spread: float  # the largest log_std, or the largest affine amplitude over the mean
    contrast: float
    tolerance: float


def make_trial(number: int) -> Trial:
    """Case `number`, the same on every machine. Any number gives one; the study uses the first COUNT."""
    rng = np.random.default_rng([2014, number])
    columns, rows = GRIDS[number % len(GRIDS)]
    count = columns * rows
    tolerance = TOLERANCES[number % 3]
    elastic = number % 2 == 1
    drive = ("source", "value", "edge load")[(number // 3 + number // 9) % 3]
    kind = "affine" if number % 5 in (1, 3) else "lognormal"
    terms = np.where(rng.random(count) < 0.7, rng.integers(2, 4, count), 1) if rng.random() < 0.55 else np.ones(count)
    spread = float(rng.choice([0.3, 0.6, 0.8] if kind == "affine" else [0.3, 0.6, 1.0, 1.0]))
    if terms.sum() > FEW_INPUTS[tolerance]:
        if rng.random() < 0.5:
            spread = min(spread, MILD_SPREAD[tolerance] * (2 if kind == "affine" else 1))
        else:  # Keep the spread, and take the randomness out of some regions.
            order = rng.permutation(count)
            terms[order[np.cumsum(terms[order]) > FEW_INPUTS[tolerance]]] = 0
    contrast = float(rng.choice([1, 1e1, 1e2, 1e4]))
    means = contrast ** rng.permutation(np.r_[0, 1, rng.random(count - 2)])
    spreads = spread * rng.uniform(0.5, 1, count)
    spreads[np.flatnonzero(terms)[0]] = spread

    zero, push, pull = ([0, 0], [0.3, -1], [1, 0.5]) if elastic else (0, 1, 1)
    regions = []
    for index in range(count):
        y, x = divmod(index, columns)
        coefficient = _coefficient(kind, float(means[index]), float(spreads[index]), int(terms[index]), rng)
        regions.append({"name": f"r{index}", "box": [[x, y], [x + 1, y + 1]], "coefficient": coefficient})
        if drive == "source":
            regions[-1]["source"] = push
    boundaries = [{"where": "x == 0", "value": zero}]
    if drive != "source":
        key = "value" if drive == "value" else "traction" if elastic else "flux"
        boundaries.append({"where": f"x == {columns}", key: pull})
    table = {
        "mesh": {"cells_per_unit": (5 if count <= 3 else 4 if count <= 6 else 3) - elastic},
        "physics": {"kind": "elasticity", "plane": "stress", "poisson": POISSON} if elastic else {"kind": "diffusion"},
        "region": regions,
        "boundary": boundaries,
        "solver": {"tolerance": tolerance},
    }
    fields = kind + (" KL" if terms.max() > 1 else "")
    return Trial(number, table, elastic, drive, fields, spread, contrast, tolerance)


def _coefficient(kind: str, mean: float, spread: float, terms: int, rng: np.random.Generator) -> Any:
    if terms == 0:
        return mean
    expansion = {}
    if terms > 1:
        # Unequal lengths keep the eigenvalues apart, so that the cut does not fall between equal ones.
        covariance = str(rng.choice(["gaussian", "exponential", "matern32"]))
        expansion = {"covariance": covariance, "length": [rng.uniform(0.4, 0.7), rng.uniform(0.9, 1.5)], "terms": terms}
    if kind == "lognormal":
        return {"kind": kind, "log_mean": float(np.log(mean)), "log_std": spread, **expansion}
    # The modes' squares sum to at most scale^2, so this keeps the coefficient above (1 - spread) of its mean.
    return {"kind": kind, "distribution": "uniform", "mean": mean, "scale": mean * spread / terms**0.5, **expansion}
