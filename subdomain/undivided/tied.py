"""The body's systems where some unknowns are combinations of others. They are reduced to the rest as they are solved.

Reducing the form instead would spread each entry of a tied cell over a thousand others, for every weight.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sepfeti.subdomain.solvers.protocols import Factor
from sepfeti.subdomain.undivided.price import PRODUCT_SECONDS
from sepfeti.subdomain.undivided.systems import Locations, Systems


class TiedSystems:
    """`LinearSystems` in which the rows of `links` (size, size) that are `linked` give their unknowns by the others.

    The `driven` unknowns have random values, which their own equations give, and nothing acts back on them.
    """

    def __init__(
        self,
        pairs: np.ndarray,
        layout: Locations,
        backend: str,
        links: sparse.csr_matrix,
        linked: np.ndarray,
        driven: np.ndarray,
    ) -> None:
        self.size, kept = len(linked), np.flatnonzero(~linked)
        self._follow = sparse.csr_matrix(
            links @ sparse.diags(~driven, dtype=float) + sparse.diags(~linked, dtype=float)
        )
        self._follow = self._follow[:, kept]
        self._follow.eliminate_zeros()
        mirrored = np.flatnonzero(pairs[0] != pairs[1])
        entries = np.concatenate([np.arange(pairs.shape[1]), mirrored])
        rows, columns = np.hstack([pairs, pairs[::-1, mirrored]])
        *half, self._right = _times(rows, columns, entries, self._follow, upper=False)
        *reduced, self._left = _times(half[1], half[0], np.arange(len(half[0])), self._follow, upper=True)
        coordinates = None if layout.coordinates is None else layout.coordinates[kept]
        self._systems = Systems(
            np.array(reduced), Locations(layout.nodes[kept], layout.directions[kept], coordinates), backend
        )
        self.seconds = self._systems.seconds + PRODUCT_SECONDS * (self._right.nnz + self._left.nnz)

        self._driven = np.flatnonzero(driven & (abs(links).T @ np.ones(self.size) > 0))
        self._offsets = links[:, self._driven]
        diagonal = np.flatnonzero((pairs[0] == pairs[1]) & np.isin(pairs[0], self._driven))
        self._diagonal = diagonal[np.argsort(pairs[0, diagonal])]
        moved = np.flatnonzero(np.diff(self._offsets.indptr)[columns])
        self._moved = entries[moved], columns[moved]
        self._collect = sparse.csr_matrix(
            (np.ones(len(moved)), (rows[moved], np.arange(len(moved)))), (self.size, len(moved))
        )

    @property
    def batch(self) -> int:
        return self._systems.batch

    def solve(self, entries: np.ndarray) -> np.ndarray:
        matrices, loads = entries[: -self.size], entries[-self.size :]
        return self.around(matrices, loads, lambda own: self._systems.solve(np.vstack([self._reduced(matrices), own])))

    def solve_shifted(
        self, entries: np.ndarray, stiffness: Callable[[np.ndarray, np.ndarray], np.ndarray], loads: np.ndarray
    ) -> np.ndarray:
        def reduced(systems: np.ndarray, fields: np.ndarray) -> np.ndarray:
            return self._follow.T @ stiffness(systems, self._follow @ fields)

        return self.around(
            entries, loads, lambda own: self._systems.solve_shifted(self._reduced(entries), reduced, own)
        )

    def factor(self, entries: np.ndarray) -> Factor:
        matrix = entries[: self._right.shape[1], None]
        return _TiedFactor(self, matrix, self._systems.factor(self._reduced(matrix)[:, 0]))

    def around(self, entries: np.ndarray, loads: np.ndarray, solve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The solutions (size, n), given a way to `solve` the reduced systems."""
        offsets = self._offsets @ (loads[self._driven] / entries[self._diagonal])
        loads = loads - self._collect @ (entries[self._moved[0]] * offsets[self._moved[1]])
        return offsets + self._follow @ solve(self._follow.T @ loads)

    def _reduced(self, entries: np.ndarray) -> np.ndarray:
        return self._left @ (self._right @ entries)


@dataclass(frozen=True, eq=False)
class _TiedFactor:
    systems: TiedSystems
    entries: np.ndarray
    reduced: Factor

    def solve(self, load: np.ndarray) -> np.ndarray:
        return self.systems.around(self.entries, load, self.reduced.solve)


def _times(
    rows: np.ndarray, columns: np.ndarray, entries: np.ndarray, right: sparse.csr_matrix, upper: bool
) -> tuple[np.ndarray, np.ndarray, sparse.csr_matrix]:
    """A matrix with these `entries` at some places, times `right`: the product's places, and the map to its entries."""
    picked = right[columns].tocoo()
    kept = rows[picked.row] <= picked.col if upper else slice(None)
    sources = picked.row[kept]
    keys, places = np.unique(rows[sources].astype(np.int64) * right.shape[1] + picked.col[kept], return_inverse=True)
    product = sparse.csr_matrix(
        (picked.data[kept], (places, entries[sources])), (len(keys), entries.max(initial=-1) + 1)
    )
    return *np.divmod(keys, right.shape[1]), product
