"""One model of the body: from inputs to weights, from weights to linear systems, and their solutions."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sepfeti.interface.points import compact
from sepfeti.problem.errors import InputError
from sepfeti.subdomain.undivided.draws import Draw
from sepfeti.subdomain.undivided.price import PRODUCT_SECONDS
from sepfeti.subdomain.undivided.systems import LinearSystems

BATCH_NUMBERS = 1_000_000  # the weights drawn at once: enough to hide a loop over the regions
NUDGE = 0.01  # of an input, for a derivative: a control needs two digits, and a contrast may leave only five
SINGLE_RANGE = 1e-20, 1e20  # of the first slopes, well within that of single precision
INPUT_SECONDS = 1.5e-8  # to draw an input and pass it on
CALL_SECONDS = 2e-5  # for each draw in each batch


@dataclass(frozen=True, eq=False)
class Reactions:
    """r sums of support forces, each linear in the weights w and affine in the solution z."""

    offsets: sparse.csr_matrix  # (r, weights) their values at z = 0
    slopes: sparse.csr_matrix  # (m, weights) the derivatives that are not zero ...
    unknowns: np.ndarray  # (m,) ... by these entries of z ...
    collect: sparse.csr_matrix  # (r, m) ... and whose they are

    @classmethod
    def of(cls, offsets: sparse.csr_matrix, gradients: Sequence[sparse.csr_matrix]) -> "Reactions":
        """From each one's gradient by z, (size, weights)."""
        stacked = sparse.vstack([*gradients, sparse.csr_matrix((0, offsets.shape[1]))], format="csr")
        kept = np.flatnonzero(np.diff(stacked.indptr))
        owners, unknowns = np.divmod(kept, max(1, gradients[0].shape[0]) if gradients else 1)
        collect = sparse.csr_matrix((np.ones(len(kept)), (owners, np.arange(len(kept)))), (len(gradients), len(kept)))
        return cls(offsets, stacked[kept], unknowns, collect)

    def __call__(self, weights: np.ndarray, solutions: np.ndarray) -> np.ndarray:
        return self.offsets @ weights + self.collect @ (self.slopes @ weights * solutions[self.unknowns])


class Level:
    """The body's solution is centre + prolongation @ z, or centre + z on the finest level, where that is exact.

    It reads the body's inputs `columns`. `cost` is in seconds for each sample, and `width` is that of a cell.
    `assembly` takes the weights, 1 and then those of the draws, to the entries and loads of the systems.
    `solver` takes the inputs, the weights and those entries to z, if the systems alone cannot be trusted to.
    `extreme` says that they cannot even at xi = 0.
    """

    def __init__(
        self,
        draws: Sequence[Draw],
        assembly: sparse.csr_matrix,
        systems: LinearSystems,
        reactions: Reactions,
        width: float,
        prolongation: sparse.csr_matrix | None = None,
        solver: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None,
        extreme: bool = False,
    ) -> None:
        self._extreme = extreme or not systems.size
        self._solver = solver or (lambda xi, weights, entries: systems.solve(entries))
        self.size, self.width, self.prolongation = systems.size, width, prolongation
        self.columns = np.unique(np.concatenate([np.zeros(0, int), *(draw.columns for draw in draws)]))
        self._draws = [(draw, compact(np.searchsorted(self.columns, draw.columns))) for draw in draws]
        self._assembly, self._systems, self._reactions = assembly, systems, reactions
        self._batch = max(1, BATCH_NUMBERS // (assembly.shape[1] + len(self.columns)))
        self.cost = (
            systems.seconds
            + sum(draw.seconds + CALL_SECONDS / self._batch for draw in draws)
            + INPUT_SECONDS * len(self.columns)
            + PRODUCT_SECONDS * (assembly.nnz + reactions.slopes.nnz)
        )

    def solve(self, xi: np.ndarray) -> np.ndarray:
        """z (size, n) at the inputs (n, len(columns))."""
        return self.respond(xi)[0]

    def respond(self, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z (size, n), and the reactions (r, n) on the body's `supports`."""
        if xi.ndim != 2 or xi.shape[1] != len(self.columns):
            raise ValueError(f"this level reads inputs of the shape (n, {len(self.columns)}), not {xi.shape}")
        solutions, reactions = np.empty((self.size, len(xi))), np.empty((self._reactions.offsets.shape[0], len(xi)))
        step = self._systems.batch
        drawn = step * max(1, self._batch // step)
        for first in range(0, len(xi), drawn):
            weights = self._weights(xi[first : first + drawn])
            for start in range(0, weights.shape[1], step):
                own = np.ascontiguousarray(weights[:, start : start + step])
                samples = slice(first + start, first + start + own.shape[1])
                with explained():
                    solutions[:, samples] = solved = self._solver(xi[samples], own, self._assembly @ own)
                reactions[:, samples] = self._reactions(own, solved)
        return solutions, reactions

    @cached_property
    def slopes(self) -> np.ndarray:
        """The derivatives of z and then of the reactions at xi = 0, (size + r, inputs). Few digits serve a control."""
        count = len(self.columns)
        respond = self.respond if self._extreme else self._linearised()
        middle = np.vstack(respond(np.zeros((1, count))))
        slopes = np.empty((len(middle), 0))
        for first in range(0, count, self._batch):
            units = NUDGE * np.eye(min(self._batch, count - first), count, first)
            block = (np.vstack(respond(units)) - middle) / NUDGE
            if not first:
                single = SINGLE_RANGE[0] < np.abs(block).max(initial=0) < SINGLE_RANGE[1]
                slopes = np.empty((len(middle), count), np.float32 if single else float)
            slopes[:, first : first + self._batch] = block
        return slopes

    def _linearised(self) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """Like `respond`, but with the stiffness of xi = 0. As z is zero there, that errs only at second order."""
        with explained():
            factor = self._systems.factor(self._assembly @ self._weights(np.zeros((1, len(self.columns))))[:, 0])
        loads = self._assembly[self._assembly.shape[0] - self.size :]

        def respond(xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            weights = self._weights(xi)
            solutions = factor.solve(loads @ weights)
            return solutions, self._reactions(weights, solutions)

        return respond

    def _weights(self, xi: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):  # the solve reports it
            return np.vstack([np.ones(len(xi)), *(draw.evaluate(xi[:, columns]) for draw, columns in self._draws)])


@contextmanager
def explained() -> Iterator[None]:
    """Put the failure of a solve in the user's terms."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"the whole body cannot be solved for one draw of the inputs ({error}). Either a part of it is not held, "
            "its stiffness is not positive for that draw, or its contrasts are beyond the 16 digits of the arithmetic"
        ) from None
