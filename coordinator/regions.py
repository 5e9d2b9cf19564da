"""Which subdomains make up which region."""

from collections.abc import Sequence

import numpy as np


class Regions:
    """A region's first part, listed in `firsts`, holds what its parts share. `others` lists all other parts."""

    def __init__(self, region_of: Sequence[int], inputs: Sequence[int]) -> None:
        self.region_of = list(region_of)
        self.firsts: list[int] = np.unique(self.region_of, return_index=True)[1].tolist()
        self.others = [s for s, g in enumerate(self.region_of) if s != self.firsts[g]]
        self.divided = sorted({self.region_of[s] for s in self.others})
        self.random = np.flatnonzero(inputs)
        # About how many terms the linear part of the response needs; a field's later modes count for less.
        self.linear_terms = int(np.minimum(inputs, 2 * np.sqrt(inputs)).sum())

    def __len__(self) -> int:
        return len(self.firsts)
