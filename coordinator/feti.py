"""FETI: the interface problem, put together from the subdomains' local solves. Its vectors stay with them."""

from collections.abc import Callable, Sequence

import numpy as np

from sepfeti.coordinator.pcpg import by_column, pcpg
from sepfeti.interface.gluing import Gluing
from sepfeti.interface.loose import softly_held
from sepfeti.interface.messages import Border
from sepfeti.interface.remote import NUMBER, Remote, each
from sepfeti.interface.rigid import CONTRAST
from sepfeti.interface.roles import SubstructureRole
from sepfeti.interface.shared.fitting import Fitting, Seams
from sepfeti.interface.shared.neighbours import Neighbours
from sepfeti.interface.shared.projector import CoarseSpace
from sepfeti.interface.shared.shares import Copies, Scaling, Shares, Sharing
from sepfeti.interface.shared.tree import Hierarchy
from sepfeti.interface.torn import TornGluing, tear

Dot = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Feti:
    """Solves S_s u_s + B_s' lambda = g_s, sum_s B_s u_s = 0 for the interface values u.

    `subdomains` may stand for any of their objects. `sharing` is by the mean stiffness, on their borders.
    """

    def __init__(
        self, subdomains: Remote[object], gluing: Gluing, borders: Sequence[Border], preconditioner: str
    ) -> None:
        self.gluing, self._preconditioner = gluing, preconditioner
        self.iterations: list[int] = []
        self.missed = 0  # solves that ran out of iterations
        self.neighbours = neighbours = subdomains.make(Neighbours, NUMBER, each(borders), each(gluing.sharers()))
        self.hierarchy = Hierarchy(neighbours, neighbours.ask(Neighbours.faces))
        self.sharing = Sharing(neighbours, neighbours.apply(_border_stiffness))

        torn, kernels = tear(gluing, borders)
        stiffness, plain, self._seams = neighbours.apply(_stiffness), preconditioner == "none", None
        self._gluing = self.sharing  # the jumps are held as departures from this mean
        self._scaling: Scaling = self.sharing
        if isinstance(torn, TornGluing):
            self._gluing = Sharing(neighbours, stiffness, torn=True)
            self._seams = Seams(torn, neighbours, self._gluing)
            self._scaling = self._scaled_by(stiffness)
        if plain:
            self._gluing = Sharing(neighbours, stiffness.apply(np.ones_like), torn=self._seams is not None)

        diagonal = np.concatenate([border.stiffness for border in borders])
        self._typical = float(diagonal.mean()) if len(diagonal) else 0.0
        # Under extreme contrast a stiff side would feel the rounding errors in its departures, unless taken anew.
        self._rescaled = bool(self._seams or diagonal.max(initial=0) > CONTRAST * diagonal.min(initial=np.inf))
        # G' Q G would lose a soft side that holds a stiff one. Under the root, the jumps that P leaves between stiff
        # subdomains still hold no more energy than the others.
        power = None if plain else 0.5 if len(softly_held(borders, CONTRAST)) else 1.0
        self._weights = neighbours.apply(_weights, self._gluing.shares.here, power)
        own, widths = neighbours.apply(_kernel), [kernel.shape[1] for kernel in kernels]
        self._coarse = CoarseSpace(neighbours, self._gluing, own, widths, self._weights, self.hierarchy)

    def solve(
        self,
        substructures: Remote[SubstructureRole],
        loads: Copies,
        tolerance: float,
        dot: Dot = by_column,
        diagonals: Copies | None = None,
    ) -> Copies:
        """The subdomains' interface values under their condensed `loads`.

        `tolerance` is the energy norm of the remaining jumps, relative to the solution's. The copies are averaged at
        the end, so the result is continuous at any tolerance. If each column has a stiffness of its own, `diagonals`
        are theirs on the interface.
        """
        gluing, coarse = self._gluing, self._coarse
        if not self.gluing.size:
            return loads
        scaling = self._scaling if diagonals is None else self._scaled_by(diagonals)

        def total(left: Copies, right: Copies) -> np.ndarray:
            return left.apply(dot, right.here).sum()

        def respond(forces: Copies) -> Copies:
            return substructures.keep(SubstructureRole.pseudo_inverse, forces.here)

        def flexibility(multipliers: Copies) -> Copies:
            return gluing.departures(respond(gluing.reactions(multipliers)))

        def precondition(jumps: Copies) -> Copies:
            if self._preconditioner == "none":
                return self._typical * jumps.apply(np.multiply, self._weights.here)  # the factor makes y.w an energy
            method = SubstructureRole.lumped if self._preconditioner == "lumped" else SubstructureRole.dirichlet
            if diagonals is None and not self._rescaled:
                return substructures.keep(method, jumps.here)
            return scaling.reactions(substructures.keep(method, scaling.departures(jumps).here))

        forces = scaling.distribute(loads)
        start = coarse.balance(forces)
        balanced = forces - gluing.reactions(start)
        values = respond(balanced)
        goal = tolerance**2 * np.abs(total(values, balanced))
        multipliers, iterations, met = pcpg(
            flexibility,
            precondition,
            coarse.project,
            coarse.project_jumps,
            start,
            gluing.departures(values),
            goal,
            total,
        )
        self.iterations.append(iterations)
        self.missed += not met
        values = respond(forces - gluing.reactions(multipliers))
        return scaling.average(values - coarse.opening_motion(gluing.departures(values)))

    def _scaled_by(self, stiffness: Copies) -> Scaling:
        return Fitting(self._seams, stiffness) if self._seams else Sharing(self.neighbours, stiffness)


def _border_stiffness(neighbours: Neighbours) -> np.ndarray:
    return neighbours.border.stiffness[:, None]


def _stiffness(neighbours: Neighbours) -> np.ndarray:
    return (neighbours.border.tear or neighbours.border).stiffness[:, None]


def _kernel(neighbours: Neighbours) -> np.ndarray:
    return (neighbours.border.tear or neighbours.border).kernel


def _weights(neighbours: Neighbours, shares: Shares, power: float | None) -> np.ndarray:
    """The projector's D: a `power` of the stiffness, or with None the number of copies, which makes Q the identity."""
    if (tear := neighbours.border.tear) is None:
        return shares.total if power is None else _stiffness(neighbours) ** power
    follows = tear.copies[:, None] < 0
    if power is None:
        return np.where(follows, 1, shares.total[tear.copies])
    # A follower's jump is closed by the two sides in series.
    compliance = 1 / tear.stiffness[:, None] + follows * (tear.weights.multiply(tear.weights) @ (1 / shares.total))
    return compliance**-power
