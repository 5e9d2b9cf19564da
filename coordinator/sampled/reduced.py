"""The middle rung: solves in the local bases, with the linear response as their control."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.reduced.descent import descend
from sepfeti.coordinator.reduced.sampling import Scales, converge
from sepfeti.interface.points import REPLICATES, Columns, Design, Points, Span, Weighting, power_of_two
from sepfeti.interface.processes import Processes
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.roles import CondensationRole, DescentRole, PartRole, PartSumsRole, SumsRole
from sepfeti.interface.shared.draws import DealtSystems
from sepfeti.interface.shared.modes import ModeSpace
from sepfeti.interface.team import Team


class UnfitBases(Exception):
    """The local bases cannot serve this case; the message says why."""


@dataclass(frozen=True, eq=False)
class Solved:
    """A batch's `deviations` from the centre and its `linear` responses, (m, n) on each subdomain."""

    deviations: Remote[np.ndarray]
    linear: Remote[np.ndarray]


class Solver(NamedTuple):
    """So many `steps` of conjugate gradients, in `single` precision or double; or with none, a direct solve.

    A fixed number makes a solve a fixed function of the inputs, whose whole error the next rung sees.
    """

    steps: int = 0
    single: bool = False


class ReducedModel:
    """The body in its local bases. `columns[s]` are the inputs of subdomain s."""

    def __init__(self, parts: Remote[PartRole], modes: ModeSpace, columns: Sequence[Columns], solver: Solver) -> None:
        self.parts, self.modes, self.columns, self.solver = parts, modes, columns, solver
        self._outlines = parts.ask(PartRole.outline)
        self._sizes, self._terms, self._modes = np.array([outline[:3] for outline in self._outlines]).T

    @classmethod
    def alone(
        cls, parts: Sequence[PartRole], numbers: Sequence[np.ndarray], columns: Sequence[Columns], solver: Solver
    ) -> "ReducedModel":
        """A model with all its parts in this process. `numbers` are those of their modes."""
        team = Team(Processes(), parts.__getitem__, lambda error: error)
        team.owners = [0] * len(parts)
        own: Remote[PartRole] = Remote(team, range(len(parts)))
        return cls(own, ModeSpace.of(numbers, own.keep(PartRole.stiffness)), columns, solver)

    def energy(self) -> float:
        """That of the centre, with the mean stiffness and load."""
        return sum(outline.energy for outline in self._outlines)

    def using(self, solver: Solver) -> "ReducedModel":
        model = copy.copy(self)
        model.solver = solver
        return model

    @property
    def batch(self) -> int:
        """How many solves to do at once."""
        numbers = self._sizes.sum() if self.solver.steps else self._sizes @ self._sizes / tuning.ARRAYS_IN_DESCENT
        return power_of_two(tuning.REDUCED_NUMBERS * (1 + self.solver.single) / numbers, 2, tuning.REDUCED_BATCH)

    @property
    def cost(self) -> float:
        """The seconds of one solve."""
        sizes, terms, price = self._sizes.astype(float), self._terms, tuning.REDUCED_PRICES
        calls, products = price.call * len(sizes) / self.batch, price.product * terms @ sizes**2
        shared = calls + price.entry * np.sum(6 * sizes + 4 * terms) + price.sample
        if self.solver.steps:
            local = products + price.entry * sizes @ (8 + terms / 2)
            return shared + (self.solver.steps + 1) * (calls + (local + self.modes.cost) / (1 + self.solver.single))
        local = products + price.entry * 10 * sizes @ sizes + price.elimination * (sizes - self._modes) ** 2 @ sizes
        return shared + calls + local + self._system.cost

    def linear(self, xi: np.ndarray) -> Remote[np.ndarray]:
        """The linear responses."""
        return self._linear(self._own(xi), odd=False)

    def solve(self, xi: np.ndarray, odd: bool = False) -> Solved:
        """With `odd`, the second half of `xi` is minus the first."""
        own = self._own(np.asfortranarray(xi, np.float32 if self.solver.single else float))
        linear = self._linear(own, odd)
        if self.solver.steps:
            descent = self.parts.keep(PartRole.descent, own.here, linear.here)
            *_, last = islice(descend(descent, self.modes, measured=False), self.solver.steps)
            solutions = descent.keep(DescentRole.extrapolated, last.amplitudes.here, last.memory, last.length)
            return Solved(solutions, linear)
        condensation = self.parts.keep(PartRole.condensation, own.here)
        amplitudes = self._system.solve(condensation.keep(CondensationRole.interface), len(xi))
        return Solved(condensation.keep(CondensationRole.solution, amplitudes.here), linear)

    def converged(self, points: Points, accuracy: float, scales: Scales | None) -> tuple["ReducedModel", Solved]:
        """Solve to `accuracy`: by conjugate gradients, unless they prove dearer. Also returns the model that did."""
        direct, one, two = (self.using(Solver(steps)) for steps in range(3))
        affordable = 1 + int(tuning.DIRECT_PENALTY * (direct.cost - one.cost) / (two.cost - one.cost))
        if affordable >= max(self.solver.steps, 2) and self.solver.steps:
            most, own = min(affordable + 1, tuning.MAX_SOLVE_STEPS), self._own(points.xi)
            linear = self._linear(own, odd=False)
            descent = self.parts.keep(PartRole.descent, own.here, linear.here)
            steps = converge(descent, self.modes, points.weights, accuracy, scales, most)
            if steps <= affordable:
                return self.using(Solver(steps)), Solved(descent.keep(DescentRole.solution, 1.0), linear)
        return direct, direct.solve(points.xi)

    def cheapest(self, points: Points, solved: Solved, allowed: float) -> "ReducedModel":
        """The fewest steps and digits whose mean squared distance from the `solved` points stays `allowed`."""

        def serves(solver: Solver) -> bool:
            with np.errstate(all="ignore"):
                trial = self.using(solver).solve(points.xi).deviations
                distances = self.parts.total(PartRole.distance, trial.here, solved.deviations.here)
                return bool(np.mean(points.weights * distances) <= allowed)

        steps, stride = self.solver.steps, 1 + self.solver.steps // tuning.STEP_TRIALS
        if not steps:
            return self
        # Single precision cannot hold the strain of a stiff subdomain beside its rigid motion.
        single = not any(outline.extreme for outline in self._outlines) and serves(Solver(steps, single=True))
        while steps > stride and serves(Solver(steps - stride, single)):
            steps -= stride
        return self.using(Solver(steps, single))

    def scatter(self, solved: Solved, weights: np.ndarray) -> np.ndarray:
        """Each solution's squared distance from their mean."""
        return checked(self.parts.total(PartRole.scatter, solved.deviations.here, weights / weights.sum()))

    def _own(self, xi: np.ndarray) -> Remote[np.ndarray]:
        return self.parts.place(each(xi[:, own] for own in self.columns))

    def _linear(self, xi: Remote[np.ndarray], odd: bool) -> Remote[np.ndarray]:
        amplitudes = self.modes.solve(self.parts.keep(PartRole.forces, xi.here, odd))
        return self.parts.keep(PartRole.linear, xi.here, amplitudes.here)

    @cached_property
    def _system(self) -> DealtSystems:
        return DealtSystems(self.parts, self.modes.numbers.fetch())


