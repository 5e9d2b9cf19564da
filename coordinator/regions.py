"""Which subdomains make up which region."""

from collections.abc import Sequence

import numpy as np

from sepfeti.coordinator import tuning


class Regions:
    """Each region's `parts`. The first, listed in `firsts`, speaks for them."""

    def __init__(self, region_of: Sequence[int], inputs: Sequence[int]) -> None:
        self.region_of = list(region_of)
        self.parts: list[list[int]] = [[] for _ in inputs]
        for subdomain, region in enumerate(self.region_of):
            self.parts[region].append(subdomain)
        self.firsts = [parts[0] for parts in self.parts]
        self.random = np.flatnonzero(inputs)
        # About how many terms the linear part of the response needs; a field's later modes count for less.
        self.linear_shares = np.minimum(inputs, 2 * np.sqrt(inputs))
        self.linear_terms = int(self.linear_shares.sum())
        self.many = len(self.random) >= tuning.MANY_REGIONS

    def __len__(self) -> int:
        return len(self.firsts)
