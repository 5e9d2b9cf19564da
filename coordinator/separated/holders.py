"""Who holds which of a region's stiffness terms, and who forms which rows of the products over the regions."""

import math
from collections.abc import Sequence

from sepfeti.coordinator import tuning
from sepfeti.coordinator.regions import Regions
from sepfeti.interface.messages import TermDeal


class Holders:
    """Deals each region's stiffness `terms` among its first few parts, which are its holders.

    `deals` and `by_region` have an entry for each region. `all` lists the holders region by region, `regions` gives
    the region of each, and `sharing` lists those that are not alone in theirs.
    """

    def __init__(self, regions: Regions, terms: Sequence[int]) -> None:
        self.deals = [_deal(parts, count) for parts, count in zip(regions.parts, terms)]
        self.by_region = [deal.holders for deal in self.deals]
        self.all = [holder for own in self.by_region for holder in own]
        self.regions = [regions.region_of[holder] for holder in self.all]
        self.sharing = [holder for own in self.by_region if len(own) > 1 for holder in own]

    def takers(self, rows: int, columns: int) -> list[int]:
        """The holders that each take some rows of all regions' arrays of this shape."""
        return self.all[: min(rows, math.ceil(rows * columns / tuning.TAKEN_ENTRIES))]


def _deal(parts: Sequence[int], terms: int) -> TermDeal:
    most = max(1, math.ceil(terms / min(len(parts), tuning.MOST_HOLDERS)))
    return TermDeal(tuple(parts), (0, *range(most, terms, most), terms))
