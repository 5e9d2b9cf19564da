"""LAPACK's banded Cholesky for many systems with one pattern, laid end to end as one longer band."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

BLOCKED_WIDTH = 65  # LAPACK works in blocks from this width on, which is so much faster ...
PADDED_WIDTH = 50  # ... that bands from this width on are widened to it
CALL_NUMBERS = 50_000  # in the band of one call, which should stay in the cache


def narrowest(pattern: sparse.csr_matrix, coordinates: np.ndarray | None) -> tuple[np.ndarray, int]:
    """The best of the orders along each axis and reverse Cuthill-McKee, and its width, for a symmetric pattern."""
    if not pattern.shape[0]:
        return np.zeros(0, int), 0
    orders = [reverse_cuthill_mckee(pattern, symmetric_mode=True)]
    if coordinates is not None:
        # Whole numbers, so that rounding errors do not shuffle a mesh line.
        axes = np.rint((coordinates - coordinates.min(axis=0)) * 2.0**30 / (np.ptp(coordinates) or 1.0)).T
        orders += [np.lexsort(np.roll(axes, shift, axis=0)) for shift in range(len(axes))]
    entries = pattern.tocoo()
    widths = [int((place[entries.row] - place[entries.col]).max()) for place in map(np.argsort, orders)]
    width = min(widths)
    return orders[widths.index(width)], BLOCKED_WIDTH if PADDED_WIDTH <= width < BLOCKED_WIDTH else width


def band_seconds(size: float, width: float) -> float:
    """The time of one system."""
    return 1e-9 * size * (40 + 12 * width if width < BLOCKED_WIDTH else 200 + 6.5 * width + 0.019 * width**2)


def solve_bands(width: int, slots: np.ndarray, entries: np.ndarray, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The solutions and the factors' diagonals, both (size, n) like the loads, and NaN for a system that fails.

    `entries` (e, n) go to `slots` (e,), where that of row i and column j <= i is j (width + 1) + i - j.
    """
    size, count = loads.shape
    solutions, roots = np.full((2, count, size), np.nan)
    step = min(count, max(1, CALL_NUMBERS // (size * (width + 1))))
    memory = np.empty((step, size * (width + 1)))
    pending = [slice(first, min(first + step, count)) for first in range(0, count, step)]
    while pending:
        systems = pending.pop()
        bands = memory[: systems.stop - systems.start]
        bands.fill(0.0)
        bands[:, slots] = entries[:, systems].T
        band, load = bands.reshape(-1, width + 1).T, loads[:, systems].T.flatten()
        factor, solution, failed = lapack.dpbsv(band, load, lower=True, overwrite_ab=True, overwrite_b=True)
        if not failed and np.isfinite(solution).all():
            solutions[systems], roots[systems] = solution.reshape(-1, size), factor[0].reshape(-1, size)
        elif len(bands) > 1:  # one system has spoilt its neighbours
            pending += [slice(system, system + 1) for system in range(systems.start, systems.stop)]
    return solutions.T, roots.T
