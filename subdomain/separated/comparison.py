"""The separated solution against solves at sampled inputs: a subdomain's share of the error estimate."""

from dataclasses import dataclass

import numpy as np

from sepfeti.interface.messages import ErrorSums
from sepfeti.subdomain.reduced.basis import LocalBasis
from sepfeti.subdomain.reduced.samples import SampledProblem


@dataclass(frozen=True)
class Stations:
    """A weighted sample of a subdomain's unknowns, whose sums stand for sums over all of them."""

    rows: np.ndarray
    weights: np.ndarray

    @classmethod
    def choose(cls, variance: np.ndarray, count: int, seed: list[int]) -> "Stations":
        """About `count` unknowns, half spread evenly and half drawn to where the `variance` is."""
        size = len(variance)
        if size <= count:
            return cls(np.arange(size), np.ones(size))
        chances = 1 + (variance / variance.mean() if variance.any() else variance)
        chances = chances / chances.sum()
        marks = (np.arange(count) + np.random.default_rng(seed).random(count)) / count
        rows = np.minimum(np.searchsorted(np.cumsum(chances), marks), size - 1)
        return cls(rows, 1 / (count * chances[rows]))

    def values(self, basis: LocalBasis) -> np.ndarray:
        """The basis there, scaled so that Euclidean norms over the stations estimate those over the subdomain."""
        return basis.vectors[self.rows] * np.sqrt(self.weights)[:, None]


class Comparison:
    """Sums, over the draws, of what the error e does to the mean (e) and to the variance (2 u' e + e^2).

    u' is the separated solution less its mean. Galerkin orthogonality gives Kbar^-1 times the residual zero
    expectation against every term, and it resembles e, so it serves as a control variate.
    """

    def __init__(
        self, basis: LocalBasis, stations: Stations, coordinates: np.ndarray, mean: np.ndarray, covariance: np.ndarray
    ) -> None:
        self._basis, self._coordinates, self._stations = basis, coordinates, stations.values(basis)
        terms = self._stations @ coordinates
        self._mean = terms @ mean
        self._variance = np.maximum(np.einsum("ij,ij->i", terms @ covariance, terms), 0)
        self._energy = float(np.vdot(coordinates @ covariance, basis.blocks.stiffness[0] @ coordinates)) / 2
        # By statistic (mean, variance) and station: the sums of t, c, t^2, t c and c^2, for effect t and control c.
        self._sums = np.zeros((2, 5, len(terms)))
        self._energy_error, self._draws = 0.0, 0

    def residual(self, problem: SampledProblem, exact: np.ndarray, products: np.ndarray) -> np.ndarray:
        """Start on a batch, given the terms' stochastic `products` (r, n). Returns the residual on the modes."""
        self._separated = self._coordinates @ products
        self._errors = exact - self._separated
        self._residual = problem.load - problem.apply(self._separated)
        return self._residual[self._basis.modes].copy()

    def add(self, weights: np.ndarray, unit: np.ndarray, amplitudes: np.ndarray) -> None:
        """Finish the batch, given its likelihood `weights` and the mean stiffness's answer on the modes.

        `unit` is the combination of the terms that comes nearest to the constant 1; it stands for 1 in the control.
        """
        self._energy_error += float(np.einsum("ij,ij->j", self._errors, self._residual) @ weights) / 2
        self._draws += len(weights)
        control = self._residual
        control[0], control[self._basis.modes] = 0, amplitudes
        errors, control = self._stations @ self._errors, self._stations @ (control * weights)
        separated, mean = 2 * self._stations @ self._separated, 2 * self._mean[:, None]
        weighted = errors * weights
        pairs = [
            (weighted, unit * control),
            ((separated - mean + errors) * weighted, (separated - mean * unit) * control),
        ]
        for sums, (t, c) in zip(self._sums, pairs):
            sums += [t.sum(axis=1), c.sum(axis=1), *(np.einsum("ij,ij->i", *pair) for pair in [(t, t), (t, c), (c, c)])]

    def sums(self) -> ErrorSums:
        """The estimate so far."""
        shift, shift_noise = self._estimate(self._sums[0] / self._draws)
        change, change_noise = self._estimate(self._sums[1] / self._draws)
        std, corrected = np.sqrt(self._variance), np.sqrt(np.maximum(self._variance + change - shift**2, 0))
        slope = (std + corrected) ** 2 + np.sqrt(change_noise) + np.finfo(float).tiny
        return ErrorSums(
            mean=float(np.sum((self._mean + shift) ** 2)),
            std=float(corrected @ corrected),
            energy=self._energy + self._energy_error / self._draws,
            mean_error=float(shift @ shift),
            std_error=float(np.sum((corrected - std) ** 2)),
            energy_error=self._energy_error / self._draws,
            mean_noise=float(shift_noise.sum()),
            std_noise=float(np.sum(change_noise / slope)),
        )

    def _estimate(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        t, c, tt, tc, cc = means
        gain = float(np.clip(tc.sum() / cc.sum(), 0, 1.5)) if cc.any() else 0.0
        estimate = t - gain * c
        return estimate, np.maximum(tt - 2 * gain * tc + gain**2 * cc - estimate**2, 0) / self._draws
