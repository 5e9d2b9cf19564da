"""The system between the interface modes, solved directly for each draw."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sepfeti.interface.banded import band_seconds, narrowest, solve_bands
from sepfeti.interface.messages import ModeShare
from sepfeti.interface.rigid import CONTRAST, SHIFT, polished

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
        self._diagonal = np.flatnonzero(self._slots % (self._width + 1) == 0)
        self.entries = len(rows)
        self.cost = band_seconds(size, self._width) + ENTRY_SECONDS * self.entries

    def solve(self, shares: Sequence[ModeShare]) -> list[np.ndarray]:
        """Each subdomain's amplitudes (k, n). They are NaN for a draw whose system is not positive definite."""
        amplitudes = self._forces @ np.concatenate([share.forces for share in shares])
        if amplitudes.size:
            stiffness = np.concatenate([share.stiffness.reshape(-1, amplitudes.shape[1]) for share in shares])
            entries, loads = self._stiffness @ stiffness, amplitudes
            amplitudes, roots = solve_bands(self._width, self._slots, entries, loads)
            if any(share.rigid is not None for share in shares):
                weak = np.flatnonzero(~np.all(CONTRAST * roots**2 > entries[self._diagonal], axis=0))
                if len(weak):
                    amplitudes[:, weak] = self._polished(shares, entries, loads, weak)
        return [amplitudes[own] for own in self._places]

    def _polished(
        self, shares: Sequence[ModeShare], entries: np.ndarray, loads: np.ndarray, draws: np.ndarray
    ) -> np.ndarray:
        """The amplitudes at `draws` in whose summed `entries` stiff subdomains have swamped what holds them."""
        entries = entries[:, draws]
        entries[self._diagonal] *= 1 + SHIFT

        def stiffness(systems: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
            forces = []
            for share, own in zip(shares, self._places):
                rigid = np.zeros((len(own), 0)) if share.rigid is None else share.rigid
                straining = amplitudes[own] - rigid @ (rigid.T @ amplitudes[own])
                force = np.einsum("ijn,jn->in", share.stiffness[:, :, draws[systems]], straining)
                forces.append(force - rigid @ (rigid.T @ force))
            return self._forces @ np.concatenate(forces)

        def shifted_inverse(systems: np.ndarray, forces: np.ndarray) -> np.ndarray:
            return solve_bands(self._width, self._slots, entries[:, systems], forces)[0]

        return polished(stiffness, shifted_inverse, loads[:, draws])
