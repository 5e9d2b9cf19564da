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
    tears = list(map(tear_of, borders))
    return TornGluing(gluing, borders, tears), [own.kernel for own in tears]


class TornGluing:
    """Its stacked rows are true copies of the interface unknowns, and *followers*, which are combinations of them.

    The copies are glued in pairs. Each follower has one multiplier, against the mean of the copies.
    """

    def __init__(self, gluing: Gluing, borders: Sequence[Border], tears: Sequence[Tear]) -> None:
        self.borders = gluing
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
        mean = sparse.csr_array(copies.assembly @ sparse.diags_array(share) @ to_copies)
        weights = to_followers @ self.spread
        self.led = np.unique(weights.indices)  # the unknowns that have followers
        self.jump = sparse.csr_array(sparse.vstack([copies.jump @ to_copies, to_followers - weights @ mean]))

    def split(self, stacked: np.ndarray) -> list[np.ndarray]:
        """Each subdomain's rows."""
        return np.split(stacked, self._ends)


def tear_of(border: Border) -> Tear:
    """Its own, or else the one at which all its unknowns are true copies."""
    size = len(border.unknowns)
    return border.tear or Tear(sparse.identity(size, format="csr"), np.arange(size), border.stiffness, border.kernel)
