"""A region's stochastic factors: their values, and growing their rank and degree."""

import functools
from collections.abc import Sequence

import numpy as np

from sepfeti.interface.messages import Draws, Products, Rows, TermBlocks
from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.separated.expansion import ChaosFactors, Expansion
from sepfeti.subdomain.separated.products import RowProducts, by_rows, whole
from sepfeti.subdomain.separated.update import Update


class Factors(ChaosFactors):
    """A holder's copy of its region's r factors, each with unit second moment."""

    def rank(self) -> int:
        return self.coefficients.shape[1]

    def moments(self, takers: Sequence[int]) -> Rows:
        return by_rows(self.expectations(), takers)

    def values(self, draws: Draws, takers: Sequence[int]) -> Rows:
        """The factors at the drawn inputs, (r, n). Each holder adds up its own share of the polynomials."""
        own = slice(self.position, None, len(self.deal.holders))
        polynomials = chaos.evaluate(self.model.families, self.indices[own], draws.xi)
        return by_rows(self.coefficients[own].T @ polynomials.T, takers)

    def row_products(self, rows: Rows, holders: Sequence[Sequence[int]]) -> RowProducts:
        return RowProducts(rows, holders)

    def weights(self, others: Rows, precision: type) -> dict[int, Products]:
        """T_gj o H_g and the like for the loads, which weigh every part's blocks in the deterministic update."""
        own, moments = self.products(precision), whole(others)
        weights = Products(own.stiffness * moments[:-1].astype(precision), own.load * moments[-1])
        return dict.fromkeys(self.deal.parts, weights)

    def update(self, blocks: dict[int, TermBlocks], others: Rows) -> Update:
        """The stochastic system, from the parts' shares of A_gj, and H_g."""
        summed = TermBlocks(*(functools.reduce(np.add, shares) for shares in zip(*blocks.values())))
        return Update(self, summed, others)

    def add_polynomials(self, chosen: np.ndarray) -> None:
        """Add the `chosen` part of the margin."""
        if chosen.any():
            indices = np.vstack([self.indices, self.margin()[chosen]])
            self.use_basis(indices, np.pad(self.coefficients, [(0, len(indices) - len(self.indices)), (0, 0)]))

    def extent(self) -> tuple[int, int]:
        """The chaos basis's size and highest degree."""
        return len(self.indices), int(self.indices.sum(axis=1).max())

    def add_linear_terms(self, seed: list[int], lively: np.ndarray, noise: float) -> None:
        """Append factors: the first inputs in turn where `lively`, with some `noise`, and constant elsewhere."""
        new = self._random(seed, len(lively), noise)
        first = np.flatnonzero(self.indices.sum(axis=1) == 1)[: np.count_nonzero(lively)]
        new[first] = np.cumsum(lively) == np.arange(1, len(first) + 1)[:, None]
        self._append(np.where(lively, new, np.eye(len(new), 1)))

    def add_interactions(self, own: np.ndarray, mixes: np.ndarray) -> None:
        """Append factors: the random part of those numbered `own`, or at -1 a constant plus that of the `mixes`."""
        new = np.where(own < 0, self.coefficients @ mixes, self.coefficients[:, own])
        new[0] = own < 0
        self._append(new)

    def add_terms(self, seed: list[int], lively: np.ndarray, spread: float, decay: float) -> None:
        """Append factors: random with zero mean where `lively`, and constant within `spread` elsewhere."""
        new = self._random(seed, len(lively), decay)
        if len(new) > 1:
            new *= np.where(lively, 1, spread) / np.linalg.norm(new, axis=0)
        new[0] = np.sqrt(np.maximum(1 - np.sum(new**2, axis=0), 0))
        self._append(new)

    def keep_terms(self, kept: np.ndarray) -> None:
        self.use(self.coefficients[:, kept])

    def stored(self) -> Expansion:
        return self.indices, self.coefficients

    def _random(self, seed: list[int], count: int, decay: float) -> np.ndarray:
        """Factors with zero mean, whose coefficients shrink by `decay` with each degree."""
        rng = np.random.default_rng(seed)
        new = rng.standard_normal((len(self.indices), count)) * decay ** self.indices.sum(axis=1)[:, None]
        new[0] = 0
        return new

    def _append(self, new: np.ndarray) -> None:
        self.use(np.hstack([self.coefficients, new / np.linalg.norm(new, axis=0)]))
