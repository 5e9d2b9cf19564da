"""Direct solves on the interface modes, one for each draw, dealt out among some of the subdomains."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sepfeti.interface.condensed import ModeSystem
from sepfeti.interface.messages import ModeShare
from sepfeti.interface.remote import Remote
from sepfeti.interface.shared.neighbours import Letters, joined

# Every subdomain writes to every solver, so a solver must have enough draws, and there must be enough subdomains.
FEWEST_DRAWS, SUBDOMAINS_EACH = 16, 4


class DealtSystems:
    """`numbers[s]` are the modes that subdomain s sees. `cost` is in seconds for each draw."""

    def __init__(self, subdomains: Remote[Any], numbers: Sequence[np.ndarray]) -> None:
        self._subdomains, self._system = subdomains, ModeSystem(numbers)
        self._solvers: Remote[ModeSystem] | None = None
        self.cost = self._system.cost

    def solve(self, shares: Remote[ModeShare], draws: int) -> Remote[np.ndarray]:
        """Each subdomain's amplitudes (k, n). They are NaN for a draw whose system is not positive definite."""
        if self._solvers is None:
            self._solvers = self._subdomains.among(shares.subdomains[::SUBDOMAINS_EACH]).place(self._system)
        solvers = self._solvers.subdomains
        solvers = solvers[:: -(-len(solvers) // max(draws // FEWEST_DRAWS, 1))]
        mail = shares.apply(_hands, solvers).deliver(solvers)
        return self._solvers.among(solvers).apply(_solve, mail.here).deliver(shares.subdomains).apply(joined)


def _hands(share: ModeShare, solvers: Sequence[int]) -> dict[int, ModeShare]:
    ends = [share.forces.shape[1] * hand // len(solvers) for hand in range(len(solvers) + 1)]
    return {
        solver: ModeShare(share.stiffness[..., start:stop], share.forces[:, start:stop], share.rigid)
        for solver, start, stop in zip(solvers, ends, ends[1:])
    }


def _solve(system: ModeSystem, shares: dict[int, ModeShare]) -> Letters:
    return dict(zip(shares, system.solve(list(shares.values()))))
