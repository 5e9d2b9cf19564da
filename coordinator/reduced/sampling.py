"""Importance sampling of the inputs, and solves at the sampled inputs in the local bases."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.reduced.descent import descend
from sepfeti.coordinator.regions import Regions
from sepfeti.interface.messages import Draws, ErrorSums
from sepfeti.interface.remote import Remote
from sepfeti.interface.roles import DescentRole, WorkerRole
from sepfeti.interface.shared.modes import ModeSpace

# The purposes of random numbers; each has its own stream. The ladder's rungs count on from the last.
BASIS, ESTIMATE, RESIDUAL, TERMS, PROVING, LEVEL_PILOT, RUNGS = range(7)


@dataclass(frozen=True)
class Scales:
    """The norms against which errors are measured."""

    mean: float
    std: float
    energy: float  # of the solution's fluctuation

    @classmethod
    def of(cls, sums: ErrorSums, tolerance: float) -> "Scales":
        return cls.from_norms(sums.mean, sums.std, sums.energy, tolerance)

    @classmethod
    def of_draws(cls, values: np.ndarray, weights: np.ndarray, earlier: "Scales | None", tolerance: float) -> "Scales":
        """From solutions at the sampled nodes, (nodes, n). They say nothing of the energy, which stays as it was."""
        mean = values @ weights / weights.sum()
        variance = np.sum((values - mean[:, None]) ** 2 @ weights) / weights.sum()
        return cls.from_norms(mean @ mean, variance, np.inf if earlier is None else earlier.energy, tolerance)

    @classmethod
    def from_norms(
        cls, mean_square: float, variance: float, energy: float, tolerance: float, spread: float = 0.0
    ) -> "Scales":
        """The statistics' own norms, except where one of them vanishes and a relative error would mean nothing.

        Where a logarithm has a wide `spread`, a mean is far below the standard deviation without vanishing.
        """
        least = min(tuning.LEAST_MEAN, tuning.LEAST_LOGNORMAL_MEAN * np.exp(-(spread**2) / 2))
        mean, std, tiny = np.sqrt(mean_square), np.sqrt(variance), 1e-140
        if std < tuning.NO_VARIANCE * mean:
            return cls(mean, tuning.NO_VARIANCE * mean / tolerance, np.inf)
        return cls(max(mean, least * std, tiny), max(std, tiny), max(energy, tiny))


@dataclass(frozen=True, eq=False)
class Batch:
    """Draws that the subdomains hold, and their importance `weights`, which have mean one."""

    draws: Remote[Draws]
    weights: np.ndarray


Guess = Callable[[Batch], Remote[np.ndarray]]  # coordinates (m, n) from which to start a batch's solves


class Sampler:
    """Draws batches of inputs. In every other draw one region's inputs come from a wider distribution."""

    def __init__(self, workers: Remote[WorkerRole], regions: Regions, seed: int) -> None:
        self._workers, self._regions, self._seed = workers, regions, seed
        self._random_firsts = [regions.firsts[g] for g in regions.random]

    def draw(self, purpose: int, number: int, count: int) -> Batch:
        """Have every subdomain draw its region's inputs."""
        random, seed = self._regions.random, [self._seed, purpose, number]
        widened = np.full(count, -1)
        if len(random):
            widened[1::2] = np.resize(np.random.default_rng(seed).permutation(random), count // 2)
        draws = self._workers.keep(WorkerRole.draw, seed, widened)
        if not len(random):
            return Batch(draws, np.ones(count))
        return Batch(draws, 2 / (1 + draws.among(self._random_firsts).total(Draws.likelihood) / len(random)))


def converge(
    descent: Remote[DescentRole],
    modes: ModeSpace,
    weights: np.ndarray,
    accuracy: float,
    scales: Scales | None,
    most: int,
) -> int:
    """Step until a batch is solved to `accuracy` times the standard deviation. Returns the steps, `most` at most."""
    size, gain = (0.0, 0.0) if scales is None else (min(scales.std, scales.mean) ** 2, scales.energy)
    travelled, gained, calm = 0.0, 0.0, 0
    for count, step in enumerate(islice(descend(descent, modes), most), start=1):
        moved, outlook = np.mean(weights * step.size), np.mean(weights * step.outlook)
        travelled, gained = travelled + moved, gained + np.mean(weights * step.gain)
        # The next step is smaller than this one by about the ratio of their gains.
        shrink = min(outlook / max(np.mean(weights * step.gain), 1e-300), 1)
        small = moved * shrink <= accuracy**2 * (size or travelled) and outlook <= accuracy**2 * (gain or gained)
        calm = calm + 1 if small else 0
        if calm >= (1 if shrink < tuning.FAST_SHRINK else tuning.CALM_STEPS):
            return count
    return most
