"""Writing a piece's links into its linear system."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sepfeti.subdomain.fem.kernel import unresisted
from sepfeti.subdomain.links import Links
from sepfeti.subdomain.local import LocalProblem, Stiffness, Ties

OBEYED = 1e-9  # of a rigid motion: what rounding leaves of it across a link that it obeys


def tie(untied: LocalProblem, weights: sparse.csr_matrix) -> LocalProblem:
    """The problem in which the rows of `weights` (n, n) give some unknowns by others."""
    diagonal, linked = untied.stiffness.mean.diagonal(), np.diff(weights.indptr) > 0
    driven, bare = np.isin(np.arange(len(linked)), untied.driven), (diagonal == 0) & ~untied.fixed
    # A link that holds a rigid motion here may hold it ever so weakly, so it is left to FETI like one to a neighbour.
    misfits = np.abs(untied.kernel - weights @ untied.kernel) / np.abs(untied.kernel).max(axis=0, initial=0)
    outer = (abs(weights) @ (bare & ~linked) > 0) | (linked & ~bare & (misfits > OBEYED).any(axis=1))
    idle = bare & (outer | ~linked)
    links = Links(weights, driven, linked * np.where(diagonal > 0, diagonal, diagonal.mean()), outer, idle)
    shared = (untied.shared & ~linked) | (abs(links.follow).T @ outer > 0)
    torn = np.linalg.qr(links.inward @ untied.kernel)[0] * ~untied.fixed[:, None]
    copies = np.flatnonzero((shared | outer) & ~untied.fixed & ~idle)
    loads = _TiedLoads(untied, links)
    return replace(
        untied,
        shared=shared,
        kernel=_as_one(untied, links, torn) if outer.any() or idle.any() else torn,
        stiffness=TiedStiffness(untied.stiffness, links),
        load=loads.mean,
        load_modes=links.follow.T @ untied.load_modes,
        load_deviations=loads.deviations,
        unconstrained=untied.physical,
        ties=Ties(untied, links, copies, torn),
    )


class TiedStiffness:
    """The `Stiffness` of some `cells` under `links`."""

    def __init__(self, cells: Stiffness, links: Links) -> None:
        self._cells, self._follow = cells, links.follow
        self._gather, self._springs = links.follow.T.tocsr(), links.hanging(links.follow)
        self.mean = links.constrained(cells.mean, links.follow)

    def project(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self._cells.project(self._follow @ left, self._follow @ right)

    def apply(self, xi: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return self._gather @ self._cells.apply(xi, self._follow @ vectors) + self._springs @ vectors

    def rows(self, rows: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        gather = self._gather[rows]
        reached = np.unique(gather.indices)
        own = self._cells.rows(reached, self._follow @ vectors)
        terms, _, width = own.shape
        gathered = gather[:, reached] @ own.transpose(1, 0, 2).reshape(len(reached), terms * width)
        return gathered.reshape(len(rows), terms, width).transpose(1, 0, 2)


@dataclass(frozen=True, eq=False)
class _TiedLoads:
    """A linked unknown that follows random values is offset by its share of them, which loads the cells round it."""

    untied: LocalProblem
    links: Links

    @cached_property
    def mean(self) -> np.ndarray:
        offsets = self._shares @ self.untied.load[:, None]
        return self._gathered(self.untied.load[:, None] - self.untied.stiffness.mean @ offsets, offsets)[:, 0]

    def deviations(self, xi: np.ndarray) -> np.ndarray:
        if not self._shares.nnz:
            return self.links.follow.T @ self.untied.load_deviations(xi)
        offsets = self._shares @ (loads := self.untied.loads(xi))
        return self._gathered(loads - self.untied.stiffness.apply(xi, offsets), offsets) - self.mean[:, None]

    @cached_property
    def _shares(self) -> sparse.csr_matrix:
        """(n, n): from the loads on the driven unknowns, which give their values, to the offsets."""
        driven = np.flatnonzero(self.links.driven)
        compliance = 1 / self.untied.stiffness.mean.diagonal()[driven], (driven, driven)
        return self.links.weights @ sparse.csr_matrix(compliance, self.links.weights.shape)

    def _gathered(self, forces: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        pulls = self.links.springs[:, None] * offsets
        return self.links.follow.T @ (forces - pulls) + pulls


def _as_one(untied: LocalProblem, links: Links, torn: np.ndarray) -> np.ndarray:
    """The rigid motions (n, k) of the whole piece and its idle unknowns that the `torn` kernel and the links allow."""
    assert untied.near_kernel is not None
    held, modes = (untied.fixed | links.driven)[:, None], np.linalg.qr(untied.near_kernel)[0]
    own = modes * ~links.idle[:, None]
    misfits = np.vstack([own - torn @ (torn.T @ own), modes - links.follow @ modes])
    return unresisted(modes, misfits.T @ misfits) * ~held
