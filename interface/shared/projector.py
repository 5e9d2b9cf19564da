"""The natural coarse space of FETI: the subdomains' rigid modes."""

from collections.abc import Sequence

import numpy as np

from sepfeti.interface.remote import Remote, each
from sepfeti.interface.shared.neighbours import Letters, Neighbours
from sepfeti.interface.shared.shares import Copies, Shares, Sharing
from sepfeti.interface.shared.tree import Hierarchy, Summand, TreeSolver

Numbers = dict[int, tuple[int, int]]  # by neighbour: the number of its first rigid mode, and how many see its modes


class RigidModes:
    """A subdomain's rows of Z = B_D' G: the departures that its `kernel` and its neighbours' cause.

    G' Q G is the sum of the subdomains' Z' D Z, where D holds the `weights` (b, 1).
    """

    def __init__(
        self, number: int, shares: Shares, kernel: np.ndarray, weights: np.ndarray, kernels: Letters, numbers: Numbers
    ) -> None:
        self._kernel, self._departures = kernel, shares.departures_of(kernel, kernels)
        self._weighted = weights * self._departures
        widths = [own.shape[1] for own in kernels.values()]
        firsts, copies = np.repeat(list(numbers.values()), widths, axis=0).T
        self._numbers = firsts + np.arange(len(firsts)) - np.repeat(np.cumsum(widths) - widths, widths)
        self._copies, self._own = copies, firsts == numbers[number][0] if kernel.shape[1] else slice(0)

    def summand(self) -> Summand:
        return Summand(self._numbers, self._copies, self._departures.T @ self._weighted)

    def resultants(self, forces: np.ndarray) -> np.ndarray:
        """R' f."""
        resultants = np.zeros((len(self._numbers), forces.shape[1]))
        resultants[self._own] = self._kernel.T @ forces
        return resultants

    def work(self, multipliers: np.ndarray) -> np.ndarray:
        """G' lambda."""
        return self._departures.T @ multipliers

    def misfit(self, jumps: np.ndarray) -> np.ndarray:
        """G' Q w."""
        return self._weighted.T @ jumps

    def multipliers(self, amplitudes: np.ndarray) -> np.ndarray:
        """Q G alpha."""
        return self._weighted @ amplitudes

    def jumps(self, amplitudes: np.ndarray) -> np.ndarray:
        """G alpha."""
        return self._departures @ amplitudes

    def motion(self, amplitudes: np.ndarray) -> np.ndarray:
        """R alpha."""
        return self._kernel @ amplitudes[self._own]


class CoarseSpace:
    """G = B R and the projector P = I - Q G (G' Q G)^-1 G', with Q = B_D D B_D'.

    The subdomains' `kernels` have these `widths`, and D is their `weights`.
    """

    def __init__(
        self,
        neighbours: Remote[Neighbours],
        sharing: Sharing,
        kernels: Copies,
        widths: Sequence[int],
        weights: Copies,
        tree: Hierarchy,
    ) -> None:
        mail = sharing.shares.send(Shares.values, kernels.here)
        numbers = neighbours.apply(_numbers, each((np.cumsum(widths) - widths).tolist())).deliver(neighbours.subdomains)
        own = sharing.shares.here, kernels.here, weights.here, mail.here, numbers.here
        self._modes = neighbours.apply(_rigid_modes, *own)
        self._solver = TreeSolver(tree, self._modes.keep(RigidModes.summand))

    def balance(self, forces: Copies) -> Copies:
        """Multipliers that put every floating subdomain in equilibrium with the `forces`."""
        amplitudes = self._solver.solve(self._modes.keep(RigidModes.resultants, forces.here))
        return self._modes.keep(RigidModes.multipliers, amplitudes.here)

    def project(self, multipliers: Copies) -> Copies:
        """P: leave only self-equilibrated multipliers."""
        amplitudes = self._solver.solve(self._modes.keep(RigidModes.work, multipliers.here))
        return multipliers - self._modes.keep(RigidModes.multipliers, amplitudes.here)

    def project_jumps(self, jumps: Copies) -> Copies:
        """P': leave only the jumps that no rigid motion can close."""
        return jumps - self._modes.keep(RigidModes.jumps, self._closest(jumps).here)

    def opening_motion(self, jumps: Copies) -> Copies:
        """R alpha: the rigid motions that come nearest to causing the `jumps`."""
        return self._modes.keep(RigidModes.motion, self._closest(jumps).here)

    def _closest(self, jumps: Copies) -> Copies:
        return self._solver.solve(self._modes.keep(RigidModes.misfit, jumps.here))


def _numbers(neighbours: Neighbours, first: int) -> Numbers:
    return dict.fromkeys(neighbours.spans, (first, len(neighbours.spans)))


def _rigid_modes(
    neighbours: Neighbours, shares: Shares, kernel: np.ndarray, weights: np.ndarray, kernels: Letters, numbers: Numbers
) -> RigidModes:
    return RigidModes(neighbours.number, shares, kernel, weights, kernels, numbers)
