"""Growing the rank and the regions' chaos bases."""

import math

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.reduced.sampling import TERMS
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated.sweeps import StochasticSystems, Sweeps
from sepfeti.interface.remote import each
from sepfeti.interface.roles import FactorsRole, UpdateRole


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

    def grow(self, rank: int, need: np.ndarray) -> None:
        """Grow to `rank`: by the response's linear terms, by their interactions, and beyond those by random terms."""
        rank, linear = min(rank, self.capacity), 1 + self._regions.linear_terms
        if self._sweeps.rank == 1 < rank == linear:  # fewer terms must each serve several regions
            self.add_linear_terms(rank)
        elif self._sweeps.rank == linear < rank and self._regions.many:
            self.add_interactions(rank)
        self.add_terms(rank, need)

    def add_linear_terms(self, rank: int) -> None:
        """Each new term starts as one of its region's first inputs, and constant elsewhere."""
        seeds, lively = self._deal(rank, rank - self._sweeps.rank, self._regions.linear_shares)
        self._sweeps.copies.tell(FactorsRole.add_linear_terms, seeds, lively, tuning.LINEAR_NOISE)
        self._sweeps.admit(rank)

    def add_interactions(self, rank: int) -> None:
        """Each new term starts as one region's linear term, times the mix of the others' that strains it most."""
        sweeps, count = self._sweeps, rank - self._sweeps.rank
        most = math.ceil(tuning.INTERACTION_OFFERS * count / len(self._regions.random))
        offers = sweeps.systems().firsts.ask(UpdateRole.interactions, most, tuning.INTERACTION_POWER)
        promise, own, mixes = (np.concatenate(arrays, axis=-1) for arrays in zip(*offers))
        best = np.argsort(-promise, kind="stable")[:count]
        if len(best):
            regions = np.repeat(np.arange(len(offers)), [len(offer.own) for offer in offers])[best]
            owns = each(np.where(regions == g, own[best], -1) for g in sweeps.holders.regions)
            sweeps.copies.tell(FactorsRole.add_interactions, owns, tuning.INTERACTION_SPREAD * mixes[:, best])
            sweeps.admit(sweeps.rank + len(best))

    def add_terms(self, rank: int, need: np.ndarray) -> None:
        """Each new term starts random in one region, picked by `need`, and near constant elsewhere."""
        count, random = min(rank, self.capacity) - self._sweeps.rank, self._regions.random
        if count <= 0:
            return
        seeds, lively = self._deal(rank, count, np.sqrt(need) if need[random].any() else np.ones(len(need)))
        spread = tuning.NEW_TERM_SPREAD / np.sqrt(len(random))
        # Once the terms nearly fill the chaos bases, only the high degrees are left.
        filled = math.log(self._sweeps.rank + count) / math.log(self.capacity)
        decay = tuning.NEW_TERM_DECAY + (1 - tuning.NEW_TERM_DECAY) * filled**2
        self._sweeps.copies.tell(FactorsRole.add_terms, seeds, lively, spread, decay)
        self._sweeps.admit(self._sweeps.rank + count)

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
        self._sweeps.copies.tell(FactorsRole.add_polynomials, each(chosen[g] for g in self._sweeps.holders.regions))
        self._extents = self._sweeps.factors.ask(FactorsRole.extent)
        return float(sum(own[mask].sum() for own, mask in zip(gains, chosen)))

    def _deal(self, rank: int, count: int, shares: np.ndarray) -> tuple[list[int], np.ndarray]:
        """Deal `count` terms to the random regions by their `shares`. Gives each holder a seed and a mask."""
        self._additions += 1
        seed, random = [self._seed, TERMS, rank, self._additions], self._regions.random
        marks = (np.arange(count) + np.random.default_rng(seed).random()) / count * shares[random].sum()
        chosen, regions = random[np.searchsorted(np.cumsum(shares[random])[:-1], marks)], self._sweeps.holders.regions
        return each([*seed, g] for g in regions), each(chosen == g for g in regions)
