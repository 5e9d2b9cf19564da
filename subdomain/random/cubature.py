"""A few thousand weighted points that integrate smooth functions as a fine mesh's quadrature points do."""

import itertools

import numpy as np

MAX_POINTS = 4000
_COUNTED = 8000  # points enough to tell how many bins a region fills
_NUDGE = 1e-6 / np.pi  # keeps a regular mesh's points off the bins' edges, where rounding would decide


def compress(
    points: np.ndarray, weights: np.ndarray, width: float, at_least: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Replace the points in each bin of a grid by 2^dim points with the same weight, mean and covariance.

    In a full bin these are the Gauss points, so the error falls with the fourth power of the bins' width. The bins are
    no wider than `width` and give `at_least` points, as far as MAX_POINTS allows. Returns the points, their weights
    and the width used. Points that are few enough are returned as they are, with width 0.
    """
    if len(points) <= min(2 * at_least, MAX_POINTS):
        return points, weights, 0.0
    dim = points.shape[1]
    axes = np.ascontiguousarray(points.T)
    low = axes.min(axis=1, keepdims=True)
    axes = axes - low
    extent = axes.max(axis=1)
    sample = axes[:, spread_sample(len(points), _COUNTED)]

    def size(width: float) -> int:
        return 2**dim * len(np.unique(_bins(sample, extent, width)))

    width = float(np.clip(width, 1e-5 * extent.max(), extent.max()))
    while size(width) < min(at_least, MAX_POINTS) and width > 1e-5 * extent.max():
        width /= 1.1
    while size(width) > MAX_POINTS:
        width *= 1.05
    bins = np.unique(_bins(axes, extent, width), return_inverse=True)[1]
    if len(points) <= max(2**dim * (bins.max() + 1), MAX_POINTS * (width > 1)):
        return points, weights, 0.0

    mass = np.bincount(bins, weights)
    means = np.array([np.bincount(bins, weights * axis) / mass for axis in axes])
    axes -= means[:, bins]
    covariances = np.empty((len(mass), dim, dim))
    for i, j in itertools.combinations_with_replacement(range(dim), 2):
        covariances[:, i, j] = covariances[:, j, i] = np.bincount(bins, weights * axes[i] * axes[j]) / mass
    # The symmetric root, unlike the principal axes, does not turn with rounding in a square bin.
    variances, directions = np.linalg.eigh(covariances)
    roots = directions * np.sqrt(variances.clip(0))[:, None] @ directions.transpose(0, 2, 1)
    signs = np.array(list(itertools.product((-1.0, 1.0), repeat=dim)))
    centres = (means + low).T[:, None] + signs @ roots
    return centres.reshape(-1, dim), np.repeat(mass / len(signs), len(signs)), width


def spread_sample(count: int, size: int) -> np.ndarray:
    """At most `size` of the numbers below `count`, spread without a stride that could match a mesh's rows."""
    if count <= size:
        return np.arange(count)
    return np.unique((np.arange(size) * (np.sqrt(5) - 1) / 2 % 1 * count).astype(int))


def _bins(axes: np.ndarray, extent: np.ndarray, width: float) -> np.ndarray:
    """The bin of each point (dim, q) in the box from the origin to `extent`."""
    bins = np.zeros(axes.shape[1], np.int64)
    for axis, length in zip(axes, extent):
        count = int(np.ceil(length / width - _NUDGE))
        if count > 1:
            bins = bins * count + np.minimum((axis * (count / length) + _NUDGE).astype(np.int64), count - 1)
    return bins
