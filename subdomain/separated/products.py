"""Entrywise products over the regions, in O(N) and without dividing.

No entry needs any other, so the holders send their arrays by rows to a few of themselves, the *takers*. A region's
*moments* are G_g with m_g below it, and its *energies* S_g with b_g below it: both are (r + 1, r).
"""

import functools
from collections.abc import Sequence

import numpy as np

from sepfeti.interface.messages import Rows

ROUNDING = 2e-15  # of the energy, relative to the sum of its terms' sizes


def by_rows(array: np.ndarray, takers: Sequence[int]) -> Rows:
    rows, count = len(array), len(takers)
    return {taker: array[k * rows // count : (k + 1) * rows // count] for k, taker in enumerate(takers)}


def whole(rows: Rows) -> np.ndarray:
    return np.concatenate(list(rows.values()))


class RowProducts:
    """A taker's `rows` of the regions' arrays. Each region's is the sum of what its `holders` have sent."""

    def __init__(self, rows: Rows, holders: Sequence[Sequence[int]]) -> None:
        self._holders = holders
        self._factors = self._by_region(rows)

    def of_all(self) -> np.ndarray:
        """From the moments, that is W with the terms' means below it."""
        return functools.reduce(np.multiply, self._factors)

    def of_others(self) -> Rows:
        """H_g and h_g, for all holders."""
        return {holder: own for holders, own in zip(self._holders, all_but_one(self._factors)) for holder in holders}

    def couplings(self, energies: Rows) -> Rows:
        """D_g and d_g, for the first holders."""
        couplings = coupling(self._factors, self._by_region(energies))
        return {holders[0]: own for holders, own in zip(self._holders, couplings)}

    def energy(self, energies: Rows, last: int, own: int) -> np.ndarray:
        """The share of the energy pi, and of its rounding error. The `last` taker has the loads' row."""
        terms = total(self._factors, self._by_region(energies)) / 2
        if own == last:
            terms[-1] *= -2
        return np.array([terms.sum(), ROUNDING * np.abs(terms).sum()])

    def _by_region(self, rows: Rows) -> list[np.ndarray]:
        return [functools.reduce(np.add, [rows[s] for s in holders if s in rows]) for holders in self._holders]


def all_but_one(factors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """H_g: for each g the product of the other regions' factors."""
    products = [np.ones_like(factors[0])]
    for factor in factors[:-1]:
        products.append(products[-1] * factor)
    suffix = np.ones_like(factors[0])
    for product, factor in zip(reversed(products), reversed(factors)):
        product *= suffix
        suffix *= factor
    return products


def coupling(factors: Sequence[np.ndarray], terms: Sequence[np.ndarray]) -> list[np.ndarray]:
    """D_g: for each g the sum over h != g of terms[h] times the factors of all regions but g and h."""
    products, sums = [np.ones_like(factors[0])], [np.zeros_like(factors[0])]
    for factor, term in zip(factors[:-1], terms):
        sums.append(sums[-1] * factor + products[-1] * term)
        products.append(products[-1] * factor)
    later_product, later_sum = np.ones_like(factors[0]), np.zeros_like(factors[0])
    for g in reversed(range(len(factors))):
        sums[g] = sums[g] * later_product + products[g] * later_sum
        later_sum = later_sum * factors[g] + later_product * terms[g]
        later_product = later_product * factors[g]
    return sums


def total(factors: Sequence[np.ndarray], terms: Sequence[np.ndarray]) -> np.ndarray:
    """The sum over g of terms[g] times the other regions' factors."""
    product, result = np.ones_like(factors[0]), np.zeros_like(factors[0])
    for factor, term in zip(factors, terms):
        result *= factor
        result += product * term
        product *= factor
    return result
