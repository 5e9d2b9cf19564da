"""A few thousand weighted points that integrate smooth functions as a fine mesh's quadrature points do."""

import itertools
from functools import partial
from typing import NamedTuple

import numpy as np

from sepfeti.problem.mesh.keys import distinct
from sepfeti.subdomain.random.support.support import SAMPLE, Asking, Cloud, Support

MAX_POINTS = 4000
_NUDGE = 1e-6 / np.pi  # keeps a regular mesh's points off the bins' edges, where rounding would decide


class _Binned(NamedTuple):
    """The moments of the points in b bins."""

    bins: np.ndarray  # (b,)
    mass: np.ndarray  # (b,)
    means: np.ndarray  # (dim, b)
    covariances: np.ndarray  # (dim, dim, b)


def compress(support: Support, width: float, at_least: int) -> Asking[tuple[np.ndarray, np.ndarray, float]]:
    """Replace the points in each bin of a grid by 2^dim points with the same weight, mean and covariance.

    In a full bin these are the Gauss points, so the error falls with the fourth power of the bins' width. The bins are
    no wider than `width` and give `at_least` points, as far as MAX_POINTS allows. Returns the points, their weights
    and the width used. Points that are few enough are returned as they are, with width 0.
    """
    count, (points, weights, _), (low, high) = support.census.number, support.sample, support.census.bounds
    if count <= min(2 * at_least, MAX_POINTS):
        return points, weights, 0.0
    dim, extent = len(low), high - low
    sample = np.ascontiguousarray((support.spread(SAMPLE).points - low).T)  # enough to tell how many bins are filled

    def size(width: float) -> int:
        return 2**dim * len(distinct(_bins(sample, extent, width)))

    width = float(np.clip(width, 1e-5 * extent.max(), extent.max()))
    while size(width) < min(at_least, MAX_POINTS) and width > 1e-5 * extent.max():
        width /= 1.1
    while size(width) > MAX_POINTS:
        width *= 1.05
    parts = yield from support.inquire(partial(_binned, low, extent, width))
    _, mass, means, covariances = _moments(*(np.concatenate(own, axis=-1) for own in zip(*parts)))
    if len(points) == count <= max(2**dim * len(mass), MAX_POINTS * (width > 1)):
        return points, weights, 0.0

    # The symmetric root, unlike the principal axes, does not turn with rounding in a square bin.
    variances, directions = np.linalg.eigh(covariances.T)
    roots = directions * np.sqrt(variances.clip(0))[:, None] @ directions.transpose(0, 2, 1)
    signs = np.array(list(itertools.product((-1.0, 1.0), repeat=dim)))
    centres = (means.T + low)[:, None] + signs @ roots
    return centres.reshape(-1, dim), np.repeat(mass / len(signs), len(signs)), width


def _binned(low: np.ndarray, extent: np.ndarray, width: float, cloud: Cloud) -> _Binned:
    axes = np.subtract(cloud.points.T, low[:, None], order="C")
    return _moments(_bins(axes, extent, width), cloud.weights, axes)


def _moments(bins: np.ndarray, weights: np.ndarray, axes: np.ndarray, spreads: np.ndarray | None = None) -> _Binned:
    """Of points (dim, q) in some `bins` (q,), or of groups of points with these means and covariances."""
    filled = distinct(bins)
    if len(bins) and filled[-1] - filled[0] < len(bins):  # A table is quicker than a search.
        own = filled.searchsorted(np.arange(filled[0], filled[-1] + 1)).take(bins - filled[0])
    else:
        own = filled.searchsorted(bins)
    mass = np.bincount(own, weights)
    means = np.array([np.bincount(own, weights * axis) / mass for axis in axes])
    axes = axes - means.take(own, axis=1)
    covariances = np.empty((len(axes), len(axes), len(mass)))
    for i, j in itertools.combinations_with_replacement(range(len(axes)), 2):
        products = axes[i] * axes[j] if spreads is None else axes[i] * axes[j] + spreads[i, j]
        covariances[i, j] = covariances[j, i] = np.bincount(own, weights * products) / mass
    return _Binned(filled, mass, means, covariances)


def _bins(axes: np.ndarray, extent: np.ndarray, width: float) -> np.ndarray:
    """The bin of each point (dim, q) in the box from the origin to `extent`."""
    bins = np.zeros(axes.shape[1], np.int64)
    for axis, length in zip(axes, extent):
        count = int(np.ceil(length / width - _NUDGE))
        if count > 1:
            bins = bins * count + np.minimum((axis * (count / length) + _NUDGE).astype(np.int64), count - 1)
    return bins
