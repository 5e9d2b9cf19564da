"""The importance density that sends draws into the tails of the inputs with a wide spread."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# A response that goes as exp(a z) has most of its mean near z = a, and most of its variance near 2 a.
SHIFTS = np.array([0.0, -1.0, 1.0, -2.0, 2.0])
KNOTS, SPAN = 1201, 9.0  # of the map, and how far it reaches beyond the last shift: no draw gets there


@dataclass(frozen=True, eq=False)
class Tilt:
    """Each of the inputs `columns` (w,) is a mixture of normals, centred at `SHIFTS` times its `reach` (w,).

    `shares` (w, 5) are the mixtures' weights. A uniform input is a function of its normal, so it moves to its ends.
    """

    columns: np.ndarray
    reach: np.ndarray
    shares: np.ndarray

    def __len__(self) -> int:
        return len(self.columns)

    def none(self) -> "Tilt":
        return Tilt(self.columns[:0], self.reach[:0], self.shares[:0])

    def apply(self, scores: np.ndarray) -> np.ndarray:
        """Move standard normal `scores` (n, inputs) to this density, in place. Returns their weights (n,).

        The map is increasing, which keeps even points even, and piecewise linear, so that its weights are exact.
        """
        logs = np.zeros(len(scores))
        for column, knots, values in zip(self.columns, *self._map):
            own = scores[:, column]
            piece = np.clip(np.searchsorted(knots, own), 1, KNOTS - 1)
            slope = (values[1] - values[0]) / (knots[piece] - knots[piece - 1])
            moved = values[piece] + slope * (own - knots[piece])
            logs += np.log(slope) + (own**2 - moved**2) / 2
            scores[:, column] = moved
        return np.exp(logs)

    def likelihoods(self, scores: np.ndarray) -> np.ndarray:
        """Each normal's density over the standard one, (w, 5, n), at moved `scores` (n, inputs)."""
        centres = (self.reach[:, None] * SHIFTS)[:, :, None]
        return np.exp(centres * (scores.T[self.columns, None] - centres / 2))

    @cached_property
    def _map(self) -> tuple[np.ndarray, np.ndarray]:
        """The knots (w, KNOTS), and the equally spaced values to which they go."""
        if not len(self):
            return np.zeros((0, KNOTS)), np.zeros((0, KNOTS))
        from scipy.special import ndtr, ndtri

        values = np.outer(SPAN + SHIFTS.max() * self.reach, np.linspace(-1, 1, KNOTS))
        below, above = np.zeros((2, *values.shape))
        for shift, share in zip(SHIFTS, self.shares.T[:, :, None]):
            distances = values - shift * self.reach[:, None]
            below += share * ndtr(distances)
            above += share * ndtr(-distances)
        return np.sign(above - below) * ndtri(np.minimum(below, above)), values
