"""The exact ordering of a separable field whose points nearly fill a rectilinear grid, as a box's do.

Along each axis such a field is Markov, so a bisected interval's middle depends on its two ends alone. On the grid a
site then depends on the 3 by 3 (by 3) sites made of those ends and itself.
"""

import itertools

import numpy as np

from sepfeti.subdomain.random.whole.ordering import Ordering

_SAME = 1e-10  # of the extent: coordinates that differ by rounding
_SPARSEST = 8  # grid sites for each point; a box of tetrahedra has 4.5


def order_grid(points: np.ndarray, most: int) -> Ordering | None:
    """All sites of the grid through the points (N, dim), or None if they are too many for it or more than `most`."""
    extent = float(np.ptp(points, axis=0).max()) or 1.0
    axes = [line[np.diff(line, prepend=-np.inf) > _SAME * extent] for line in np.sort(points, axis=0).T]
    shape = [len(axis) for axis in axes]
    if np.prod(shape, dtype=float) > min(most, _SPARSEST * len(points)):
        return None
    numbers = np.empty(shape, np.int32)
    sites, runs, neighbours, ends, count = [], [], [], {}, 0
    # The sort is stable, so every stage still comes after the stages on which it depends.
    for stages in sorted(itertools.product(*(_stages(axis, extent) for axis in axes)), key=_level):
        indices = [rows for _, rows in stages]
        own = np.ix_(*(rows[:, -1] for rows in indices))
        size = numbers[own].size
        numbers[own] = count + np.arange(size).reshape(numbers[own].shape)
        stencil = itertools.product(*(rows.T for rows in indices))
        neighbours.append(np.column_stack([numbers[np.ix_(*corner)].ravel() for corner in stencil])[:, :-1].ravel())
        sites.append(np.stack(np.broadcast_arrays(*map(np.take, axes, own)), axis=-1).reshape(size, -1))
        runs.append((size, 1, len(neighbours[-1]) // size))
        ends[extent / 2.0 ** _level(stages)] = count = count + size
    return Ordering(np.vstack(sites), np.array(runs), np.concatenate(neighbours), np.array(list(ends.items())))


def _stages(axis: np.ndarray, extent: float) -> list[tuple[int, np.ndarray]]:
    """The bisection of one axis: each stage's level, and rows of indices that end in the one that is drawn."""
    last = len(axis) - 1
    stages = [(0, np.array([[0]])), (0, np.array([[0, last]]))][: len(axis)]
    for step in 2 ** np.arange(max(last - 1, 0).bit_length())[::-1]:
        middles = np.arange(step, last, 2 * step)
        level = max(0, round(np.log2(extent * last / (step * np.ptp(axis))) + 0.01))
        stages.append((level, np.column_stack([middles - step, np.minimum(middles + step, last), middles])))
    return stages


def _level(stages: tuple[tuple[int, np.ndarray], ...]) -> int:
    return max(level for level, _ in stages)
