"""The system between the interface modes, solved directly for each draw."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sepfeti.interface.banded import band_seconds, narrowest, solve_bands
from sepfeti.interface.messages import ModeShare

ENTRY_SECONDS = 3e-9  # to sum one entry of a subdomain's share into the band


class ModeSystem:
    """Sums the subdomains' condensed systems. `numbers[s]` (k,) are the modes that subdomain s sees.

    `cost` is in seconds for each draw, and `entries` counts the numbers that the subdomains send for one.
    """

    def __init__(self, numbers: Sequence[np.ndarray]) -> None:
        size = 1 + int(np.concatenate(numbers).max(initial=-1))
        rows = np.concatenate([np.repeat(own, len(own)) for own in numbers])
        columns = np.concatenate([np.tile(own, len(own)) for own in numbers])
        order, self._width = narrowest(sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (size, size)), None)
        place = np.argsort(order)
        self._places = [place[own] for own in numbers]
        rows, columns, seen = place[rows], place[columns], np.concatenate(self._places)
        lower = np.flatnonzero(rows >= columns)
        self._slots, slot = np.unique((columns * self._width + rows)[lower], return_inverse=True)
        self._stiffness = sparse.csr_array((np.ones(len(lower)), (slot, lower)), (len(self._slots), len(rows)))
        self._forces = sparse.csr_array((np.ones(len(seen)), (seen, np.arange(len(seen)))), (size, len(seen)))
        self.entries = len(rows)
        self.cost = band_seconds(size, self._width) + ENTRY_SECONDS * self.entries

    def solve(self, shares: Sequence[ModeShare]) -> list[np.ndarray]:
        """Each subdomain's amplitudes (k, n). They are NaN for a draw whose system is not positive definite."""
        amplitudes = self._forces @ np.concatenate([share.forces for share in shares])
        if amplitudes.size:
            stiffness = np.concatenate([share.stiffness.reshape(-1, amplitudes.shape[1]) for share in shares])
            amplitudes = solve_bands(self._width, self._slots, self._stiffness @ stiffness, amplitudes)[0]
        return [amplitudes[own] for own in self._places]
