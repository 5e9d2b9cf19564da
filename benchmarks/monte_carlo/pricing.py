"""What the three samplers would take to reach a tolerance: counts from a pilot's variances, times measured prices."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks import direct
from benchmarks.monte_carlo.levels import Level, coarser_levels, finest_level
from benchmarks.monte_carlo.mirrored import COLUMNS, Mirrored
from benchmarks.monte_carlo.multilevel import LevelVariances, Telescope, allocate
from benchmarks.monte_carlo.noise import Modes
from benchmarks.sampling import Moments
from benchmarks.stopwatch import fastest

MONTE_CARLO, MIRRORED, MULTILEVEL = "Monte Carlo", "mirrored Monte Carlo", "multilevel Monte Carlo"
PROBED_NODES = 1000  # where the pilot measures variances; enough for their sum to a few per cent
PILOT_SAMPLES = (64, 4000)  # on a level: the least for a variance, and the most that memory should hold
PATIENCE = 0.2  # seconds spent on each price
CONTROL_SHARES = (0.25, 0.5, 0.75, 1.0)  # A control whose mean is sampled pays best when it is not used in full.


@dataclass(frozen=True)
class LevelPrices:
    """CPU seconds for one sample, in batches."""

    solver: str
    draw: float
    solve: float


def choose_solver(level: Level) -> LevelPrices:
    """Give the level the fastest solver."""
    rng = np.random.default_rng(0)
    draw = partial(level.coefficient.noise.draw, level.batch, rng)
    solvers = {name: make(level.body) for name, make in direct.installed().items()}
    g, seconds = draw(), {}
    for name, level.solver in solvers.items():
        seconds[name] = fastest(partial(level.solve, g), PATIENCE, least=2) / level.batch
    best = min(seconds, key=seconds.__getitem__)
    level.solver = solvers[best]
    return LevelPrices(best, fastest(draw, PATIENCE) / level.batch, seconds[best])


def price_solve(table: dict[str, Any]) -> dict[str, Any]:
    """Only the fastest undivided solve."""
    return vars(choose_solver(finest_level(table, 1)[0]))


class Pilot:
    """A case's levels, with their prices and their variances. The samples take about `seconds`."""

    def __init__(self, finest: Level, seconds: float) -> None:
        self.levels = [finest, *coarser_levels(finest)]
        self.prices = [choose_solver(level) for level in self.levels]
        self.draws, self.solves = np.array([(price.draw, price.solve) for price in self.prices]).T
        # Half of the time goes to the finest level, whose samples also give plain Monte Carlo's count.
        budgets = seconds / 2 / np.r_[1, np.full(len(self.levels) - 1, len(self.levels) - 1)]
        costs = self.draws + np.cumsum(self.solves[::-1])[::-1]
        self.counts = np.clip(budgets / costs, *PILOT_SAMPLES).astype(int).tolist()
        self.variances = LevelVariances(self.levels, self.counts, np.random.default_rng(0))

    def describe(self, plan: Telescope) -> str:
        used = zip(plan.levels, plan.counts)
        return ", ".join(f"{count:,} at {self.levels[number].cells:g}" for number, count in used) + " cells a unit"


def price_samplers(table: dict[str, Any], tolerance: float, seconds: float, mirrored: bool = True) -> dict[str, Any]:
    """The fastest undivided solve, and under "peers" a row for each sampler, from pilots of about `seconds`."""
    pilot = Pilot(finest_level(table, PROBED_NODES)[0], seconds / (1 + mirrored))
    finest, prices, variances = pilot.levels[0], pilot.prices[0], pilot.variances
    plans = {
        MONTE_CARLO: variances.plan((0,), pilot.draws, pilot.solves, tolerance),
        MULTILEVEL: variances.best(pilot.draws, pilot.solves, tolerance),
    }
    rows = [
        _row(name, pilot.describe(plan), plan.seconds, plan.errors, pilot.counts[0]) for name, plan in plans.items()
    ]
    if mirrored:
        pairs = int(np.clip(seconds / 2 / (prices.draw + 2 * prices.solve), *PILOT_SAMPLES))
        rows.insert(1, _price_mirrored(finest, prices, variances.moments, tolerance, pairs))
    return vars(prices) | {"peers": rows}


def _price_mirrored(
    level: Level, prices: LevelPrices, moments: Moments, tolerance: float, pairs: int
) -> dict[str, Any]:
    """The cheapest of no control, a control with its exact mean, and one whose mean is sampled."""
    rng, noise = np.random.default_rng(1), level.coefficient.noise
    samplers = [Mirrored(level, make(level.body)) for make in direct.installed().values()]
    g = noise.draw(COLUMNS, rng)
    columns = [fastest(partial(sampler.response, g), PATIENCE, least=2) / COLUMNS for sampler in samplers]
    sample, column = samplers[np.argmin(columns)].sample(pairs, rng), min(columns)
    pair = prices.draw + 2 * prices.solve
    # With modes, the responses to the inputs are stored, and a sample's is not charged. Else an FFT counts as a draw.
    stored = isinstance(noise, Modes)
    count = noise.modes.shape[1] if isinstance(noise, Modes) else len(level.body.free)
    each, set_up = (pair, count * column) if stored else (pair + column, count * (column + prices.draw))
    options = [("no control", 0.0, [pair], 0.0)]
    options += [(f"{count:,} back-substitutions", 1.0, [each], set_up)]
    options += [
        ("{:,} linear responses", share, [pair + column, prices.draw + column], 0.0) for share in CONTROL_SHARES
    ]
    rows = []
    for control, share, costs, start in options:
        variances = sample.variances(moments, share)[: len(costs)]
        counts = allocate(variances, np.array(costs), tolerance)
        setting = f"{2 * counts[0]:,} solves, {control.format(counts[-1])}"
        rows.append(_row(MIRRORED, setting, start + counts @ costs, np.sqrt(1 / counts @ variances), 2 * pairs))
    return min(rows, key=lambda row: row["seconds"])


def _row(method: str, setting: str, seconds: float, errors: Any, pilot: int) -> dict[str, Any]:
    row = {"method": method, "setting": setting, "how": "priced", "seconds": float(seconds)}
    return row | {"mean_error": float(errors[0]), "std_error": float(errors[1]), "pilot_solves": pilot}
