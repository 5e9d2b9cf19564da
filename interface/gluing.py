"""The gluing matrix B and its stiffness scaling."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from sepfeti.interface.messages import Border


class Gluing:
    """Ties the subdomains' copies of the interface unknowns together.

    A *stacked* array has every subdomain's interface rows, one subdomain after another; an *assembled* one has each
    interface unknown once. Every pair of copies gets a multiplier, so cross points need no special care.
    """

    def __init__(self, borders: Sequence[Border]) -> None:
        self.offsets = np.cumsum([0, *(len(border.unknowns) for border in borders)])
        unknowns, self.position = np.unique(np.concatenate([b.unknowns for b in borders]), return_inverse=True)
        self.size, copies = len(unknowns), len(self.position)
        self.subdomain = np.repeat(np.arange(len(borders)), np.diff(self.offsets))
        self.stiffness = np.concatenate([border.stiffness for border in borders])
        self.assembly = sparse.csr_array((np.ones(copies), (self.position, np.arange(copies))), (self.size, copies))
        self.share = self.stiffness / (self.assembly @ self.stiffness)[self.position]

        pairs = sparse.triu(self.assembly.T @ self.assembly, k=1).tocoo()
        self._pairs = first, second = pairs.row, pairs.col
        pattern = (np.tile(np.arange(len(first)), 2), np.concatenate([first, second]))
        shape = (len(first), copies)
        self.jump = sparse.csr_array((np.repeat([1.0, -1.0], len(first)), pattern), shape)  # B
        # B_D: the softer side takes most of the correction, which keeps PCPG indifferent to coefficient jumps.
        self.scaled_jump = sparse.csr_array((np.concatenate([self.share[second], -self.share[first]]), pattern), shape)

    def split(self, stacked: np.ndarray) -> list[np.ndarray]:
        """Each subdomain's rows."""
        return [stacked[start:stop] for start, stop in zip(self.offsets[:-1], self.offsets[1:])]

    def copies(self, assembled: np.ndarray) -> list[np.ndarray]:
        """Each subdomain's rows of an assembled array."""
        return self.split(assembled[self.position])

    def shares(self, diagonals: np.ndarray | None = None) -> np.ndarray:
        """Each copy's share of the stiffness there, by column: of the stacked `diagonals`, or else of the mean."""
        return self.share[:, None] if diagonals is None else diagonals / (self.assembly @ diagonals)[self.position]

    def scaled(self, stacked: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """B_D times `stacked`, where each column has its own `shares`."""
        first, second = self._pairs
        return shares[second] * stacked[first] - shares[first] * stacked[second]

    def scaled_spread(self, jumps: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The transpose of `scaled`."""
        (first, second), (to_first, to_second) = self._pairs, self._ends
        return to_first @ (shares[second] * jumps) - to_second @ (shares[first] * jumps)

    def average(self, stacked: np.ndarray, shares: np.ndarray | None = None) -> np.ndarray:
        """The stiffness-weighted mean of the copies, assembled."""
        return self.assembly @ ((self.shares() if shares is None else shares) * stacked)

    def distribute(self, forces: np.ndarray, shares: np.ndarray | None = None) -> np.ndarray:
        """The same total forces, shared among the copies by stiffness. Stacked in and out."""
        return (self.shares() if shares is None else shares) * (self.assembly @ forces)[self.position]

    @cached_property
    def _ends(self) -> list[sparse.csr_array]:
        """What sums over the multipliers into each one's first copy, and into its second."""
        numbers, shape = np.arange(self.jump.shape[0]), self.jump.shape[::-1]
        return [sparse.csr_array((np.ones(len(numbers)), (copies, numbers)), shape) for copies in self._pairs]
