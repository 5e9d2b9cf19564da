"""The subdomains joined into one body, and its exact solution at any inputs."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from sepfeti.subdomain.links import followed
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.undivided.contrast import Contrast
from sepfeti.subdomain.undivided.form import Form
from sepfeti.subdomain.undivided.level import Level, Reactions, explained
from sepfeti.subdomain.undivided.systems import LinearSystems, Locations, Systems
from sepfeti.subdomain.undivided.tied import TiedSystems

SOFTENINGS = 8  # enough for any draw of a log_std of 3


class Undivided:
    """K(xi) u = f(xi) on `size` free unknowns, with the regions' `inputs` side by side.

    `rows[s]` (n,) tells where subdomain s's unknowns are in u, with -1 for the fixed ones. `centre` is u at xi = 0.
    `supports[s]` (n, r) weighs the forces K u - f on subdomain s's fixed unknowns into r reactions. A shared unknown
    counts once, with the weight of largest size that any subdomain gives it.
    """

    def __init__(
        self,
        problems: Sequence[LocalProblem],
        regions: Sequence[int],
        models: Sequence[RegionModel],
        backend: str = "auto",
        supports: Sequence[np.ndarray] | None = None,
    ) -> None:
        self.form = form = Form(problems, regions, models)
        self.size, self.inputs, self.backend = form.free, len(form.wiring), backend
        self.rows = [np.where(numbers < self.size, numbers, -1) for numbers in form.numbers]
        self.supports = np.zeros((form.unknowns, 0 if supports is None else supports[0].shape[1]))
        for numbers, own in zip(form.numbers, () if supports is None else supports):
            self.supports[numbers] = np.where(abs(own) > abs(self.supports[numbers]), own, self.supports[numbers])
        self.supports[: self.size] = 0
        self.supports = followed(form.links, self.supports)

        inner, free = np.flatnonzero(form.pairs[1] < self.size), slice(self.size)
        pairs, coordinates = form.pairs[:, inner], None if form.coordinates is None else form.coordinates[free]
        self._systems = _systems(form, pairs, Locations(form.nodes[free], form.directions[free], coordinates), backend)
        stiffness = sparse.diags(1.0 + (pairs[0] == pairs[1])) @ form.stiffness[inner]
        self.weights = np.concatenate([[1.0], *(draw.at_zero() for draw in form.draws)])  # at xi = 0
        self._entries = stiffness @ self.weights
        self._contrast = Contrast(form, self._systems, self.weights)
        self.extreme = bool(self._contrast.extreme(self.weights[:, None])[0])
        self.centre = self.extend(form.values, form.load @ self.weights)[free]

        self.residual = form.load - form.times(np.concatenate([self.centre, form.values[self.size :]]))
        offsets = -sparse.csr_matrix(self.supports.T) @ self.residual
        reactions = Reactions.of(offsets, [form.times(support)[free] for support in self.supports.T])
        self._assembly = assembly = sparse.vstack([stiffness, self.residual[free]], format="csr")
        width = float(np.median(form.spacings)) if form.coordinates is not None else 0.0
        self.level = Level(form.draws, assembly, self._systems, reactions, width, None, self._changes, self.extreme)

    def solve(self, xi: np.ndarray) -> np.ndarray:
        """u (size, n) at all inputs (n, inputs)."""
        return self.centre[:, None] + self.level.solve(xi[:, self.level.columns])

    def local(self, subdomain: int, solutions: np.ndarray) -> np.ndarray:
        """One subdomain's values (its unknowns, n), the fixed ones included, from u (size, n)."""
        rows = self.rows[subdomain]
        values = np.repeat(self.form.values[self.form.numbers[subdomain], None], solutions.shape[1], axis=1)
        values[rows >= 0] = solutions[rows[rows >= 0]]
        return values

    def extend(self, values: np.ndarray, load: np.ndarray | float = 0.0) -> np.ndarray:
        """The solution at xi = 0 on all the form's unknowns, for other fixed values (zero where free) and loads."""
        values = followed(self.form.links, values)
        with explained():
            if self.extreme:
                loads = np.broadcast_to(load, values.shape)[: self.size, None]
                solution = self._contrast.solve(np.zeros((1, self.inputs)), self._entries[:, None], loads, values)
            else:
                forces = (load - self.form.times(values) @ self.weights)[: self.size]
                solution = self._systems.solve(np.concatenate([self._entries, forces])[:, None])
        return values + np.pad(solution[:, 0], (0, len(values) - self.size))

    def rounding(self) -> float:
        """About the Euclidean error of `centre`: its answer to a last digit in each diagonal entry of the stiffness."""
        field = np.concatenate([self.centre, self.form.values[self.size :]])
        forces = self._contrast.diagonal_forces(self.weights, field) * np.finfo(float).eps / 2
        error = self.extend(np.zeros(len(field)), forces)
        return float(np.linalg.norm(error))

    def _changes(self, xi: np.ndarray, weights: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """u - centre (size, n), from the level's inputs, their weights, and the entries and loads assembled.

        Far out in the tails, material may be too stiff for the arithmetic beside what holds it. It is as good as rigid,
        so it is softened, in the `weights` too.
        """
        try:
            return self._exact_changes(xi, weights, entries)
        except np.linalg.LinAlgError:
            if len(xi) > 1:
                halves = slice(len(xi) // 2), slice(len(xi) // 2, None)
                return np.hstack([self._changes(xi[own], weights[:, own], entries[:, own]) for own in halves])
            for _ in range(0 if self.extreme else SOFTENINGS):
                self._contrast.soften(weights[:, 0])
                with suppress(np.linalg.LinAlgError):
                    return self._systems.solve(self._assembly @ weights)
            raise

    def _exact_changes(self, xi: np.ndarray, weights: np.ndarray, entries: np.ndarray) -> np.ndarray:
        extreme = self._contrast.extreme(weights)
        if not extreme.any() or not self.size:
            return self._systems.solve(entries)
        changes, inputs = np.empty((self.size, len(xi))), np.zeros((np.count_nonzero(extreme), self.inputs))
        if not extreme.all():
            changes[:, ~extreme] = self._systems.solve(entries[:, ~extreme])
        inputs[:, self.level.columns] = xi[extreme]
        loads = self.form.load @ weights[:, extreme]
        start = np.concatenate([self.centre, self.form.values[self.size :]])
        changes[:, extreme] = self._contrast.solve(inputs, entries[: -self.size, extreme], loads[: self.size], start)
        return changes


def _systems(form: Form, pairs: np.ndarray, layout: Locations, backend: str) -> LinearSystems:
    if not form.linked.any():
        return Systems(pairs, layout, backend)
    free = slice(form.free)
    driven = np.concatenate([numbers[problem.driven] for problem, numbers in zip(form.problems, form.numbers)])
    return TiedSystems(
        pairs, layout, backend, form.links[free, free], form.linked[free], np.isin(np.arange(form.free), driven)
    )
