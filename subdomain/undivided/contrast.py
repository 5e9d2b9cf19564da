"""The draws in which some subdomains are so much stiffer than others that the assembled matrix loses the latter."""

from functools import cached_property

import numpy as np
from scipy import sparse

from sepfeti.interface.rigid import CONTRAST, elastic_forces
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.undivided.form import Form
from sepfeti.subdomain.undivided.systems import LinearSystems

# Where only the spread makes the contrast, the variance is large, and rounding shows in it only from here on.
RARE_CONTRAST = 1e10
SOFTENING = 1e-3  # of the stiffest material in a draw that has failed; what held it is still a billion times softer
GAUGES = 8  # of a subdomain's weights, so many tell the order of its stiffness


class Contrast:
    """Finds such draws, and solves them with forces that are summed subdomain by subdomain.

    `weights` are the form's at xi = 0.
    """

    def __init__(self, form: Form, systems: LinearSystems, weights: np.ndarray) -> None:
        self._form, self._systems = form, systems
        moving = [own.kernel.size or own.values[own.fixed].any() for own in form.problems]
        self._moving = np.flatnonzero(moving) if len(moving) > 1 else np.zeros(0, int)
        self._stiffnesses = _stiffnesses(form, weights) if len(self._moving) else None
        self._limit = CONTRAST
        if not self.extreme(weights[:, None])[0]:
            self._limit = RARE_CONTRAST

    def extreme(self, weights: np.ndarray) -> np.ndarray:
        """(n,) bool, for the form's weights (count, n)."""
        if self._stiffnesses is None:
            return np.zeros(weights.shape[1], bool)
        stiffnesses = self._stiffnesses @ weights
        return stiffnesses[self._moving].max(axis=0) > self._limit * stiffnesses.min(axis=0)

    def solve(self, xi: np.ndarray, entries: np.ndarray, loads: np.ndarray, start: np.ndarray) -> np.ndarray:
        """What the solutions (free, n) add to `start` (unknowns,), which has the fixed values.

        `xi` (n, inputs) are all the body's inputs, `entries` (e, n) the assembled matrices', and `loads` (free, n).
        """
        free, fixed = self._form.free, self._form.unknowns - self._form.free

        def stiffness(draws: np.ndarray, changes: np.ndarray) -> np.ndarray:
            return self._forces(xi[draws], np.pad(changes, [(0, fixed), (0, 0)]))[:free]

        residuals = loads - self._forces(xi, np.repeat(start[:, None], len(xi), axis=1))[:free]
        return self._systems.solve_shifted(entries, stiffness, residuals)

    def soften(self, weights: np.ndarray) -> None:
        """Cap the stiffest cells or points of one draw, in its `weights` (count,)."""
        rows, lengths = [np.zeros(0, int)], [np.zeros(0, int)]
        for share in self._form.coefficients:
            if share.layer is not None and share.layer.boundary is None:
                rows.append(share.first + np.arange(share.draw.count))
                lengths.append(np.ones(share.draw.count, int) if share.repeats is None else share.repeats[:, 1])
        own, counts = np.concatenate(rows), np.concatenate(lengths)
        if len(own):
            sizes = np.repeat(np.maximum.reduceat(np.abs(weights[own]), np.cumsum(counts) - counts), counts)
            with np.errstate(invalid="ignore"):  # an overflow stays a failure
                weights[own] /= np.maximum(sizes / (SOFTENING * sizes.max()), 1)

    def diagonal_forces(self, weights: np.ndarray, field: np.ndarray) -> np.ndarray:
        """Those of the stiffness's diagonal alone on a `field` (unknowns,), less what a solve takes out exactly."""
        problems = self._problems if self.extreme(weights[:, None])[0] else self._form.problems
        forces = np.zeros(len(field))
        for problem, numbers in zip(problems, self._form.numbers):
            forces[numbers] += elastic_forces(problem.rigid, problem.stiffness.mean.diagonal().__mul__, field[numbers])
        return forces

    def _forces(self, xi: np.ndarray, fields: np.ndarray) -> np.ndarray:
        form, forces = self._form, np.zeros(fields.shape)
        for problem, numbers, region in zip(self._problems, form.numbers, form.regions):
            forces[numbers] += problem.forces(xi[:, form.wiring.columns[region]], fields[numbers])
        return forces

    @cached_property
    def _problems(self) -> list[LocalProblem]:
        return [problem.with_rigid() for problem in self._form.problems]


def _stiffnesses(form: Form, weights: np.ndarray) -> sparse.csr_matrix:
    """From the weights to about the mean of each subdomain's diagonal, (subdomains, weights)."""
    traces = 2.0 * (form.pairs[0] == form.pairs[1]) @ form.stiffness
    constants = np.array([problem.stiffness.mean.diagonal().mean() for problem in form.problems])
    entries = []
    for share in (own for own in form.coefficients if own.layer is None or own.layer.boundary is None):
        problem, own = form.problems[share.subdomain], share.first + np.arange(share.draw.count)
        values = traces[own] / len(problem.dofs)
        if share.layer is not None:
            whole, own = values @ weights[own], own[values > 0]
            own = own[:: 1 + len(own) // GAUGES]
            values, constants[share.subdomain] = whole / len(own) / weights[own], 0.0
        entries.append((values, np.full(len(own), share.subdomain), own))
    entries.append((constants, np.arange(len(constants)), np.zeros(len(constants), int)))
    values, rows, columns = map(np.concatenate, zip(*entries))
    return sparse.csr_matrix((values, (rows, columns)), (len(constants), form.weights))
