"""The stochastic Galerkin matrices E_j = E[c_j psi psi'] of a region's terms in a chaos basis. All are exact."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.random.shifts import Shifts, hermite_coefficients
from sepfeti.subdomain.random.terms import Terms

DENSE_SIZE = 40  # polynomials; up to here all the matrices are dense


class GalerkinMatrices:
    """The J matrices E_j, each P by P, as an operator on chaos coefficients Phi (P, r).

    The first are stacked in one matrix: the polynomials', and in a small basis all. The rest are `Shifts`.
    """

    def __init__(self, terms: Terms, indices: np.ndarray) -> None:
        self._terms, self._indices = terms, indices
        self._shifts = Shifts(terms.anchors, indices) if len(terms.anchors) else None
        self._stacked, self._count = _triple_products(terms, indices, indices), len(terms.indices)
        if len(indices) <= DENSE_SIZE:
            dense, identity = [self._stacked.toarray()], np.eye(len(indices))
            if self._shifts is not None:
                dense += list(self._shifts.products(identity, self._shifts.images(identity)))
            self._stacked, self._count = np.vstack(dense), len(terms)

    def images(self, coefficients: np.ndarray) -> np.ndarray:
        """What the next two methods need of Phi. It is linear in Phi, and has the same columns."""
        images = self._stacked @ coefficients
        if self._shifts is None or self._count == len(self._terms):
            return images
        shifted = self._shifts.images(coefficients).reshape(-1, coefficients.shape[1])
        return np.vstack([images, shifted]) if self._count else shifted

    def products(self, coefficients: np.ndarray, images: np.ndarray, precision: type = np.float64) -> np.ndarray:
        """Phi' E_j Phi, (J, r, r), in this `precision`."""
        stacked, shifted = self._split(images)
        products = np.matmul(coefficients.T.astype(precision, copy=False), stacked.astype(precision, copy=False))
        if self._shifts is None or shifted is None:
            return products
        return np.concatenate([products, self._shifts.products(coefficients, shifted)], dtype=precision)

    def apply(self, coefficients: np.ndarray, images: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The sum of E_j Phi B_j, to the precision of the `blocks` (J, r, r)."""
        stacked, shifted = self._split(images)
        forces = np.matmul(stacked.astype(blocks.dtype, copy=False), blocks[: self._count]).sum(axis=0)
        if self._shifts is None or shifted is None:
            return forces
        return forces + self._shifts.apply(coefficients, shifted, blocks[self._count :])

    def beyond(self, margin: np.ndarray, coefficients: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The rows that this sum would have for the multi-indices in the `margin`."""
        count, forces = len(self._terms.indices), np.zeros((len(margin), coefficients.shape[1]))
        if count:
            pushed = np.matmul(coefficients, blocks[:count]).reshape(-1, coefficients.shape[1])
            forces += _triple_products(self._terms, self._indices, margin).T @ pushed
        return forces if self._shifts is None else forces + self._shifts.beyond(margin, coefficients, blocks[count:])

    def _split(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        rows, rank, rest = self._stacked.shape[0], images.shape[1], len(self._terms) - self._count
        stacked = images[:rows].reshape(self._count, len(self._indices), rank)
        return stacked, images[rows:].reshape(-1, rest, rank) if rest else None


def some_terms(terms: Terms, start: int, stop: int) -> Terms:
    polynomials = len(terms.indices)
    anchors = terms.anchors[max(start - polynomials, 0) : max(stop - polynomials, 0)]
    return replace(terms, indices=terms.indices[start:stop], anchors=anchors)


def chaos_coefficients(terms: Terms, indices: np.ndarray) -> np.ndarray:
    """E[c_j psi], (J, P)."""
    polynomials = chaos.keys(terms.indices)[:, None] == chaos.keys(indices)
    exponentials = hermite_coefficients(terms.anchors, indices).T
    exponentials[:, ~indices.any(axis=1)] = 0
    return np.vstack([polynomials, exponentials])


@cache
def _univariate_products(family: str, degree: int, term: int) -> np.ndarray:
    """E[psi_a psi_b psi_term] for a up to `degree`: the polynomial psi_term of the Jacobi matrix."""
    b = chaos.recurrence(family, degree + term)
    jacobi = np.diag(b[1:], 1) + np.diag(b[1:], -1)
    before, current = np.zeros_like(jacobi), np.eye(len(jacobi))
    for n in range(term):
        before, current = current, (jacobi @ current - b[n] * before) / b[n + 1]
    return current[: degree + 1]


def _triple_products(terms: Terms, indices: np.ndarray, others: np.ndarray) -> sparse.csr_array:
    """The matrices of the polynomial terms between two sets of multi-indices, stacked: (Jp P, Q)."""
    size, degree, highest = len(indices), int(indices.max(initial=0)), int(terms.indices.max(initial=0))
    families, family_of = np.unique(terms.families, return_inverse=True)
    table = np.zeros((len(families), highest + 1, degree + 1, degree + highest + 1))
    for family, order in np.ndindex(table.shape[:2]):
        table[family, order, :, : degree + order + 1] = _univariate_products(str(families[family]), degree, order)
    term, rows = np.divmod(np.arange(len(terms.indices) * size), size)
    targets, values, steps = chaos.keys(indices)[rows], np.ones(len(rows)), chaos.key_steps(indices.shape[1])
    for inputs, degrees in zip(*map(np.transpose, chaos.nonzero_entries(terms.indices))):
        copies = degrees[term] + 1
        source = np.repeat(np.arange(len(rows)), copies)
        k, order = inputs[term[source]], copies[source] - 1
        change = 2 * (np.arange(len(source)) - (np.cumsum(copies) - copies)[source]) - order
        own = indices[rows[source], k]
        factor = table[family_of[k], order, own, np.maximum(own + change, 0)] * (2 * own + change >= order)
        kept = np.flatnonzero(factor)
        source = source[kept]
        term, rows, values = term[source], rows[source], values[source] * factor[kept]
        targets = targets[source] + change[kept] * steps[k[kept]]
    columns, height = chaos.find(chaos.keys(others), targets), len(terms.indices) * size
    inside = columns >= 0
    starts = np.searchsorted((term * size + rows)[inside], np.arange(height + 1))
    return sparse.csr_array((values[inside], columns[inside], starts), (height, len(others)))
