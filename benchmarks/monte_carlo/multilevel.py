"""Multilevel Monte Carlo for the mean and the standard deviation. With one level it is plain Monte Carlo."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.monte_carlo.levels import Level
from benchmarks.sampling import Moments

BLENDS = np.linspace(0, 1, 41)[:, None]  # of the mean's and the standard deviation's variances, tried in `allocate`


def relative_variances(first: np.ndarray, second: np.ndarray, moments: Moments) -> np.ndarray:
    """What one sample adds to the squared relative errors of the mean and the standard deviation, (2,).

    `first` and `second` (count, probes) are samples of the terms that estimate u and (u - mean)^2.
    """
    mean, std = moments
    moving = std > 1e-9 * std.max()
    of_std = second[:, moving].var(axis=0, ddof=1) / (2 * std[moving]) ** 2
    return np.array([first.var(axis=0, ddof=1).sum() / (mean @ mean), of_std.sum() / (std @ std)])


def allocate(variances: np.ndarray, costs: np.ndarray, tolerance: float) -> np.ndarray:
    """The cheapest counts (terms,) that bring both sums of variances (terms, 2) over counts to tolerance^2."""
    counts = np.sqrt((BLENDS * variances[:, 0] + (1 - BLENDS) * variances[:, 1]) / costs) + 1e-300
    counts *= (1 / counts @ variances).max(axis=1, keepdims=True) / tolerance**2
    return np.ceil(counts[np.argmin(counts @ costs)]).astype(int)


@dataclass(frozen=True)
class Telescope:
    """The levels used, finest first, and the samples of each one's difference from the next."""

    levels: tuple[int, ...]
    counts: tuple[int, ...]
    seconds: float
    errors: tuple[float, float]  # the relative standard errors of the mean and the standard deviation


def sample_levels(levels: Sequence[Level], used: Sequence[int], count: int, rng: np.random.Generator) -> np.ndarray:
    """Solutions (used, count, probes) that share their draws, which are made on the first level used."""

    def solutions(g: np.ndarray) -> Iterator[np.ndarray]:
        for number in range(used[0], used[-1] + 1):
            g = levels[number].averaging @ g if number > used[0] else g
            if number in used:
                yield levels[number].probe(levels[number].solve(g))

    return levels[used[0]].sample(count, rng, lambda g: list(solutions(g)))


def combine(samples: Sequence[np.ndarray]) -> Moments:
    """From each term's solutions (levels, count, probes): on its level, and then on the next if there is one."""

    def expectation(terms: Sequence[np.ndarray]) -> np.ndarray:
        return np.sum([(term[0] - term[1:2].sum(axis=0)).mean(axis=0) for term in terms], axis=0)

    mean = expectation(samples)
    return mean, np.sqrt(np.maximum(expectation([(term[:2] - mean) ** 2 for term in samples]), 0))


def estimate(levels: Sequence[Level], telescope: Telescope, rng: np.random.Generator) -> Moments:
    """Run a plan."""
    used = telescope.levels
    return combine([sample_levels(levels, used[k : k + 2], count, rng) for k, count in enumerate(telescope.counts)])


class LevelVariances:
    """A pilot, with `counts` samples drawn on each level and solved on it and on all coarser ones."""

    def __init__(self, levels: Sequence[Level], counts: Sequence[int], rng: np.random.Generator) -> None:
        self._count = len(levels)
        samples = [sample_levels(levels, range(k, len(levels)), count, rng) for k, count in enumerate(counts)]
        mean, std = combine(samples)
        self.moments = mean, np.maximum(std, samples[0][0].std(axis=0) / 2)  # A sum of differences can fall to 0.
        self._variances: dict[tuple[int, ...], np.ndarray] = {}
        for fine, first in enumerate(samples):
            second = (first - mean) ** 2
            self._variances[fine,] = relative_variances(first[0], second[0], self.moments)
            for gap in range(1, len(first)):
                differences = first[0] - first[gap], second[0] - second[gap]
                self._variances[fine, fine + gap] = relative_variances(*differences, self.moments)

    def plan(self, used: tuple[int, ...], draws: np.ndarray, solves: np.ndarray, tolerance: float) -> Telescope:
        """With the seconds (levels,) of a draw and of a solve."""
        terms = [used[k : k + 2] for k in range(len(used))]
        variances = np.array([self._variances[term] for term in terms])
        costs = np.array([draws[term[0]] + solves[list(term)].sum() for term in terms])
        counts = allocate(variances, costs, tolerance)
        errors = np.sqrt(1 / counts @ variances).tolist()
        return Telescope(used, tuple(counts.tolist()), float(counts @ costs), tuple(errors))

    def best(self, draws: np.ndarray, solves: np.ndarray, tolerance: float) -> Telescope:
        """The cheapest of all choices of coarser levels, which may be none."""
        coarser = range(1, self._count)
        choices = (choice for size in range(self._count) for choice in itertools.combinations(coarser, size))
        return min((self.plan((0, *choice), draws, solves, tolerance) for choice in choices), key=lambda t: t.seconds)
