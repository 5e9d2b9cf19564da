"""A region's stochastic factors: their values, and growing their rank and degree."""

import numpy as np

from sepfeti.interface.messages import Blocks, Draws, Moments, Products
from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.separated.expansion import ChaosFactors
from sepfeti.subdomain.separated.update import Update


class Factors(ChaosFactors):
    """A region's r factors, each with unit second moment. The parts of a region share them, on the first part."""

    @classmethod
    def first(cls, model: RegionModel, degree: int | None, constant_first: bool) -> "Factors":
        """One constant factor, in the basis of the given `degree` or else a small one to grow from."""
        inputs = len(model.families)
        if degree is None:
            degree = 3 if inputs <= 2 else 2 if inputs <= 12 else 1
        indices = chaos.total_degree(inputs, degree)
        return cls(model, indices, np.eye(len(indices), 1), constant_first)

    @classmethod
    def restored(
        cls, model: RegionModel, indices: np.ndarray, coefficients: np.ndarray, degree: int | None, constant_first: bool
    ) -> "Factors":
        """Stored factors, cut or padded to the `degree` if that is fixed."""
        if degree is not None:
            wanted = chaos.total_degree(indices.shape[1], degree)
            rows = chaos.find(chaos.keys(indices), chaos.keys(wanted))
            indices, coefficients = wanted, np.where(rows[:, None] >= 0, coefficients[rows], 0)
            coefficients[0, ~coefficients.any(axis=0)] = 1
        return cls(model, indices, coefficients / np.linalg.norm(coefficients, axis=0), constant_first)

    def weights(self, others: Moments) -> Products:
        """T_gj o H_g and the like for the loads, which weigh the blocks in the deterministic update."""
        own = self.products(self.coefficients, self.weighted)
        return Products(np.multiply(own.stiffness, others.gram, out=own.stiffness), own.load * others.mean)

    def values(self, draws: Draws) -> np.ndarray:
        """The factors at the drawn inputs, (r, n)."""
        return self.coefficients.T @ chaos.evaluate(self.model.families, self.indices, draws.xi).T

    def update(self, blocks: Blocks, other_parts: Blocks | None) -> Update:
        """The stochastic system, from this part's share of A_gj and the sum of the other parts' shares."""
        return Update(self, blocks if other_parts is None else blocks + other_parts)

    def add_polynomials(self, chosen: np.ndarray) -> tuple[int, int]:
        """Add the `chosen` part of the margin. Returns the basis's size and degree."""
        if chosen.any():
            indices = np.vstack([self.indices, chaos.margin(self.indices)[chosen]])
            self.use_basis(indices, np.pad(self.coefficients, [(0, len(indices) - len(self.indices)), (0, 0)]))
        return self.extent()

    def extent(self) -> tuple[int, int]:
        """The chaos basis's size and highest degree."""
        return len(self.indices), int(self.indices.sum(axis=1).max())

    def add_terms(self, seed: list[int], lively: np.ndarray, spread: float, decay: float) -> Moments:
        """Append factors: random with zero mean where `lively`, and constant within `spread` elsewhere.

        Their coefficients shrink by `decay` with each degree.
        """
        rng = np.random.default_rng(seed)
        new = rng.standard_normal((len(self.indices), len(lively))) * decay ** self.indices.sum(axis=1)[:, None]
        new[0] = 0
        if len(new) > 1:
            new *= np.where(lively, 1, spread) / np.linalg.norm(new, axis=0)
        new[0] = np.sqrt(np.maximum(1 - np.sum(new**2, axis=0), 0))
        self.use(np.hstack([self.coefficients, new]))
        return self.moments()

    def keep_terms(self, kept: np.ndarray) -> Moments:
        self.use(self.coefficients[:, kept])
        return self.moments()

    def stored(self) -> tuple[np.ndarray, np.ndarray]:
        """The multi-indices and the coefficients."""
        return self.indices, self.coefficients
