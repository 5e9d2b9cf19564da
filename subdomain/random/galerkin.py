"""The stochastic Galerkin matrices E_j = E[c_j psi psi'] of a region's terms in a chaos basis. All are exact."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.random.terms import Terms

DENSE_ENTRIES = 400_000  # up to here one dense product beats two sparse ones
PASSING_NUMBERS = 6e6  # held for the terms that are taken a few at a time


class GalerkinMatrices:
    """The J matrices E_j, each P by P, as an operator on chaos coefficients.

    For an exponential term E_j = T_j T_j' - I, where the sparse T_j expands psi(xi + a_j) in the basis. This equals
    the sum over the term's Hermite coefficients up to twice the degree, without forming them.
    """

    def __init__(self, terms: Terms, indices: np.ndarray) -> None:
        self.size = size = len(indices)
        self.count, self._terms, self._indices = len(terms), terms, indices
        self._polynomials = _triple_products(terms, indices, indices)
        rows, columns, values = _shifts(terms.anchors, indices)
        self._dense: np.ndarray | None = None
        if self.count * size**2 <= DENSE_ENTRIES:
            shifts = np.zeros((len(values), size, size))
            shifts[:, rows, columns] = values
            exponentials = shifts @ shifts.transpose(0, 2, 1) - np.eye(size)
            self._dense = np.vstack([self._polynomials.toarray(), exponentials.reshape(-1, size)])
        else:
            offsets = size * np.arange(len(values))[:, None]
            height = size * len(values)
            stacked_rows, stacked_columns = (rows + offsets).ravel(), (columns + offsets).ravel()
            self._shifts = sparse.csr_array((values.ravel(), (stacked_rows, stacked_columns)), (height, height))
            self._transposes = sparse.csr_array(
                (values.ravel(), (stacked_columns, np.tile(rows, len(values)))), (height, size)
            )

    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        """E_j @ coefficients for every j: (P, r) -> (J, P, r)."""
        shape = (-1, *coefficients.shape)
        if self._dense is not None:
            return (self._dense @ coefficients).reshape(self.count, *coefficients.shape)
        polynomials = (self._polynomials @ coefficients).reshape(shape)
        if len(polynomials) == self.count:
            return polynomials
        exponentials = (self._shifts @ (self._transposes @ coefficients)).reshape(shape)
        exponentials -= coefficients
        return np.concatenate([polynomials, exponentials]) if len(polynomials) else exponentials

    def images(self, coefficients: np.ndarray) -> np.ndarray:
        """What the next three methods need of some coefficients. It is linear in them, with a column for each."""
        return self(coefficients)

    def products(self, coefficients: np.ndarray, images: np.ndarray, precision: type) -> np.ndarray:
        """Phi' E_j Phi, (J, r, r), in this `precision`."""
        return np.matmul(coefficients.T.astype(precision, copy=False), images.astype(precision, copy=False))

    def apply(self, coefficients: np.ndarray, images: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The sum of E_j Phi B_j, in the precision of the `blocks` (J, r, r)."""
        return np.matmul(images.astype(blocks.dtype, copy=False), blocks).sum(axis=0)

    def beyond(
        self, margin: np.ndarray, coefficients: np.ndarray, images: np.ndarray, blocks: np.ndarray
    ) -> np.ndarray:
        """The rows that this sum would have for the multi-indices in the `margin`."""
        terms, count = self._terms, len(self._terms.indices)
        forces = np.zeros((len(margin), coefficients.shape[1]))
        if count:
            pushed = np.matmul(coefficients, blocks[:count]).reshape(-1, coefficients.shape[1])
            forces += _triple_products(terms, self._indices, margin).T @ pushed
        indices, padded = np.vstack([self._indices, margin]), np.pad(coefficients, [(0, len(margin)), (0, 0)])
        for chosen, weighted in few_at_a_time(some_terms(terms, count, len(terms)), indices, padded):
            forces += np.matmul(weighted[:, self.size :], blocks[count:][chosen]).sum(axis=0)
        return forces


def some_terms(terms: Terms, start: int, stop: int) -> Terms:
    polynomials = len(terms.indices)
    anchors = terms.anchors[max(start - polynomials, 0) : max(stop - polynomials, 0)]
    return replace(terms, indices=terms.indices[start:stop], anchors=anchors)


def few_at_a_time(terms: Terms, indices: np.ndarray, coefficients: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Some of the terms, and their E_j @ coefficients. In a basis with its margin, all at once take gigabytes."""
    numbers = coefficients.size + 3 * np.prod(indices + 1.0, axis=1).sum()  # of a product, and of a sparse T_j
    step = max(1, int(PASSING_NUMBERS / numbers))
    for start in range(0, len(terms), step):
        some = some_terms(terms, start, start + step)
        yield slice(start, start + step), GalerkinMatrices(some, indices)(coefficients)


def chaos_coefficients(terms: Terms, indices: np.ndarray) -> np.ndarray:
    """E[c_j psi], (J, P)."""
    polynomials = chaos.keys(terms.indices)[:, None] == chaos.keys(indices)
    exponentials = _monomials(terms.anchors, indices) * np.exp(-_log_factorials(indices) / 2)
    exponentials[:, ~indices.any(axis=1)] = 0
    return np.vstack([polynomials, exponentials])


def _log_factorials(indices: np.ndarray) -> np.ndarray:
    table = np.concatenate([[0], np.cumsum(np.log(np.arange(1, indices.max(initial=0) + 1)))])
    return table[indices].sum(axis=1)


def _monomials(anchors: np.ndarray, indices: np.ndarray) -> np.ndarray:
    powers = anchors[:, :, None] ** np.arange(indices.max(initial=0) + 1)
    values = np.ones((len(anchors), len(indices)))
    for inputs, degrees in zip(*map(np.transpose, chaos.nonzero_entries(indices))):
        values *= powers[:, inputs, degrees]
    return values


def _shifts(anchors: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and values (J, entries) of T_j[alpha, gamma] = sqrt(alpha! / gamma!) a_j^delta / delta!.

    Here delta = alpha - gamma; both are in the basis because it is downward closed.
    """
    keys, steps = chaos.keys(indices), chaos.key_steps(indices.shape[1])
    rows, lowered = np.arange(len(indices)), np.zeros(len(indices), dtype=np.int64)
    for inputs, degrees in zip(*map(np.transpose, chaos.nonzero_entries(indices * anchors.any(axis=0)))):
        copies = degrees[rows] + 1
        drop = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)
        rows = np.repeat(rows, copies)
        lowered = np.repeat(lowered, copies) + drop * steps[inputs[rows]]
    columns, delta = chaos.find(keys, keys[rows] - lowered), chaos.find(keys, lowered)
    logs = _log_factorials(indices)
    return (
        rows,
        columns,
        np.exp((logs[rows] - logs[columns]) / 2 - logs[delta]) * _monomials(anchors, indices)[:, delta],
    )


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
