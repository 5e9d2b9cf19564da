"""Monte Carlo in pairs g and -g, with the square of the linear response as a control for the variance."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from benchmarks.direct import Direct
from benchmarks.monte_carlo.levels import Level
from benchmarks.monte_carlo.multilevel import relative_variances
from benchmarks.monte_carlo.noise import Modes
from benchmarks.sampling import Moments

COLUMNS = 32  # solved at once for the control's variance


@dataclass(frozen=True)
class Pairs:
    """The solutions at g and at -g, and the squared linear response, each (pairs, probes)."""

    forth: np.ndarray
    back: np.ndarray
    control: np.ndarray

    def terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pair's mean of u and of (u - mean)^2, and the control's best coefficient (probes,)."""
        first = (self.forth + self.back) / 2
        mean, control = first.mean(axis=0), self.control - self.control.mean(axis=0)
        second = ((self.forth - mean) ** 2 + (self.back - mean) ** 2) / 2
        return first, second, (control * second).sum(axis=0) / np.maximum((control**2).sum(axis=0), 1e-300)

    def moments(self, control_mean: np.ndarray) -> Moments:
        first, second, coefficient = self.terms()
        variance = second.mean(axis=0) - coefficient * (self.control.mean(axis=0) - control_mean)
        return first.mean(axis=0), np.sqrt(np.maximum(variance, 0))

    def variances(self, moments: Moments, share: float = 1.0) -> np.ndarray:
        """The `relative_variances` (2, 2) of a pair less a share of its control, and of that share alone."""
        first, second, coefficient = self.terms()
        control = share * coefficient * self.control
        terms = (first, second - control), (np.zeros_like(first), control)
        return np.array([relative_variances(*term, moments) for term in terms])


class Mirrored:
    """Holds the factor at g = 0, which gives the linear response by one back-substitution."""

    def __init__(self, level: Level, solver: Direct) -> None:
        """`solver` must not be the level's own, whose factor each sample overwrites."""
        self._level, body, coefficient = level, level.body, level.coefficient
        median = coefficient(np.zeros_like(coefficient.slope))[:, 0]
        self.substitute = solver.factorise(median)
        centre = self.substitute((body.load - body.lifting @ median)[:, None])[:, 0]
        pattern, product = body.assembly
        by_row = sparse.csr_matrix((centre[pattern.indices], np.arange(pattern.nnz), pattern.indptr))
        self._forces = -(by_row @ product + body.lifting) @ sparse.diags(coefficient.slope[:, 0])

    def response(self, g: np.ndarray) -> np.ndarray:
        """(count, probes)"""
        return (self._level.sensor @ self.substitute(self._forces @ g)).T

    def control_mean(self) -> np.ndarray:
        """The response's exact variance (probes,): by a back-substitution an input, or for a whole field a probe."""
        noise, sensor = self._level.coefficient.noise, self._level.sensor
        if isinstance(noise, Modes):
            modes = noise.scaled()
            blocks = (modes[:, first : first + COLUMNS].toarray() for first in range(0, modes.shape[1], COLUMNS))
            return np.sum([(self.response(block) ** 2).sum(axis=0) for block in blocks], axis=0)
        blocks = (sensor[first : first + COLUMNS].T.toarray() for first in range(0, sensor.shape[0], COLUMNS))
        return np.concatenate([noise.variance(self._forces.T @ self.substitute(block)) for block in blocks])

    def sample(self, pairs: int, rng: np.random.Generator) -> Pairs:
        level = self._level

        def model(g: np.ndarray) -> list[np.ndarray]:
            return [level.probe(level.solve(g)), level.probe(level.solve(-g)), self.response(g) ** 2]

        return Pairs(*level.sample(pairs, rng, model))
