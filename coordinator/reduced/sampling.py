"""Importance sampling of the inputs, and solves at the sampled inputs in the local bases."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from sepfeti.coordinator.reduced.descent import descend
from sepfeti.coordinator.regions import Regions
from sepfeti.interface.messages import ErrorSums
from sepfeti.interface.modes import InterfaceModes

BASIS, ESTIMATE, RESIDUAL, TERMS = range(4)  # the purposes of random numbers; each has its own stream
MAX_STEPS = 300
NO_VARIANCE = 1e-9  # a standard deviation below this fraction of the mean is rounding


@dataclass(frozen=True)
class Scales:
    """The norms against which errors are measured."""

    mean: float
    std: float
    energy: float  # of the solution's fluctuation

    @classmethod
    def of(cls, sums: ErrorSums, tolerance: float) -> "Scales":
        """The statistics' own norms, except where one of them vanishes and a relative error would mean nothing."""
        mean, std, tiny = np.sqrt(sums.mean), np.sqrt(sums.std), 1e-140
        if std < NO_VARIANCE * mean:
            return cls(mean, NO_VARIANCE * mean / tolerance, np.inf)
        return cls(max(mean, std / 10, tiny), max(std, tiny), max(sums.energy, tiny))


class Sampler:
    """Draws batches of inputs. In every other draw one region's inputs come from a wider distribution."""

    def __init__(self, regions: Regions, modes: InterfaceModes, seed: int) -> None:
        self._regions, self._modes, self._seed = regions, modes, seed

    def draw(self, key: tuple[int, int], count: int) -> np.ndarray:
        """Have every subdomain draw its region's inputs. Returns the draws' weights, which have mean one."""
        random = self._regions.random
        widened = np.full(count, -1)
        if len(random):
            widened[1::2] = np.resize(np.random.default_rng([self._seed, *key]).permutation(random), count // 2)
        likelihoods = self._regions.team.call("draw", self._seed, key, widened)
        if not len(random):
            return np.ones(count)
        return 2 / (1 + np.mean([likelihoods[self._regions.leads[g]] for g in random], axis=0))

    def products(self, key: tuple[int, int]) -> np.ndarray:
        """Each term's product of stochastic factors at a batch's inputs, (r, n)."""
        first, *rest = self._regions.call("factor_values", key)
        products = first.copy()
        for values in rest:
            products *= values
        return products

    def solve(
        self, key: tuple[int, int], weights: np.ndarray, products: np.ndarray, accuracy: float, scales: Scales | None
    ) -> None:
        """Solve at a batch's inputs, from the separated solution, to `accuracy` times the standard deviation."""
        team = self._regions.team
        size, gain = (0.0, 0.0) if scales is None else (min(scales.std, scales.mean) ** 2, scales.energy)
        travelled, gained, calm = 0.0, 0.0, 0
        for step in islice(descend(team, self._modes, team.call("start_sampled", key, products)), MAX_STEPS):
            moved, outlook = np.mean(weights * step.size), np.mean(weights * step.outlook)
            travelled, gained = travelled + moved, gained + np.mean(weights * step.gain)
            # The next step is smaller than this one by about the ratio of their gains.
            shrink = min(outlook / max(np.mean(weights * step.gain), 1e-300), 1)
            small = moved * shrink <= accuracy**2 * (size or travelled) and outlook <= accuracy**2 * (gain or gained)
            # Slow convergence hides a long way behind small steps, so it must stay calm for longer.
            calm = calm + 1 if small else 0
            if calm >= (1 if shrink < 0.3 else 3):
                break
        team.call("finish_sampled", key)