def checked(sums: np.ndarray) -> np.ndarray:
    if not np.isfinite(sums).all():
        raise UnfitBases("in some draws the stiffness in the local bases is not positive")
    return sums


class BasesRung:
    """The sums over solves in a `model`. If `controlled`, draws are mirrored and the linear response is summed too."""

    def __init__(self, model: ReducedModel, design: Design, stream: int, controlled: bool) -> None:
        self._model, self._design, self._stream, self._controlled = model, design, stream, controlled
        self.sums = model.parts.keep(PartRole.sums)

    def add(self, spans: Sequence[Span]) -> np.ndarray:
        totals = np.zeros(REPLICATES)
        for span in spans:
            points = self._design.draw(self._stream, span, self._controlled)
            weighting, odd = Weighting.of(points), self._controlled and not len(self._design.tilt)
            solved = self._model.solve(points.xi, odd)
            self.sums.tell(PartSumsRole.add, solved.deviations.here, weighting)
            if self._controlled:
                self.sums.tell(PartSumsRole.add_control, solved.linear.here, weighting.folded() if odd else weighting)
            del solved  # before the next batch takes its memory
            totals += weighting.totals()
        self.sums.wait()
        return totals

    def at_nodes(self) -> np.ndarray:
        return np.concatenate(self.sums.ask(SumsRole.at_nodes), axis=1)

    def everywhere(self) -> np.ndarray:
        """Packed in the coordinates of each subdomain's basis, and flat."""
        return np.concatenate(self.sums.ask(SumsRole.everywhere), axis=None)

    def known_at_nodes(self) -> np.ndarray:
        return np.concatenate([own[2].sum(axis=1) for own in self.known.ask(SumsRole.at_nodes)])

    def known_everywhere(self) -> np.ndarray:
        return np.concatenate(self.known.ask(SumsRole.everywhere), axis=None)

    @cached_property
    def known(self) -> Remote[PartSumsRole]:
        """The linear response's variance is the sum of those that each input causes alone."""
        model, variances = self._model, np.where(self._design.uniform, 1 / 3, 1.0)
        sums, step = model.parts.keep(PartRole.sums), model.using(Solver(1)).batch
        for first in range(0, len(variances), step):
            own = variances[first : first + step]
            linear = model.linear(np.eye(len(own), len(variances), first))
            sums.tell(PartSumsRole.add_control, linear.here, Weighting(own, Span(0, 1)))
            del linear
            sums.wait()
        return sums
