"""The Galerkin matrices of exponential terms, as shifts of Hermite polynomials.

For the anchor a_j, E_j = T_j T_j' - I, where T_j = I + N_j expands psi(xi + a_j) in the basis. This equals the sum
over the term's Hermite coefficients up to twice the degree, without forming them. With delta = alpha - gamma > 0,

    N_j[alpha, gamma] = sqrt(alpha! / (gamma! delta!)) mu_j[delta]        mu_j[delta] = a_j^delta / sqrt(delta!)

All N_j have the same pattern, so the work on each column gamma is one dense product for all j. Most polynomials have
none above them, and their columns are empty.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sepfeti.subdomain.random import chaos

PASSING_NUMBERS = 6e6  # held for the columns that are taken together
FEW_ENTRIES = 500  # with no more left, padding costs less than another group


class _Columns(NamedTuple):
    """Columns gamma of N with about as many entries, padded to the same number."""

    place: slice  # among all that are not empty
    deltas: np.ndarray  # (columns, entries)
    roots: sparse.csr_array  # (columns x entries, rows alpha), with one root in each row


class Shifts:
    """The E_j of the `anchors` (J, d). Their *images* of Phi are N_j' Phi on the `inner` polynomials, (I, J, r)."""

    def __init__(self, anchors: np.ndarray, indices: np.ndarray) -> None:
        self._anchors, self._indices = anchors, indices
        self.inner, self._groups = _pattern(anchors, indices, 0, len(anchors))

    @cached_property
    def _values(self) -> list[np.ndarray]:
        mu = hermite_coefficients(self._anchors, self._indices)
        return [mu[group.deltas] for group in self._groups]

    def images(self, coefficients: np.ndarray) -> np.ndarray:
        images = np.empty((len(self.inner), len(self._anchors), coefficients.shape[1]))
        for group, values in zip(self._groups, self._values):
            above = (group.roots @ coefficients).reshape(*group.deltas.shape, -1)
            np.matmul(values.swapaxes(1, 2), above, out=images[group.place])
        return images

    def products(self, coefficients: np.ndarray, images: np.ndarray) -> np.ndarray:
        """Phi' E_j Phi, (J, r, r)."""
        half = np.matmul((coefficients[self.inner, None] + images / 2).transpose(1, 2, 0), images.swapaxes(0, 1))
        return half + half.swapaxes(1, 2)

    def apply(self, coefficients: np.ndarray, images: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The sum of E_j Phi B_j = N_j T_j' Phi B_j + N_j' Phi B_j."""
        pushed, forces = _each_times(coefficients[self.inner, None] + images, blocks), np.zeros_like(coefficients)
        stacked = blocks.reshape(-1, coefficients.shape[1])
        forces[self.inner] = images.reshape(len(images), len(stacked)) @ stacked
        for group, values in zip(self._groups, self._values):
            forces += group.roots.T @ np.matmul(values, pushed[group.place]).reshape(-1, forces.shape[1])
        return forces

    def beyond(self, margin: np.ndarray, coefficients: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The rows that this sum would have for the multi-indices in the `margin`."""
        indices, rank = np.vstack([self._indices, margin]), coefficients.shape[1]
        columns, groups = _pattern(self._anchors, indices, len(self._indices), len(blocks) + rank)
        mu, images = hermite_coefficients(self._anchors, indices), self.images(coefficients)
        among_inner, forces = np.full(len(coefficients), -1), np.zeros((len(margin), rank))
        among_inner[self.inner] = np.arange(len(self.inner))
        for group in groups:
            own = columns[group.place]
            shifted, inner = np.repeat(coefficients[own, None], len(blocks), axis=1), among_inner[own]
            shifted[inner >= 0] += images[inner[inner >= 0]]
            forces += group.roots.T @ np.matmul(mu[group.deltas], _each_times(shifted, blocks)).reshape(-1, rank)
        return forces


def hermite_coefficients(anchors: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """mu, (P, J): those of exp(a_j.xi - |a_j|^2 / 2)."""
    degrees = np.arange(indices.max(initial=0) + 1)
    table = anchors.T[:, None] ** degrees[:, None] * np.exp(-_log_factorials(degrees[:, None, None]) / 2)
    values = np.ones((len(indices), len(anchors)))
    for inputs, powers in zip(*map(np.transpose, chaos.nonzero_entries(indices))):
        values *= table[inputs, powers]
    return values


def _each_times(vectors: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """`vectors` (n, J, r) times their own of the `blocks` (J, r, r)."""
    return np.matmul(vectors.swapaxes(0, 1), blocks).swapaxes(0, 1)


def _log_factorials(indices: np.ndarray) -> np.ndarray:
    table = np.concatenate([[0], np.cumsum(np.log(np.arange(1, indices.max(initial=0) + 1)))])
    return table[indices].sum(axis=-1)


def _entries(anchors: np.ndarray, indices: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """alpha, gamma and delta of the entries in N's rows from `first` on. The `indices` are downward closed."""
    keys, steps = chaos.keys(indices), chaos.key_steps(indices.shape[1])
    rows, lowered = np.arange(len(indices) - first), np.zeros(len(indices) - first, dtype=np.int64)
    for inputs, degrees in zip(*map(np.transpose, chaos.nonzero_entries(indices[first:] * anchors.any(axis=0)))):
        copies = degrees[rows] + 1
        drop = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)
        rows = np.repeat(rows, copies)
        lowered = np.repeat(lowered, copies) + drop * steps[inputs[rows]]
    alpha, lowered = first + rows[lowered != 0], lowered[lowered != 0]
    return alpha, chaos.find(keys, keys[alpha] - lowered), chaos.find(keys, lowered)


def _pattern(anchors: np.ndarray, indices: np.ndarray, first: int, numbers: int) -> tuple[np.ndarray, list[_Columns]]:
    """The columns that are not empty in N's rows from `first` on, in groups. An entry will take so many `numbers`."""
    alpha, gamma, delta = _entries(anchors, indices, first)
    logs, order, counts = _log_factorials(indices), np.argsort(gamma, kind="stable"), np.bincount(gamma)
    roots, starts = np.exp((logs[alpha] - logs[gamma] - logs[delta]) / 2), np.cumsum(counts) - counts
    columns = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    groups, start = [], 0
    while start < len(columns):
        width = counts[columns[start]]
        least = 0 if width * (len(columns) - start) <= FEW_ENTRIES else width / 2
        stop = min(int(np.count_nonzero(counts > least)), start + 1 + int(PASSING_NUMBERS / 4 / (width * numbers)))
        own = columns[start:stop, None]
        chosen = order[starts[own] + np.minimum(np.arange(width), counts[own] - 1)]
        values = roots[chosen] * (np.arange(width) < counts[own])
        rows = values.ravel(), alpha[chosen].ravel() - first, np.arange(chosen.size + 1)
        matrix = sparse.csr_array(rows, (chosen.size, len(indices) - first))
        groups.append(_Columns(slice(start, stop), delta[chosen], matrix))
        start = stop
    return columns, groups
