"""How many neighbours a whole field needs, found by comparing its covariance with the stated one."""

import numpy as np

from sepfeti.problem.case import limits
from sepfeti.subdomain.random.covariance import Correlation, separations
from sepfeti.subdomain.random.support.support import spread_sample
from sepfeti.subdomain.random.whole.factor import SiteFactor
from sepfeti.subdomain.random.whole.grid import order_grid
from sepfeti.subdomain.random.whole.ordering import order_sites

ALLOWED = 1e-3  # of `response_error`
_NEIGHBOURS = {2: (90, 250, 700), 3: (200, 500, 1200)}  # tried in turn; the first suits rough kernels
_WEIGHTS = 5e7  # sites times neighbours, beyond which no more neighbours are tried: about 0.7 GB
_PILOT = 50_000  # a larger field is judged on this many neighbouring points, so no process needs all its weights
_VARIANCES = 32  # sites whose variance is compared
_PATCHES, _PATCH = 4, 400  # how many patches, and the sites of each
_ROWS = 128  # sites whose covariances with all others are compared


def fit(points: np.ndarray, correlation: Correlation, variance: float) -> tuple[SiteFactor, float]:
    """The cheapest factor on points (N, dim) whose `response_error` is allowed, or else the best; and that error."""
    if correlation.name == "separable" and (grid := order_grid(points, limits.SITES)):
        return SiteFactor(grid, correlation), 0.0
    pilot = points if len(points) <= _PILOT else points[_round(points, len(points) // 2, _PILOT)]
    least, *more = _NEIGHBOURS[points.shape[1]]
    trials = []
    for wanted in [least, *(count for count in more if count * len(points) <= _WEIGHTS)]:
        factor = SiteFactor(order_sites(pilot, wanted), correlation)
        trials.append((response_error(factor, variance), wanted, factor))
        if trials[-1][0] <= ALLOWED:
            break
    error, wanted, factor = min(trials)
    return (factor if pilot is points else SiteFactor(order_sites(points, wanted), correlation)), error


def response_error(factor: SiteFactor, variance: float) -> float:
    """The largest relative error among some responses of a lognormal field whose logarithm has this variance.

    They are the field's mean, and the standard deviations of its logarithm's averages over patches and over all sites.
    """
    sites, correlation = factor.ordering.sites, factor.correlation
    count, sweep = len(sites), factor.sweep(np.arange(len(sites)))
    probes, rows = spread_sample(count, _VARIANCES), spread_sample(count, _ROWS)
    patches = [_round(sites, centre, _PATCH) for centre in probes[-_PATCHES:]]
    sums = np.zeros((count, len(probes) + len(patches) + 1))
    for column, members in enumerate([*probes, *patches, slice(None)]):
        sums[members, column] = 1
    gradients = sweep.transposed(sums)
    variances = np.einsum("np,np->p", gradients, gradients)
    of_mean = variance * (variances[: len(probes)].mean() - 1)
    of_patches = variances[len(probes) : -1].sum() / sum(correlation(sites[p], sites[p]).sum() for p in patches) - 1
    stated = sum(correlation(sites[row, None], sites).sum() for row in rows)
    of_all = sweep(gradients[:, -1:].T)[rows].sum() / stated - 1
    return float(np.abs([of_mean, of_patches, of_all]).max() / 2)


def _round(points: np.ndarray, centre: int, count: int) -> np.ndarray:
    """The numbers of at most `count` points that are nearest to one of them."""
    return np.argsort(separations(points[centre, None], points)[0], kind="stable")[:count]
