"""Sparse Cholesky solves of many systems with one pattern, with NumPy looping over the samples and the fronts.

A front's panel holds the p rows of its pivots: their p columns, those of the q coupled unknowns, and the load. One
sparse product sums a stack's panels from the systems' entries and the updates of earlier stacks, which all lie in
one work array with a column for each sample.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from sepfeti.interface.banded import solve_bands
from sepfeti.subdomain.undivided.ordering import Order, Stack

LAPACK_PIVOTS = 12  # from here on, LAPACK calls for each front beat array operations for each pivot
BLAS_PIVOTS = 4  # from here on, matrix products repay moving the samples to the first axis and back
STRIP = 4  # rows of an update formed at once; narrow strips skip most of the lower triangle
WORK_NUMBERS = 200_000  # in the work array: enough samples to hide Python, few enough for the cache
LEAST_BATCH = 16  # sparse products with fewer columns are much slower for each

Substitution = Callable[[np.ndarray], np.ndarray]  # from the coupled unknowns (q, m) to the pivots (p, m)


@dataclass(frozen=True)
class _Step:
    stack: Stack
    assembly: sparse.csr_matrix  # from the work array to the panels (p, p + q + 1, c)
    update: slice  # the rows of the work array that take its updates


class Elimination:
    """The plan for systems of `size` unknowns whose entries stand at `rows` and `columns`.

    Each pair of unknowns appears once at most, in either order, and every diagonal does. Column `size` is the load,
    and is full.
    """

    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray, order: Order) -> None:
        self.size, self._order = size, order
        self._diagonal = np.flatnonzero(rows == columns)[np.argsort(rows[rows == columns])]
        panels = _Panels(size, order)
        # The first row of the work array is 1, for the diagonal of padding.
        targets = [panels.padding, panels.places(rows, columns)]
        sources = [np.zeros(len(panels.padding), int), 1 + np.arange(len(rows))]
        added, top, updates = len(panels.padding) + len(rows), 1 + len(rows), []
        for stack in order.stacks:
            first, second, kept = _update_layout(*_shape(stack)[:2])
            ends = np.vstack([stack.coupled, np.full(stack.coupled.shape[1], size)])
            left, right = ends[first], ends[second]
            real = np.flatnonzero((left >= 0) & (right >= 0) & kept[:, None])
            targets.append(panels.places(left.ravel()[real], right.ravel()[real]))
            sources.append(top + real)
            updates.append(slice(top, top + left.size))
            top += left.size
        places = np.concatenate(targets), np.concatenate(sources)
        signs = np.where(np.arange(len(places[0])) < added, 1.0, -1.0)
        # The band comes last, and only its slots that receive something get a row.
        in_band = places[0] >= panels.starts[-1]
        slots, numbers = np.unique(places[0][in_band] - panels.starts[-1], return_inverse=True)
        places[0][in_band] = panels.starts[-1] + numbers
        assembly = sparse.csr_matrix((signs, places), shape=(panels.starts[-1] + len(slots), top))
        self._band, self._slots = assembly[panels.starts[-1] :], slots[: len(slots) - len(order.band)]
        self._steps = [
            _Step(stack, assembly[start:stop], update)
            for stack, start, stop, update in zip(order.stacks, panels.starts, panels.starts[1:], updates)
        ]
        self._height, self._memory = top, np.empty(0)
        self.batch = max(WORK_NUMBERS // top, LEAST_BATCH)

    def solve(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The solutions (size, n) for entries (e, n), best `batch` at a time, and each system's weakest pivot (n,).

        That is relative to its diagonal entry, and tells how many digits were lost. It is 0 where elimination failed.
        """
        count = entries.shape[1]
        if len(self._memory) < self._height * count:
            self._memory = np.empty(self._height * count)
        work = self._memory[: self._height * count].reshape(-1, count)
        work[0], work[1 : 1 + len(entries)] = 1.0, entries
        # Padding, numbered -1, finds the spare last row. Its solution is zero.
        roots, solution, substitutions = np.empty((self.size + 1, count)), np.zeros((self.size + 1, count)), []
        with np.errstate(all="ignore"):
            for step in self._steps:
                p, q, c = _shape(step.stack)
                panel = (step.assembly @ work).reshape(p, p + q + 1, c * count)
                eliminate = _by_lapack if p >= LAPACK_PIVOTS else _by_rows
                diagonal, substitution = eliminate(panel, work[step.update].reshape(-1, c * count))
                roots[step.stack.pivots] = diagonal.reshape(p, c, count)
                substitutions.append(substitution)
            if len(band := self._order.band):
                sums = np.split(self._band @ work, [len(self._slots)])
                solution[band], roots[band] = solve_bands(self._order.width, self._slots, *sums)
            for step, substitution in zip(reversed(self._steps), reversed(substitutions)):
                p, q, c = _shape(step.stack)
                known = solution.take(step.stack.coupled, axis=0).reshape(q, c * count)
                solution[step.stack.pivots] = substitution(known).reshape(p, c, count)
            weakest = (roots[:-1] ** 2 / entries[self._diagonal]).min(axis=0, initial=1.0)
            return solution[:-1], np.where(np.isfinite(weakest + solution.sum(axis=0)), weakest, 0.0)


