"""A random number derived from the solution, and its statistics."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sepfeti.problem.case.case import Quantity
from sepfeti.problem.errors import InputError
from sepfeti.solution.statistics import estimate, sobol
from sepfeti.solution.statistics.estimate import Estimate
from sepfeti.solution.statistics.functional import Functional
from sepfeti.solution.statistics.inputs import Inputs, check_sampling
from sepfeti.solution.statistics.moments import TermMoments

DEFAULT_SAMPLES = 200_000
SOBOL_SAMPLES = 50_000
WORK = 2e9  # Default samples shrink to about this many operations, a few seconds.
REPLICATES = 8
GOOD_ENOUGH = 2e-4  # A sampling error below this share of the standard deviation is not worth more samples.


class RandomQuantity:
    """A point value or an integral. Get one from `Solution.quantity`.

    `mean`, `std`, `quantile` and `exceedance` give floats whose `.error` is the standard error of the sampling,
    0 in closed form. It does not include the error of the solution itself.

    closed_form: whether the mean, the standard deviation and the Sobol' indices need no sampling.

    >>> end.closed_form, end.mean.error
    (True, 0.0)
    """

    def __init__(self, definition: Quantity, functional: Functional, inputs: Inputs, moments: TermMoments) -> None:
        self.name = definition.name
        self.definition = definition
        self.closed_form = not functional.nonlinear
        self._functional = functional
        self._inputs = inputs
        self._moments = moments
        self._ordered: dict[tuple[int, int], np.ndarray] = {}

    def __repr__(self) -> str:
        return f"<Quantity {self.name!r}: mean {self.mean:.6g}, std {self.std:.4g}>"

    @property
    def mean(self) -> Estimate:
        """The mean, as an `Estimate`."""
        return self._mean_and_std[0]

    @property
    def std(self) -> Estimate:
        """The standard deviation, as an `Estimate`."""
        return self._mean_and_std[1]

    def evaluate(self, xi: ArrayLike) -> np.ndarray:
        """Values (n,) at the inputs `xi` (n, inputs).

        >>> end.evaluate([[0, 0], [1, -1]]).round(2)
        array([2.15, 2.02])
        """
        checked, batch = self._inputs.checked(xi), self._inputs.batch
        batches = (checked[start : start + batch] for start in range(0, len(checked), batch))
        return np.concatenate([np.empty(0), *(self._functional(xi, self._inputs.terms(xi)) for xi in batches)])

    def sample(self, n: int, seed: int = 0) -> np.ndarray:
        """`n` independent values. Quantities sampled with the same seed see the same inputs.

        >>> print(f"{end.sample(10_000).mean():.1f}")
        2.3
        """
        check_sampling(n, seed)
        values = np.empty(n)
        for start, xi in zip(range(0, n, self._inputs.batch), self._inputs.draw(n, seed)):
            values[start : start + len(xi)] = self._functional(xi, self._inputs.terms(xi))
        return values

    def quantile(self, p: ArrayLike, n: int | None = None, seed: int = 0) -> Estimate | np.ndarray:
        """The value that is not exceeded with probability `p`, from `n` samples. An array gives an array.

        >>> print(f"{end.quantile(0.5):.1f}")
        2.2
        """
        probabilities = self._numbers(p, "p")
        if ((probabilities < 0) | (probabilities > 1)).any():
            raise InputError(f"quantity {self.name!r}: a quantile's probability lies between 0 and 1, not {p!r}")
        values, errors = estimate.quantiles(self._ordered_sample(n, seed), probabilities)
        return values if probabilities.ndim else Estimate(float(values), float(errors))

    def exceedance(self, level: ArrayLike, n: int | None = None, seed: int = 0) -> Estimate | np.ndarray:
        """The probability of a value above `level`, from `n` samples. An array gives an array.

        >>> risk = end.exceedance(3.5)
        >>> print(f"{risk:.2f} +- {risk.error:.4f}")
        0.06 +- 0.0005
        """
        levels = self._numbers(level, "level")
        values, errors = estimate.exceedances(self._ordered_sample(n, seed), levels)
        return values if levels.ndim else Estimate(float(values), float(errors))

    def density(
        self, values: ArrayLike | None = None, n: int | None = None, seed: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """`values`, by default a grid over the bulk of the distribution, and a kernel estimate of the density there.

        >>> values, density = end.density()
        >>> print(f"{density.sum() * (values[1] - values[0]):.2f}")
        1.00
        """
        ordered = self._ordered_sample(n, seed)
        if ordered[-1] - ordered[0] <= 1e-13 * np.abs(ordered[[0, -1]]).max():
            raise InputError(f"quantity {self.name!r} has no density: it is always {ordered[0]:.6g}")
        return estimate.density(ordered, None if values is None else self._numbers(values, "values"))

    def sobol(self, by: str = "region", n: int | None = None, seed: int = 0) -> sobol.SobolIndices:
        """Sobol' indices of each "region" or "input". They are sampled if there is no closed form or `n` is given.

        >>> end.sobol().first.round(2)
        array([0.85, 0.15])
        """
        if self.closed_form and n is None:
            weights = self._functional.linear
            return sobol.closed_form(self._inputs, self._moments, by, lambda c: np.maximum(weights @ c @ weights, 0.0))
        if n is None:
            n = self._affordable(SOBOL_SAMPLES, groups=len(sobol.make_groups(self._inputs, by)))
        check_sampling(n, seed, least=2)
        return sobol.sampled(self._inputs, by, self._functional, n, seed)

    def _numbers(self, given: ArrayLike, what: str) -> np.ndarray:
        try:
            numbers = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if np.isnan(numbers).any():
            raise InputError(f"quantity {self.name!r}: {what} must be a number or an array of numbers, not {given!r}")
        return numbers

    def _affordable(self, wanted: int, groups: int = 0) -> int:
        """Fewer samples where each is dear: for an integral over a large mesh, or with hundreds of regions."""
        passes = 1 + (1 + np.log2(len(self._inputs.regions)) + groups / len(self._inputs.regions) if groups else 0)
        return int(np.clip(WORK / ((1 + groups) * self._functional.cost + passes * self._inputs.cost), 512, wanted))

    def _ordered_sample(self, n: int | None, seed: int) -> np.ndarray:
        """A sorted sample; the last one is kept, as several quantiles and levels are usually asked for."""
        n = self._affordable(DEFAULT_SAMPLES) if n is None else n
        check_sampling(n, seed, least=2)
        if (n, seed) not in self._ordered:
            self._ordered = {(n, seed): self.sample(n, seed)}
            self._ordered[n, seed].sort()
        return self._ordered[n, seed]

    @cached_property
    def _mean_and_std(self) -> tuple[Estimate, Estimate]:
        if self.closed_form:
            weights = self._functional.linear
            variance = max(weights @ self._moments.covariance @ weights, 0.0)
            return Estimate(self._functional.constant + weights @ self._moments.mean), Estimate(np.sqrt(variance))
        if not self._functional.carries_coefficient:
            # A magnitude is nearly linear unless its mean is small, so a few plain samples usually settle it.
            count = self._affordable(4096) // REPLICATES
            replicates = [np.concatenate(list(self._inputs.draw(count, seed))) for seed in range(REPLICATES)]
            mean, std = self._sampled_moments(replicates, self._functional.linearised(self._moments.mean))
            if max(mean.error, std.error) <= max(GOOD_ENOUGH * std, 1e-14 * abs(mean)):
                return mean, std
        power = int(np.log2(self._affordable(2**16) // REPLICATES))
        replicates = [self._inputs.draw_evenly(power, seed) for seed in range(REPLICATES)]
        return self._sampled_moments(replicates, self._functional.linearised(self._moments.mean))

    def _sampled_moments(self, replicates: Sequence[np.ndarray], tangent: np.ndarray) -> tuple[Estimate, Estimate]:
        """Mean and standard deviation, with the linear form `tangent` (r,) of the terms as a control variate."""
        terms = map(self._inputs.terms, replicates)
        pairs = [(self._functional(xi, at), (at - self._moments.mean) @ tangent) for xi, at in zip(replicates, terms)]
        values, control = np.array(pairs).transpose(1, 0, 2)
        origin = values[0, 0]  # Taken out first, so that a constant has no variance at all.
        values = values - origin
        slope = np.sum((values - values.mean()) * control) / (np.sum((control - control.mean()) ** 2) or np.inf)
        mean = estimate.from_replicates((values - slope * control).mean(axis=1))
        known = slope**2 * (tangent @ self._moments.covariance @ tangent)
        variance = estimate.from_replicates(known + ((values - mean) ** 2 - (slope * control) ** 2).mean(axis=1))
        std = np.sqrt(max(variance, 0.0))
        return Estimate(origin + mean, mean.error), Estimate(std, np.sqrt(std**2 + variance.error) - std)


def covariance(quantities: Sequence[RandomQuantity]) -> np.ndarray:
    """The covariance matrix of quantities of one solution. Its diagonal is the square of their `std`."""
    if not quantities:
        return np.zeros((0, 0))
    inputs, moments = quantities[0]._inputs, quantities[0]._moments
    if any(quantity._inputs is not inputs for quantity in quantities):
        raise InputError("a covariance needs quantities of one and the same solution")
    if all(quantity.closed_form for quantity in quantities):
        weights = np.array([quantity._functional.linear for quantity in quantities])
        return weights @ moments.covariance @ weights.T
    xi = inputs.draw_evenly(int(np.log2(min(quantity._affordable(2**16) for quantity in quantities))), seed=0)
    values = np.array([quantity.evaluate(xi) for quantity in quantities])
    sampled = np.atleast_2d(np.cov(values - values[:, :1]))
    spread = np.sqrt(np.diag(sampled))
    scale = np.array([quantity.std for quantity in quantities]) / np.where(spread > 0, spread, np.inf)
    return sampled * np.outer(scale, scale)
