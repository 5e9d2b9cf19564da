"""The cells round each unknown of a cluster, for sums over them without a scatter."""

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np
from scipy import sparse


class Stars:
    """For cells with the `unknowns` (c, K), whose c K entries are called corners.

    `touched` (t,) lists each unknown once, and `local` (c, K) numbers the corners' among them. `corners` lists those
    of one touched unknown after those of another, from its entry in `starts` (t + 1,). The unknowns are sorted by
    their number of corners, so that runs of them make arrays without padding.
    """

    def __init__(self, unknowns: np.ndarray) -> None:
        touched, local, counts = np.unique(unknowns.ravel(), return_inverse=True, return_counts=True)
        order = np.argsort(counts, kind="stable")
        numbers = np.empty(len(order), np.min_scalar_type(len(order)))  # short integers sort in linear time
        numbers[order] = np.arange(len(order))
        local, counts = numbers[local], counts[order]
        self.touched = touched[order]
        self.local = local.astype(np.int32).reshape(unknowns.shape)
        self.corners = np.argsort(local, kind="stable").astype(np.int32)
        self.starts = np.concatenate([[0], counts.cumsum()]).astype(np.int32)
        self._ends = [*(np.flatnonzero(counts[1:] != counts[:-1]) + 1).tolist(), len(counts)]

    def runs(self, first: int, last: int, most: int) -> Iterator[tuple[slice, slice]]:
        """The touched unknowns from `first` to `last`, in runs with p corners each and about `most` in all.

        Yields a run's place among those unknowns, and that of its corners in `corners`.
        """
        start = first
        while start < last:
            count = int(self.starts[start + 1] - self.starts[start])
            stop = min(start + max(1, most // count), self._ends[bisect_right(self._ends, start)], last)
            yield slice(start - first, stop - first), slice(self.starts[start], self.starts[stop])
            start = stop

    def summation(self, dtype: type = float) -> sparse.csr_matrix:
        """(t, c K): adds up the corners of each touched unknown."""
        shape = len(self.touched), len(self.corners)
        return sparse.csr_matrix((np.ones(shape[1], dtype), self.corners, self.starts), shape)
