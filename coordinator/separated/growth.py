"""Growing the rank and the regions' chaos bases."""

import math

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.reduced.sampling import TERMS
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated.sweeps import StochasticSystems, Sweeps
from sepfeti.interface.remote import each
from sepfeti.interface.roles import FactorsRole


class Growth:
    """Adds terms and polynomials where the energy is still in error."""

    def __init__(self, regions: Regions, sweeps: Sweeps, seed: int) -> None:
        self._regions, self._sweeps, self._seed = regions, sweeps, seed
        self._extents = sweeps.factors.ask(FactorsRole.extent)
        self._additions = 0

    @property
    def degree(self) -> int:
        return max(degree for _, degree in self._extents)

    @property
    def capacity(self) -> int:
        """The number of independent terms that the chaos bases can hold."""
        return math.prod(size for size, _ in self._extents)

    def add_terms(self, rank: int, need: np.ndarray) -> None:
        """Grow to `rank`. Each new term starts random in one region, picked by `need`, and near constant elsewhere."""
        count, random = min(rank, self.capacity) - self._sweeps.rank, self._regions.random
        if count <= 0:
            return
        self._additions += 1
        seed = [self._seed, TERMS, rank, self._additions]
        rng = np.random.default_rng(seed)
        chances = np.sqrt(need[random]) if need[random].any() else np.ones(len(random))
        marks = (np.arange(count) + rng.random()) / count * chances.sum()
        chosen = random[np.searchsorted(np.cumsum(chances)[:-1], marks)]
        spread = tuning.NEW_TERM_SPREAD / np.sqrt(len(random))
        # Once the terms nearly fill the chaos bases, only the high degrees are left.
        filled = math.log(self._sweeps.rank + count) / math.log(self.capacity)
        decay = tuning.NEW_TERM_DECAY + (1 - tuning.NEW_TERM_DECAY) * filled**2
        regions = range(len(self._regions))
        seeds, lively = each([*seed, g] for g in regions), each(chosen == g for g in regions)
        self._sweeps.admit(self._sweeps.factors.ask(FactorsRole.add_terms, seeds, lively, spread, decay))

    def add_polynomials(self, systems: StochasticSystems, allowed: float) -> float:
        """Add polynomials, best first, until those left would gain no more energy than `allowed`.

        Returns what the new polynomials are expected to gain.
        """
        gains = systems.margin_gains()
        ordered = np.sort(np.concatenate(gains))
        left = np.searchsorted(np.cumsum(ordered), allowed, side="right")
        if left == len(ordered):
            return 0.0
        chosen = []
        for own, (size, _) in zip(gains, self._extents):
            room = tuning.MAX_POLYNOMIALS - size
            chosen.append((own >= tuning.TIE * ordered[left]) & (np.argsort(np.argsort(-own)) < room))
        self._extents = self._sweeps.factors.ask(FactorsRole.add_polynomials, each(chosen))
        return float(sum(own[mask].sum() for own, mask in zip(gains, chosen)))
