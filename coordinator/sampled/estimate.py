"""The statistics at the sampled nodes from all rungs' sums, and a bound on their error from the replicates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.reduced.sampling import Scales
from sepfeti.interface.points import Design


@dataclass(frozen=True, eq=False)
class Frame:
    """What the rungs' sums refer to, at the sampled nodes and then at the quantities that are `measured` on the way."""

    centre: np.ndarray  # from which deviations are taken
    known: np.ndarray  # (rungs, nodes) the expectation of each rung's control; zero where it has none
    prescribed: float = 0.0  # the squared norm of values that the nodes leave out
    measured: int = 0


@dataclass(frozen=True, eq=False)
class Mixing:
    """How the averages of a deviation, of its square and of the linear response's square make the statistics."""

    weight: float  # the average weight on the first rung, whose expectation is 1
    gains: np.ndarray  # (rungs,) of the controls

    def statistics(self, averages: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean's shift from the centre, and the variance, from the rungs' averages (rungs, 3, n)."""
        first, second, _ = averages.sum(axis=0)
        shift = first / self.weight
        return shift, np.maximum(second - self.weight * shift**2 - self.gains @ (averages[:, 2] - known), 0)


@dataclass(frozen=True, eq=False)
class Assessment:
    """Bounds on the relative errors of the `mean` and the `std`."""

    mean: float
    std: float
    squares: np.ndarray  # (2, rungs) each rung's share of the two bounds' squares
    mixing: Mixing
    measured: np.ndarray  # (quantities, 4) the mean, the standard deviation, and the standard error of each

    @property
    def error(self) -> float:
        return float(np.max([self.mean, self.std]))


def bound(scatter: np.ndarray) -> float:
    """A norm that a normal error hardly ever exceeds, if its covariance is `scatter` (nodes, k) times its transpose.

    Its square is a sum of chi-squares. The margin is largest where one shape makes up the error, and small where many
    independent ones do.
    """
    return float(np.sqrt(shares_of_bound(scatter).sum()))


def shares_of_bound(scatter: np.ndarray) -> np.ndarray:
    """The square of the `bound`, split among the columns (k,) by how much it would fall with each."""
    gram = scatter.T @ scatter
    if not np.isfinite(gram).all():
        return np.full(len(gram), np.inf)
    sizes, shapes = np.linalg.eigh(gram)
    sizes = np.maximum(sizes, 0)
    squares = sizes * (1 + tuning.BULK_MARGIN * sizes / (np.hypot.reduce(sizes) or 1))
    squares[-1] += tuning.PEAK_MARGIN * sizes[-1]
    return shapes**2 @ squares


def scatter_of(values: np.ndarray) -> np.ndarray:
    """From independent `values` (nodes, k), the `scatter` of their average's error."""
    count = values.shape[1]
    return (values - values.mean(axis=1, keepdims=True)) / np.sqrt(count * (count - 1))


def std_slope(variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The change (nodes, 1) of a standard deviation with its `variance`, also where that is lost in its `noise`."""
    twice = 2 * np.sqrt(np.maximum(variance, noise))
    return np.divide(1, twice, out=np.zeros(len(twice)), where=twice > 0)[:, None]


def tail_factor(design: Design) -> float:
    """What enlarges the bound where the errors are far from normal."""
    excess = np.clip(design.spread, *tuning.HEAVY_SPREADS) - tuning.HEAVY_SPREADS[0]
    return float(1 + tuning.HEAVY_SLOPE * excess * min(1, len(design.tilt) / tuning.HEAVY_INPUTS))


def assess(
    averages: Sequence[np.ndarray], weights: np.ndarray, frame: Frame, tolerance: float, design: Design
) -> Assessment:
    """From each rung's `averages` (3, nodes, replicates), and the first one's average `weights` (replicates,)."""
    judged = slice(len(frame.centre) - frame.measured)
    total, gains = np.mean(averages, axis=3), np.zeros(len(averages))
    shift, variance = Mixing(weights.mean(), gains).statistics(total, frame.known)

    # What each replicate does to the two statistics. Only the first rung's weights are not cancelled by a difference.
    of_mean = [scatter_of(own[0]) for own in averages]
    of_variance = [scatter_of(own[1] - 2 * shift[:, None] * own[0]) for own in averages]
    of_weight = scatter_of(weights[None])
    of_mean[0] = (of_mean[0] - shift[:, None] * of_weight) / weights.mean()
    of_variance[0] += shift[:, None] ** 2 * of_weight

    slope = std_slope(variance, np.zeros(1))
    for rung, own in enumerate(averages):
        control = scatter_of(own[2])
        if (scaled := (slope * control)[judged]).any():
            gain = np.vdot(scaled, (slope * of_variance[rung])[judged]) / np.vdot(scaled, scaled)
            gains[rung] = np.clip(gain, 0, tuning.MAX_GAIN)
            # Fitting the gain has used up one of the replicates.
            of_variance[rung] = (of_variance[rung] - gains[rung] * control) * ((len(weights) - 1) / (len(weights) - 2))
    mixing = Mixing(float(weights.mean()), gains)
    mean, variance = frame.centre + shift, mixing.statistics(total, frame.known)[1]

    slope = std_slope(variance, np.linalg.norm(np.hstack(of_variance), axis=1))
    scatters = np.array([of_mean, [slope * own for own in of_variance]])  # (2, rungs, nodes, replicates)
    mean_square = mean[judged] @ mean[judged] + frame.prescribed
    scales = Scales.from_norms(mean_square, variance[judged].sum(), 1.0, tolerance, design.spread)
    relative = scatters[:, :, judged] / np.reshape([scales.mean, scales.std], (2, 1, 1, 1))
    measured = np.vstack([mean, np.sqrt(variance), np.sqrt(np.sum(scatters**2, axis=(1, 3)))]).T[judged.stop :]
    squares = np.array([shares_of_bound(np.hstack(list(own))).reshape(len(own), -1).sum(axis=1) for own in relative])
    squares *= tail_factor(design) ** 2
    return Assessment(math.sqrt(squares[0].sum()), math.sqrt(squares[1].sum()), squares, mixing, measured)


def effects(fine: np.ndarray, coarse: np.ndarray | None, weights: np.ndarray, scales: Scales) -> np.ndarray:
    """What each of a few draws does to the two relative errors, (2, nodes, n), on the rung `fine` less `coarse`."""
    shares = weights / weights.sum()
    mean = (fine @ shares)[:, None]
    change, square = fine - mean, (fine - mean) ** 2
    slope = std_slope(square @ shares, np.zeros(1))
    if coarse is not None:
        change, square = fine - coarse, square - (coarse - mean) ** 2
    return np.array([change / scales.mean, slope * square / scales.std]) * weights
