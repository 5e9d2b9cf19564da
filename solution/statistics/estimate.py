"""A number that knows its sampling error, and such numbers from a sample."""

import numpy as np


class Estimate(float):
    """An ordinary float with one more attribute: `error`, the standard error of its sampling (0 if exact)."""

    __slots__ = ("error",)
    error: float

    def __new__(cls, value: float, error: float = 0.0) -> "Estimate":
        estimate = super().__new__(cls, value)
        estimate.error = float(error)
        return estimate

    def __reduce__(self) -> tuple[type, tuple[float, float]]:
        return Estimate, (float(self), self.error)


def from_replicates(values: np.ndarray) -> Estimate:
    """The average of independent estimates of one number."""
    return Estimate(values.mean(), values.std(ddof=1) / np.sqrt(len(values)))


def quantiles(ordered: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles of a sorted sample and their errors, from the binomial spread of a quantile's place in it."""
    last = len(ordered) - 1

    def at(levels: np.ndarray) -> np.ndarray:
        place = np.clip(levels, 0.0, 1.0) * last
        below = np.minimum(place.astype(int), last - 1)
        return ordered[below] + (place - below) * (ordered[below + 1] - ordered[below])

    spread = np.sqrt(probabilities * (1 - probabilities) / len(ordered)) + 1 / len(ordered)
    return at(probabilities), (at(probabilities + 2 * spread) - at(probabilities - 2 * spread)) / 4


def exceedances(ordered: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fractions of a sorted sample above the levels, and their errors."""
    count = len(ordered)
    above = count - np.searchsorted(ordered, levels, side="right")
    # Agresti and Coull's two added hits and misses: an event that was never seen is not known to be impossible.
    padded = (above + 2) / (count + 4)
    return above / count, np.sqrt(padded * (1 - padded) / (count + 4))


def density(ordered: np.ndarray, values: np.ndarray | None, bins: int = 2048) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian kernel density of a sorted sample with Silverman's bandwidth, at `values` or on a grid of its own."""
    (low, first, third, high), _ = quantiles(ordered, np.array([1e-4, 0.25, 0.75, 1 - 1e-4]))
    spread = min(ordered.std(), (third - first) / 1.34) or ordered.std()
    width = 0.9 * spread * len(ordered) ** -0.2
    # Binning first makes the cost independent of the number of values asked for.
    edges = np.linspace(low - 4 * width, high + 4 * width, bins + 1)
    step = (edges[-1] - edges[0]) / bins
    reach = int(np.ceil(4 * width / step))
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / width) ** 2)
    counts = np.diff(np.searchsorted(ordered, edges))
    smooth = np.convolve(counts, kernel / kernel.sum())[reach : reach + bins] / (len(ordered) * step)
    centres = (edges[:-1] + edges[1:]) / 2
    if values is None:
        values = np.linspace(centres[0], centres[-1], 400)
    return values, np.interp(values, centres, smooth, left=0.0, right=0.0)
