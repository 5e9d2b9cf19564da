"""Entrywise products over the regions, in O(N) and without dividing."""

from collections.abc import Sequence

import numpy as np

from sepfeti.interface.messages import Energies, Moments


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


def energy(moments: Sequence[Moments], energies: Sequence[Energies]) -> tuple[float, float]:
    """The energy pi of a continuous separated solution, and the rounding error to expect in it."""
    strain = total([m.gram for m in moments], [e.stiffness for e in energies]) / 2
    work = total([m.mean for m in moments], [e.work for e in energies])
    return float(strain.sum() - work.sum()), 2e-15 * float(np.abs(strain).sum() + np.abs(work).sum())
