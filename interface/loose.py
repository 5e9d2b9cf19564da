"""Finding the subdomains that nothing holds, or only far softer ones."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, sparse

from sepfeti.interface.gluing import Gluing
from sepfeti.interface.messages import Border
from sepfeti.interface.torn import TornGluing

DENSE_LIMIT = 1200  # up to here a dense factor takes less time than importing a sparse one
SPRING = 1e-13  # on every rigid mode, so that the loose ones can be solved for


def loose_subdomains(gluing: Gluing | TornGluing, kernels: Sequence[np.ndarray]) -> np.ndarray:
    """The subdomains that can move together without strain: those in a null vector of G = B R."""
    heights, widths = np.array([kernel.shape for kernel in kernels]).T
    if not (count := int(widths.sum())):
        return np.zeros(0, dtype=int)
    lengths = np.repeat(widths, heights)
    starts = np.r_[0, np.cumsum(lengths)]
    columns = np.arange(starts[-1]) + np.repeat(np.repeat(np.cumsum(widths) - widths, heights) - starts[:-1], lengths)
    values = np.concatenate([kernel.ravel() for kernel in kernels])
    jumps = gluing.jump @ sparse.csr_array((values, columns, starts), (len(lengths), count))
    solve = _solver(jumps.T @ jumps + SPRING * sparse.eye_array(count))
    motion = np.random.default_rng(0).standard_normal(count)
    for _ in range(8):
        motion = solve(motion)
        motion /= np.linalg.norm(motion)
    if np.linalg.norm(jumps @ motion) > 1e-8:
        return np.zeros(0, dtype=int)
    return np.unique(np.repeat(np.arange(len(kernels)), widths)[np.abs(motion) > 1e-5])


def _solver(matrix: sparse.sparray) -> Callable[[np.ndarray], np.ndarray]:
    if matrix.shape[0] <= DENSE_LIMIT:
        root, failed = linalg.lapack.dpotrf(matrix.toarray(order="F"), lower=True, clean=False, overwrite_a=True)
        if not failed:
            return lambda load: linalg.lapack.dpotrs(root, load, lower=True)[0]
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


def softly_held(borders: Sequence[Border], contrast: float) -> np.ndarray:
    """Some subdomains, if there are any, that only subdomains more than `contrast` times softer keep from moving."""
    diagonal = np.concatenate([border.stiffness for border in borders])
    if diagonal.max(initial=0) <= contrast * diagonal.min(initial=np.inf):
        return np.zeros(0, dtype=int)
    stiffnesses = np.array([border.stiffness.mean() if len(border.stiffness) else 0.0 for border in borders])
    suspects = stiffnesses > contrast * stiffnesses[stiffnesses > 0].min(initial=np.inf)
    while suspects.any():
        # Those within a factor of two are judged together, and with the benefit of the doubt.
        level = stiffnesses[suspects].min()
        firm = np.flatnonzero(stiffnesses >= level / contrast)
        kept = [borders[s] for s in firm.tolist()]
        loose = firm[loose_subdomains(Gluing(kept), [border.kernel for border in kept])]
        if len(found := loose[suspects[loose]]):
            return found
        suspects &= stiffnesses > 2 * level
    return np.zeros(0, dtype=int)
