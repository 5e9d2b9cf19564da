"""Growing the rank and the regions' chaos bases."""

import math

import numpy as np

from sepfeti.coordinator.reduced.sampling import TERMS
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated.sweeps import Sweeps

MAX_POLYNOMIALS = 6000  # in one region
SPREAD = 1.0  # of the product of the other regions' factors; with less, interactions are found too slowly


class Growth:
    """Adds terms and polynomials where the energy is still in error."""

    def __init__(self, regions: Regions, sweeps: Sweeps, seed: int) -> None:
        self._regions, self._sweeps, self._seed = regions, sweeps, seed
        self._extents: list[tuple[int, int]] = regions.call("factors.extent")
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
        spread = SPREAD / np.sqrt(len(random))
        # Low degrees matter most, but once the terms nearly fill the chaos bases only the high ones are left.
        decay = 0.3 + 0.7 * (math.log(self._sweeps.rank + count) / math.log(self.capacity)) ** 2
        each = [([*seed, g], chosen == g, spread, decay) for g in range(len(self._regions))]
        self._sweeps.admit(self._regions.call("factors.add_terms", each=each))

    def add_polynomials(self, allowed: float) -> float:
        """Add polynomials, best first, until those left would gain no more energy than `allowed`.

        Call it after a deterministic update. Returns what the new polynomials are expected to gain.
        """
        gains = self._regions.call("factors.margin_gains", each=self._sweeps.couplings())
        ordered = np.sort(np.concatenate(gains))
        left = np.searchsorted(np.cumsum(ordered), allowed, side="right")
        if left == len(ordered):
            return 0.0
        chosen = []
        for own, (size, _) in zip(gains, self._extents):
            room = MAX_POLYNOMIALS - size
            # The slack takes polynomials that symmetry makes equal all together, whatever the rounding.
            chosen.append((own >= 0.99 * ordered[left]) & (np.argsort(np.argsort(-own)) < room))
        self._extents = self._regions.call("factors.add_polynomials", each=[(mask,) for mask in chosen])
        return float(sum(own[mask].sum() for own, mask in zip(gains, chosen)))

    def beyond_degree(self) -> float:
        """The energy that the next polynomials would gain. Call it after a deterministic update."""
        return float(np.concatenate(self._regions.call("factors.margin_gains", each=self._sweeps.couplings())).sum())
