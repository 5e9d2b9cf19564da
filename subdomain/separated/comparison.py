"""The separated solution against solves at sampled inputs: a subdomain's share of the error estimate."""

from dataclasses import dataclass

import numpy as np

from sepfeti.interface.messages import Draws, ErrorSums
from sepfeti.interface.rigid import strained
from sepfeti.subdomain.reduced.basis import LocalBasis
from sepfeti.subdomain.reduced.samples import SampledProblem
from sepfeti.subdomain.reduced.spanning import with_fewest_blocks


class Comparison:
    """Sums, over the draws, of what the error e does to the mean (e) and to the variance (2 u' e + e^2).

    u' is the separated solution less its mean. Galerkin orthogonality gives Kbar^-1 times the residual zero
    expectation against every term, and it resembles e, so it serves as a control variate.
    """

    def __init__(self, basis: LocalBasis, coordinates: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> None:
        self._basis, self._coordinates, self._nodes = basis, coordinates, basis.nodes.values(basis.vectors)
        terms = self._nodes @ coordinates
        self._mean = terms @ mean
        self._variance = np.maximum(np.einsum("ij,ij->i", terms @ covariance, terms), 0)
        straining = strained(basis.blocks.rigid, coordinates)
        self._energy = float(np.vdot(straining @ covariance, basis.blocks.stiffness[0] @ straining)) / 2
        # By statistic (mean, variance) and sampled node: sums of t, c, t^2, t c and c^2, for effect t and control c.
        self._sums = np.zeros((2, 5, len(terms)))
        self._energy_error, self._draws = 0.0, 0

    def differences(self, draws: Draws, exact: np.ndarray, products: np.ndarray) -> "Differences":
        """Start on a batch, given its `exact` solutions (m, n) and the terms' stochastic `products` (r, n)."""
        problem, separated = SampledProblem(*with_fewest_blocks(self._basis, draws)), self._coordinates @ products
        return Differences(
            self, self._basis.modes, separated, exact - separated, problem.load - problem.apply(separated)
        )

    def add(self, batch: "Differences", amplitudes: np.ndarray, weights: np.ndarray, unit: np.ndarray) -> None:
        """Finish a batch, given the mean stiffness's answer on the modes and the draws' `weights`.

        `unit` is the combination of the terms that comes nearest to the constant 1; it stands for 1 in the control.
        """
        self._energy_error += float(np.einsum("ij,ij->j", batch.errors, batch.residual) @ weights) / 2
        self._draws += len(weights)
        control = batch.residual
        control[0], control[self._basis.modes] = 0, amplitudes
        errors, control = self._nodes @ batch.errors, self._nodes @ (control * weights)
        separated, mean = 2 * self._nodes @ batch.separated, 2 * self._mean[:, None]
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


@dataclass(frozen=True, eq=False)
class Differences:
    """One batch of a comparison, in coordinates (m, n)."""

    comparison: Comparison
    modes: slice
    separated: np.ndarray
    errors: np.ndarray
    residual: np.ndarray

    def residual_on_modes(self) -> np.ndarray:
        return self.residual[self.modes].copy()

    def add(self, amplitudes: np.ndarray, weights: np.ndarray, unit: np.ndarray) -> None:
        self.comparison.add(self, amplitudes, weights, unit)
