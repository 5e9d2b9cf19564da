"""FETI's gluing where some subdomains are tied to their neighbours' unknowns, and have no copies of those."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from sepfeti.interface.gluing import Gluing
from sepfeti.interface.messages import Border, Tear


def tear(gluing: Gluing, borders: Sequence[Border]) -> "tuple[Gluing | TornGluing, list[np.ndarray]]":
    """What FETI works with: a gluing, and each subdomain's kernel on its rows of that."""
    if all(border.tear is None for border in borders):
        return gluing, [border.kernel for border in borders]
    tears = [border.tear or _plain(border) for border in borders]
    return TornGluing(gluing, borders, tears), [own.kernel for own in tears]


class TornGluing:
    """Its stacked rows are true copies of the interface unknowns, and *followers*, which are combinations of them.

    The copies are glued in pairs. Each follower has one multiplier, against the mean of the copies.
    """

    def __init__(self, gluing: Gluing, borders: Sequence[Border], tears: Sequence[Tear]) -> None:
        self._borders, self.assembly = gluing, gluing.assembly
        self._ends = np.cumsum([len(own.stiffness) for own in tears])[:-1]
        diagonal = np.concatenate([own.stiffness for own in tears])
        self.spread = sparse.csr_array(sparse.block_diag([own.weights for own in tears]) @ gluing.assembly.T)  # R
        rows = [own.copies >= 0 for own in tears]
        copies = Gluing(
            [replace(b, unknowns=b.unknowns[own.copies[true]]) for b, own, true in zip(borders, tears, rows)]
        )
        identity, true = sparse.eye_array(len(diagonal), format="csr"), np.concatenate(rows)
        to_copies, to_followers = identity[np.flatnonzero(true)], identity[np.flatnonzero(~true)]
        share = diagonal[true] / (copies.assembly @ diagonal[true])[copies.position]
        self.mean = sparse.csr_array(copies.assembly @ sparse.diags_array(share) @ to_copies)
        weights = to_followers @ self.spread
        self.led = np.unique(weights.indices)  # the unknowns that have followers
        self.jump = sparse.csr_array(sparse.vstack([copies.jump @ to_copies, to_followers - weights @ self.mean]))

    def split(self, stacked: np.ndarray) -> list[np.ndarray]:
        """Each subdomain's rows."""
        return np.split(stacked, self._ends)

    def copies(self, assembled: np.ndarray) -> list[np.ndarray]:
        """Each subdomain's border rows of an assembled array."""
        return self._borders.split(assembled[self._borders.position])


class Fit:
    """The scaling of a torn gluing. Its mean is the continuous field nearest to the stacked one, by the `diagonals`."""

    def __init__(self, gluing: TornGluing, diagonals: np.ndarray) -> None:
        from scipy.sparse.linalg import splu

        self._gluing, self._diagonals, self._gather = gluing, diagonals, sparse.csr_array(gluing.spread.T)
        self._sums = self._gather.multiply(self._gather) @ diagonals
        self._factor = None
        if len(gluing.led):
            # One factor serves all columns. The shift keeps a soft side from being lost beside a stiff one.
            led = sparse.kron(gluing.spread[:, gluing.led], sparse.eye_array(diagonals.shape[1]), format="csr")
            normal = led.T @ sparse.diags_array(diagonals.ravel()) @ led
            normal = sparse.csc_array(normal + 1e-14 * sparse.diags_array(normal.diagonal()))
            self._factor = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def reactions(self, stacked: np.ndarray) -> np.ndarray:
        return stacked - self._forces(self._gather @ stacked)

    def departures(self, stacked: np.ndarray) -> np.ndarray:
        return stacked - self._gluing.spread @ self._solve(self._gather @ (self._diagonals * stacked))

    def average(self, stacked: np.ndarray) -> np.ndarray:
        rough = self._gluing.mean @ stacked
        return rough + self._solve(self._gather @ (self._diagonals * (stacked - self._gluing.spread @ rough)))

    def distribute(self, forces: np.ndarray) -> np.ndarray:
        """From forces on the subdomains' borders to the same totals on the torn rows."""
        totals = self._gluing.assembly @ forces
        shared = self._forces(totals)
        return shared + self._gluing.mean.T @ (totals - self._gather @ shared)

    def _forces(self, totals: np.ndarray) -> np.ndarray:
        return self._diagonals * (self._gluing.spread @ self._solve(totals))

    def _solve(self, assembled: np.ndarray) -> np.ndarray:
        solved, led = assembled / self._sums, self._gluing.led
        if self._factor is not None:
            solved[led] = self._factor.solve(assembled[led].reshape(self._factor.shape[0], -1)).reshape(len(led), -1)
        return solved


def _plain(border: Border) -> Tear:
    size = len(border.unknowns)
    return Tear(sparse.csr_matrix(sparse.identity(size)), np.arange(size), border.stiffness, border.kernel)
