"""Which subdomains make up which region."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sepfeti.interface.messages import Energies, Moments
from sepfeti.interface.team import Team


class Regions:
    """Calls that go to regions. A region's first part, its *lead*, holds its stochastic factors."""

    def __init__(self, team: Team, region_of: Sequence[int], inputs: Sequence[int]) -> None:
        self.team, self.region_of = team, list(region_of)
        self.leads: list[int] = np.unique(self.region_of, return_index=True)[1].tolist()
        self.random = np.flatnonzero(inputs)
        # About how many terms the linear part of the response needs; a field's later modes count for less.
        self.linear_terms = int(np.minimum(inputs, 2 * np.sqrt(inputs)).sum())
        self._followers = [s for s, g in enumerate(self.region_of) if s != self.leads[g]]
        self._divided = sorted({self.region_of[s] for s in self._followers})

    def __len__(self) -> int:
        return len(self.leads)

    def call(self, method: str, *shared: Any, each: Sequence[tuple] | None = None) -> list[Any]:
        """Call every region's lead."""
        return self.team.call(method, *shared, each=each, among=self.leads)

    def weights(self, others: Sequence[Moments]) -> list[tuple]:
        """For each subdomain H_g, and T_gj if it is not the lead and so cannot form them itself."""
        products = self.team.call("factors.products", among=[self.leads[g] for g in self._divided])
        by_region = dict(zip(self._divided, products))
        return [(others[g], None if s == self.leads[g] else by_region[g]) for s, g in enumerate(self.region_of)]

    def energies(self) -> list[Energies]:
        """S_g and b_g, after the parts of each region have summed their projected blocks."""
        summed: list[Any] = [None] * len(self)
        for s, blocks in zip(self._followers, self.team.call("blocks", among=self._followers)):
            g = self.region_of[s]
            summed[g] = blocks if summed[g] is None else summed[g] + blocks
        return self.call("energies", each=[(blocks,) for blocks in summed])
