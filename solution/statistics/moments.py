"""Exact moments of the separated terms, phi^l(xi) = prod_g phi_g^l(xi_g).

A variance is never formed as E[u^2] - E[u]^2: every sum here holds centred products only, so that a
relative variance far below the rounding error of the mean keeps its digits.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sepfeti.solution.data.records import RegionRecord


class TermMoments:
    """Mean (r,) and covariance (r, r) of the terms, from the factors' orthonormal chaos coefficients."""

    def __init__(self, regions: Sequence[RegionRecord]) -> None:
        self._factors = [region.factors for region in regions]
        self.mean: np.ndarray = np.prod([factors[0] for factors in self._factors], axis=0)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Built a region at a time by Cov(ab) = Cov(a) o E[bb'] + E[a]E[a]' o Cov(b)."""
        mean = np.ones_like(self.mean)
        covariance = np.zeros((len(mean), len(mean)))
        for factors in self._factors:
            own = factors[1:].T @ factors[1:]
            covariance *= own + np.outer(factors[0], factors[0])
            covariance += np.outer(mean, mean) * own
            mean = mean * factors[0]
        return covariance

    def complements(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each region g in turn, the mean (r,) and the Gram matrix H_g (r, r) of the other regions' product.

        Halving needs no division and holds log N matrices, where prefix and suffix products would hold N.
        """

        def halve(own: list[np.ndarray], mean: np.ndarray, gram: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
            if len(own) == 1:
                yield mean, gram
                return
            first, second = own[: len(own) // 2], own[len(own) // 2 :]
            for inside, outside in ((first, second), (second, first)):
                inner_mean, inner_gram = mean.copy(), gram.copy()
                for factors in outside:
                    inner_mean *= factors[0]
                    inner_gram *= factors.T @ factors
                yield from halve(inside, inner_mean, inner_gram)

        rank = len(self.mean)
        return halve(self._factors, np.ones(rank), np.ones((rank, rank)))


def quadratic_form(basis: np.ndarray, coordinates: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The diagonal (n,) of U C U', for U = `basis` @ `coordinates` and a semidefinite C, without forming U."""
    diagonal = np.einsum("ij,ij->i", basis @ (coordinates @ matrix @ coordinates.T), basis)
    return np.maximum(diagonal, 0.0)
