"""The unknowns at which errors are measured, so that measuring costs nothing of the mesh's size."""

import numpy as np


class NodeSample:
    """About `count` of a subdomain's `size` unknowns: `rows`, whose sums with `weights` stand for sums over all."""

    def __init__(self, size: int, count: int, seed: list[int]) -> None:
        self._count, self._seed = count, seed
        self.rows, self.weights = np.arange(size), np.ones(size)
        self.redraw(np.zeros(size))

    def redraw(self, variance: np.ndarray) -> None:
        """Spread half of the sample evenly, and draw half to where the `variance` is."""
        size, count = len(variance), self._count
        if size > count:
            chances = 1 + (variance / variance.mean() if variance.any() else variance)
            chances = chances / chances.sum()
            marks = (np.arange(count) + np.random.default_rng(self._seed).random(count)) / count
            self.rows = np.minimum(np.searchsorted(np.cumsum(chances), marks), size - 1)
            self.weights = 1 / (count * chances[self.rows])

    def values(self, fields: np.ndarray) -> np.ndarray:
        """The `fields` there, scaled so that Euclidean norms over the sample estimate those over the subdomain."""
        return fields[self.rows] * np.sqrt(self.weights)[:, None]
