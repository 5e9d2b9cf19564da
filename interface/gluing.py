"""Which subdomains have a copy of which interface unknown."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from sepfeti.interface.messages import Border, Sharers


class Gluing:
    """Ties the subdomains' copies of the interface unknowns together.

    A *stacked* array has every subdomain's interface rows, one subdomain after another; an *assembled* one has each
    interface unknown once.
    """

    def __init__(self, borders: Sequence[Border]) -> None:
        self.offsets = np.cumsum([0, *(len(border.unknowns) for border in borders)])
        unknowns, self.position = np.unique(np.concatenate([b.unknowns for b in borders]), return_inverse=True)
        self.size, copies = len(unknowns), len(self.position)
        self.subdomain = np.repeat(np.arange(len(borders), dtype=np.int32), np.diff(self.offsets))
        self.assembly = sparse.csr_array((np.ones(copies), (self.position, np.arange(copies))), (self.size, copies))

    @cached_property
    def jump(self) -> sparse.csr_array:
        """B, with a row from each copy to the next."""
        copies = self.assembly.indices
        follows = np.flatnonzero(self.position[copies[1:]] == self.position[copies[:-1]])
        entries = np.tile([1.0, -1.0], len(follows)), copies[follows[:, None] + [0, 1]].ravel()
        return sparse.csr_array((*entries, 2 * np.arange(len(follows) + 1)), (len(follows), len(copies)))

    def sharers(self) -> list[Sharers]:
        """Each subdomain's."""
        copies = self.assembly[self.position]
        counts, subdomains = np.diff(copies.indptr), self.subdomain[copies.indices]
        return list(map(Sharers, self.split(counts), _runs(subdomains, copies.indptr[self.offsets])))

    def split(self, stacked: np.ndarray) -> list[np.ndarray]:
        """Each subdomain's rows."""
        return _runs(stacked, self.offsets)


def _runs(array: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
    return [array[start:stop] for start, stop in pairwise(starts.tolist())]
