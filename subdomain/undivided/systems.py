"""Many symmetric systems with one pattern: small ones solved together, large ones in turn by the back end."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from sepfeti.interface.rigid import SHIFT, polished
from sepfeti.subdomain.fem.kernel import rigid_modes
from sepfeti.subdomain.solvers.choose import factoriser
from sepfeti.subdomain.solvers.multifrontal import SMALLEST_PIVOT
from sepfeti.subdomain.solvers.protocols import Factor
from sepfeti.subdomain.undivided.elimination import Elimination
from sepfeti.subdomain.undivided.ordering import fastest_order
from sepfeti.subdomain.undivided.price import BATCHED_UNKNOWNS, factor_seconds

QUICK_SECONDS = 3e-4  # a band that takes less is never beaten by a sparse factor


@dataclass(frozen=True, eq=False)
class Locations:
    """Where n unknowns lie."""

    nodes: np.ndarray  # (n,) a number that those of one node share
    directions: np.ndarray  # (n,) the component of each
    coordinates: np.ndarray | None  # (n, dim)

    @property
    def kind(self) -> tuple[int, int]:
        """The dimension and the number of components."""
        return 2 if self.coordinates is None else self.coordinates.shape[1], int(self.directions.max(initial=0)) + 1

    def near_kernel(self) -> np.ndarray | None:
        """The rigid modes (n, k), if they are known."""
        dim, components = self.kind
        if self.coordinates is None or components not in (1, dim):
            return None
        return rigid_modes(self.coordinates, components)[np.arange(len(self.nodes)), self.directions]


class LinearSystems(Protocol):
    """Symmetric systems of `size` unknowns, each given by the e entries of its upper triangle."""

    size: int
    seconds: float  # for one system

    @property
    def batch(self) -> int:
        """The number of systems that are best solved at once."""

    def solve(self, entries: np.ndarray) -> np.ndarray:
        """The solutions (size, n) for the entries and then the loads, (e + size, n). Any failure is a LinAlgError."""

    def solve_shifted(
        self, entries: np.ndarray, stiffness: Callable[[np.ndarray, np.ndarray], np.ndarray], loads: np.ndarray
    ) -> np.ndarray:
        """The same where the `entries` (e, n) have lost the rigid motions, given a `stiffness` as for `polished`."""

    def factor(self, entries: np.ndarray) -> Factor:
        """Of one system, for many loads."""


class Systems:
    """The `LinearSystems` whose entries lie at `pairs` (2, e)."""

    def __init__(self, pairs: np.ndarray, layout: Locations, backend: str) -> None:
        self.size, self._pairs, self._layout, self._backend = len(layout.nodes), pairs, layout, backend
        self._diagonal = np.flatnonzero(pairs[0] == pairs[1])
        self.seconds, self._order = factor_seconds(self.size, pairs.shape[1], *layout.kind), None
        if 0 < self.size <= BATCHED_UNKNOWNS[layout.kind[0] > 2]:
            order = fastest_order(self._numbered.astype(bool), layout.nodes, layout.coordinates, QUICK_SECONDS)
            if order.seconds < self.seconds:
                self.seconds, self._order = order.seconds, order

    @property
    def batch(self) -> int:
        return self._elimination.batch if self._elimination else 1

    def solve(self, entries: np.ndarray) -> np.ndarray:
        if self._elimination:
            solutions, weakest = self._elimination.solve(entries)
            if weakest.min() <= SMALLEST_PIVOT:
                raise np.linalg.LinAlgError("Matrix is not positive definite")
            return solutions
        solutions = np.empty((self.size, entries.shape[1]))
        for solution, own in zip(solutions.T, entries.T if self.size else ()):
            solution[:] = self.factor(own).solve(own[-self.size :, None])[:, 0]
        if not np.isfinite(solutions).all():
            raise np.linalg.LinAlgError("The solution is not finite")
        return solutions

    def solve_shifted(
        self, entries: np.ndarray, stiffness: Callable[[np.ndarray, np.ndarray], np.ndarray], loads: np.ndarray
    ) -> np.ndarray:
        entries = entries.copy()
        entries[self._diagonal] *= 1 + SHIFT
        factors = [] if self._elimination else [self.factor(own) for own in entries.T]

        def shifted_inverse(systems: np.ndarray, forces: np.ndarray) -> np.ndarray:
            if self._elimination:
                solutions, weakest = self._elimination.solve(np.vstack([entries[:, systems], forces]))
                return np.where(weakest > 0, solutions, np.nan)
            return np.hstack([factors[system].solve(own[:, None]) for system, own in zip(systems, forces.T)])

        solutions = polished(stiffness, shifted_inverse, loads)
        if not np.isfinite(solutions).all():
            raise np.linalg.LinAlgError("The solution does not settle")
        return solutions

    def factor(self, entries: np.ndarray) -> Factor:
        pattern = self._numbered
        return self._factorise(
            sparse.csr_matrix((entries[pattern.data - 1], pattern.indices, pattern.indptr), pattern.shape)
        )

    @cached_property
    def _numbered(self) -> sparse.csr_matrix:
        """The whole matrix, with the number of each entry, from 1."""
        upper = sparse.csr_matrix((1 + np.arange(self._pairs.shape[1]), tuple(self._pairs)), (self.size, self.size))
        return upper.maximum(upper.T).sorted_indices()

    @cached_property
    def _elimination(self) -> Elimination | None:
        loads = np.arange(self.size), np.full(self.size, self.size)
        rows, columns = np.hstack([self._pairs, loads])
        return None if self._order is None else Elimination(self.size, rows, columns, self._order)

    @cached_property
    def _factorise(self) -> Callable[[sparse.csr_matrix], Factor]:
        pattern, layout = self._numbered.astype(float), self._layout
        return factoriser(pattern, self._backend, layout.coordinates, layout.near_kernel())
