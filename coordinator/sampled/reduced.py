"""The middle rung: solves in the local bases, with the linear response as their control."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse

from sepfeti.coordinator import tuning
from sepfeti.coordinator.reduced.descent import descend
from sepfeti.coordinator.reduced.sampling import Scales, converge
from sepfeti.coordinator.sampled.ladder import power_of_two
from sepfeti.interface.condensed import ModeSystem
from sepfeti.interface.modes import ModeSpace
from sepfeti.interface.points import REPLICATES, Design, Points, Span, Weighting
from sepfeti.interface.processes import Processes
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.roles import CondensationRole, DescentRole, PartRole, PartSumsRole, SumsRole
from sepfeti.interface.team import Team


class UnfitBases(Exception):
    """The local bases cannot serve this case; the message says why."""


@dataclass(frozen=True, eq=False)
class Solved:
    """A batch's `coordinates` and `linear` responses, (m, n) on each subdomain."""

    coordinates: Remote[np.ndarray]
    linear: Remote[np.ndarray]


class ReducedModel:
    """The body in its local bases. `columns[s]` are the inputs of subdomain s.

    A solve takes so many `steps` of conjugate gradients, or with 0 is direct. A fixed number makes it a fixed function
    of the inputs, whose whole error the next rung sees.
    """

    def __init__(self, parts: Remote[PartRole], modes: ModeSpace, columns: Sequence[slice], steps: int = 0) -> None:
        self.parts, self.modes, self.columns, self.steps = parts, modes, columns, steps
        self._outlines = parts.ask(PartRole.outline)
        self._sizes, self._terms = np.array([[outline.size, outline.terms] for outline in self._outlines]).T
        pairs = zip(modes.numbers, columns)
        places = np.hstack([np.reshape(np.meshgrid(k, np.r_[own], indexing="ij"), (2, -1)) for k, own in pairs])
        values = np.concatenate([outline.forces.ravel() for outline in self._outlines])
        self.inputs = max(own.stop for own in columns)
        self._forces = sparse.csr_array((values, places.astype(int)), (len(modes), self.inputs))

    @classmethod
    def alone(cls, parts: Sequence[PartRole], modes: ModeSpace, columns: Sequence[slice], steps: int) -> "ReducedModel":
        """A model with all its parts in this process."""
        team = Team(Processes(), parts.__getitem__, lambda error: error)
        team.owners = [0] * len(parts)
        modes.factorise([part.outline().stiffness for part in parts])
        return cls(Remote(team, range(len(parts))), modes, columns, steps)

    def energy(self) -> float:
        """That of the centre, with the mean stiffness and load."""
        return sum(outline.energy for outline in self._outlines)

    def stepping(self, steps: int) -> "ReducedModel":
        model = copy.copy(self)
        model.steps = steps
        return model

    @property
    def batch(self) -> int:
        """How many solves to do at once."""
        numbers = self._sizes.sum() if self.steps else self._sizes @ self._sizes / tuning.ARRAYS_IN_DESCENT
        return power_of_two(tuning.REDUCED_NUMBERS / numbers, 2, tuning.REDUCED_BATCH)

    @property
    def cost(self) -> float:
        """The seconds of one solve."""
        sizes, terms, price = self._sizes.astype(float), self._terms, tuning.REDUCED_PRICES
        calls = price.call * len(sizes) / self.batch
        products = price.product * terms @ sizes**2
        shared = calls + price.entry * np.sum(3 * sizes + 4 * terms) + price.sample
        if self.steps:
            return shared + (self.steps + 1) * (
                calls + products + price.entry * sizes @ (8 + terms / 2) + self.modes.cost
            )
        modes = np.array([len(own) for own in self.modes.numbers])
        local = products + price.entry * 3 * sizes @ sizes + price.elimination * (sizes - modes) ** 2 @ sizes
        return shared + calls + local + self._system.cost

    def linear(self, xi: np.ndarray, odd: bool = False) -> Remote[np.ndarray]:
        """The linear responses. With `odd`, the second half of `xi` is minus the first."""
        amplitudes = self.modes.solve(self._forces @ xi[: len(xi) // (1 + odd)].T)
        amplitudes = np.hstack([amplitudes, -amplitudes]) if odd else amplitudes
        return self.parts.keep(PartRole.linear, self._own(xi), each(self.modes.split(amplitudes)))

    def solve(self, xi: np.ndarray, odd: bool = False) -> Solved:
        linear, draws = self.linear(xi, odd), self.parts.keep(PartRole.draws, self._own(xi))
        if self.steps:
            descent = self.parts.keep(PartRole.descent, draws.here, linear.here)
            for _ in islice(descend(descent, self.modes, measured=False), self.steps):
                pass
            return Solved(descent.keep(DescentRole.solution, 1.0), linear)
        condensation = self.parts.keep(PartRole.condensation, draws.here)
        amplitudes = self._system.solve(condensation.ask(CondensationRole.interface))
        return Solved(condensation.keep(CondensationRole.solution, each(amplitudes)), linear)

    def fastest(self, points: Points, accuracy: float, scales: Scales | None) -> tuple["ReducedModel", Solved | None]:
        """This model with the cheapest solver that is good to `accuracy`, and its solutions if they came of trying."""
        direct = self.stepping(0)
        spare = (direct.cost - self.stepping(1).cost) / (self.stepping(2).cost - self.stepping(1).cost)
        if spare < 1:
            return direct, None
        most = min(int(spare) + 2, tuning.MAX_SOLVE_STEPS)
        linear, draws = self.linear(points.xi), self.parts.keep(PartRole.draws, self._own(points.xi))
        descent = self.parts.keep(PartRole.descent, draws.here, linear.here)
        steps = converge(descent, self.modes, points.weights, accuracy, scales, most)
        if steps == most < tuning.MAX_SOLVE_STEPS:
            return direct, None
        return self.stepping(steps), Solved(descent.keep(DescentRole.solution, 1.0), linear)

    def scatter(self, solved: Solved, weights: np.ndarray) -> np.ndarray:
        """Each solution's squared distance from their mean."""
        found = np.sum(self.parts.ask(PartRole.scatter, solved.coordinates.here, weights / weights.sum()), axis=0)
        return checked(found)

    def _own(self, xi: np.ndarray) -> np.ndarray:
        return each(xi[:, own] for own in self.columns)

    @cached_property
    def _system(self) -> ModeSystem:
        return ModeSystem(self.modes.numbers)


def checked(sums: np.ndarray) -> np.ndarray:
    if not np.isfinite(sums).all():
        raise UnfitBases("in some draws the stiffness in the local bases is not positive")
    return sums


class BasesRung:
    """The sums over solves in a `model`. If `controlled`, draws are mirrored and the linear response is summed too."""

    def __init__(self, model: ReducedModel, design: Design, stream: int, controlled: bool) -> None:
        self._model, self._design, self._stream, self._controlled = model, design, stream, controlled
        self._sums = model.parts.keep(PartRole.sums)

    def add(self, spans: Sequence[Span]) -> np.ndarray:
        totals = np.zeros(REPLICATES)
        for span in spans:
            points = self._design.draw(self._stream, span, self._controlled)
            weighting, odd = Weighting.of(points), self._controlled and not len(self._design.tilt)
            solved = self._model.solve(points.xi, odd)
            self._sums.tell(PartSumsRole.add, solved.coordinates.here, weighting)
            if self._controlled:
                self._sums.tell(PartSumsRole.add_control, solved.linear.here, weighting.folded() if odd else weighting)
            del solved  # before the next batch takes its memory
            totals += weighting.totals()
        self._sums.wait()
        return totals

    def at_nodes(self) -> np.ndarray:
        return np.concatenate(self._sums.ask(SumsRole.at_nodes), axis=1)

    def everywhere(self, subdomain: int) -> np.ndarray:
        """In the coordinates of the subdomain's basis."""
        return self._sums.among([subdomain]).ask(SumsRole.everywhere)[0]

    def known_at_nodes(self) -> np.ndarray:
        return np.concatenate([own[2].sum(axis=1) for own in self._known.ask(SumsRole.at_nodes)])

    def known_everywhere(self, subdomain: int) -> np.ndarray:
        return self._known.among([subdomain]).ask(SumsRole.everywhere)[0]

    @cached_property
    def _known(self) -> Remote[PartSumsRole]:
        """The linear response's variance is the sum of those that each input causes alone."""
        model, variances = self._model, np.where(self._design.uniform, 1 / 3, 1.0)
        sums, step = model.parts.keep(PartRole.sums), model.stepping(1).batch
        for first in range(0, model.inputs, step):
            own = variances[first : first + step]
            linear = model.linear(np.eye(len(own), model.inputs, first))
            sums.tell(PartSumsRole.add_control, linear.here, Weighting(own, Span(0, 1)))
            del linear
            sums.wait()
        return sums