class _Panels:
    """Where each entry of the factor lies among all the stacks' panels, the band's slots and the band's load."""

    def __init__(self, size: int, order: Order) -> None:
        self.starts, self._stride = [0], size + 1
        self._rank = np.full(size + 1, size)
        self._front, self._row = np.empty((2, size), int)
        keys, offsets, padding = ([np.zeros(0, int)] for _ in range(3))
        fronts = ranked = 0
        for stack in order.stacks:
            p, q, c = _shape(stack)
            places = self.starts[-1] + np.arange(p * (p + q + 1) * c).reshape(p, -1, c)
            real, numbers = stack.pivots >= 0, fronts + np.arange(c)
            own = stack.pivots[real]
            self._rank[own] = ranked + np.arange(len(own))
            self._front[own], self._row[own] = np.broadcast_to(numbers, (p, c))[real], places[:, 0][real]
            columns = np.vstack([stack.pivots, stack.coupled, np.full(c, size)])
            keys.append((numbers * self._stride + columns)[columns >= 0])
            offsets.append(c * np.nonzero(columns >= 0)[0])
            padding.append(places[np.arange(p), np.arange(p)][~real])
            self.starts.append(self.starts[-1] + places.size)
            fronts, ranked = fronts + c, ranked + len(own)
        self._ranked, self._width = ranked, order.width
        self._rank[order.band] = ranked + np.arange(len(order.band))
        self.padding = np.concatenate(padding)
        self._offsets = sparse.csr_array(
            (np.concatenate(offsets), np.divmod(np.concatenate(keys), self._stride)), shape=(fronts, self._stride)
        )

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """An entry belongs to the row of whichever of its two unknowns is eliminated first."""
        early = np.where(self._rank[rows] <= self._rank[columns], rows, columns)
        late, size = rows + columns - early, len(self._row)
        places, banded = np.empty(len(rows), int), self._rank[early] >= self._ranked
        if not banded.all():
            own = early[~banded]
            places[~banded] = self._row[own] + self._offsets[self._front[own], late[~banded]]
        j, i = self._rank[early[banded]] - self._ranked, self._rank[late[banded]] - self._ranked
        slots = np.where(late[banded] == size, i * (self._width + 1) + j, j * self._width + i)
        places[banded] = self.starts[-1] + slots
        return places


def _shape(stack: Stack) -> tuple[int, int, int]:
    return len(stack.pivots), len(stack.coupled), stack.coupled.shape[1]


def _update_layout(p: int, q: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and the column of each stored entry of an update (q, q + 1), and whether it is in the upper triangle."""
    rows, columns = np.indices((q, q + 1)).reshape(2, -1)
    stored = columns >= (rows if p >= BLAS_PIVOTS else rows - rows % STRIP)
    return rows[stored], columns[stored], (columns >= rows)[stored]


def _by_rows(panel: np.ndarray, update: np.ndarray) -> tuple[np.ndarray, Substitution]:
    """Factorise m small panels (p, p + q + 1, m) in place and fill in their updates. Returns the diagonals (p, m)."""
    p = len(panel)
    for k in range(p):
        row = panel[k, k:]
        if k:
            row -= np.einsum("jm,jwm->wm", panel[:k, k], panel[:k, k:])
        row *= 1 / np.sqrt(row[0])
    half, diagonal = panel[:, p:], np.einsum("kkm->km", panel[:, :p])
    if p >= BLAS_PIVOTS:
        _update_by_blas(np.ascontiguousarray(half.transpose(2, 0, 1)), update)
    else:
        top = 0
        for first in range(0, half.shape[1] - 1, STRIP):
            left, right = half[:, :-1][:, first : first + STRIP], half[:, first:]
            strip = update[top : top + left.shape[1] * right.shape[1]]
            np.einsum("pim,pjm->ijm", left, right, out=strip.reshape(left.shape[1], right.shape[1], -1))
            top += len(strip)

    def substitute(known: np.ndarray) -> np.ndarray:
        own = half[:, -1] - np.einsum("pqm,qm->pm", half[:, :-1], known)
        for k in range(p - 1, 0, -1):
            own[k] /= diagonal[k]
            own[:k] -= panel[:k, k] * own[k]
        own[0] /= diagonal[0]
        return own

    return diagonal, substitute


def _by_lapack(panel: np.ndarray, update: np.ndarray) -> tuple[np.ndarray, Substitution]:
    """The same for larger panels."""
    p = len(panel)
    inverses = np.ascontiguousarray(panel[:, :p].transpose(2, 0, 1))  # of the upper triangular factors, in the end
    for triangle in inverses.transpose(0, 2, 1):
        if lapack.dpotrf(triangle, 1, 0, 1)[1] or lapack.dtrtri(triangle, 1, 0, 1)[1]:  # lower, and in place
            triangle.fill(np.nan)
    half = inverses.transpose(0, 2, 1) @ np.ascontiguousarray(panel[:, p:].transpose(2, 0, 1))
    _update_by_blas(half, update)

    def substitute(known: np.ndarray) -> np.ndarray:
        return (inverses @ (half[:, :, -1:] - half[:, :, :-1] @ known.T.copy()[:, :, None]))[:, :, 0].T

    return 1 / np.einsum("mkk->km", inverses), substitute


def _update_by_blas(half: np.ndarray, update: np.ndarray) -> None:
    """The upper triangles of half' half, for panels (m, p, q + 1) beyond their pivots' columns."""
    products = half[:, :, :-1].transpose(0, 2, 1) @ half
    update[:] = products.reshape(len(half), -1).take(_triangle(products.shape[1]), axis=1).T


@lru_cache(maxsize=256)
def _triangle(q: int) -> np.ndarray:
    return np.flatnonzero(~np.tri(q, q + 1, -1, dtype=bool))
