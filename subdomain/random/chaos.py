"""Orthonormal polynomial chaos: Hermite for normal inputs, Legendre for inputs uniform on [-1, 1].

A basis is an array of multi-indices, (P, d), whose first row is the constant. Bases are downward closed: with a
multi-index they hold every smaller one.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np


def total_degree(inputs: int, degree: int) -> np.ndarray:
    """All multi-indices in `inputs` variables that sum to `degree` or less, lowest degree first."""
    indices = np.zeros((1, inputs), dtype=np.int64)
    for _ in range(degree):
        indices = np.vstack([indices, margin(indices)])
    return indices


def margin(indices: np.ndarray) -> np.ndarray:
    """The multi-indices any of which can join `indices` and leave it downward closed."""
    count, inputs = indices.shape
    own = keys(indices)
    raised = (own[:, None] + key_steps(inputs)).ravel()
    _, first, parents = np.unique(raised, return_index=True, return_counts=True)
    order = np.argsort(first)
    first, parents = first[order], parents[order]
    if not count * inputs:
        return indices[:0]
    candidates = indices[first // inputs]
    candidates[np.arange(len(first)), first % inputs] += 1
    return candidates[(parents == np.count_nonzero(candidates, axis=1)) & (find(own, raised[first]) < 0)]


@cache
def key_steps(inputs: int) -> np.ndarray:
    """What one more degree in each input adds to a key."""
    return np.random.default_rng(0).integers(-(2**63), 2**63, inputs, dtype=np.int64)


def keys(indices: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each multi-index. It is linear, so the key of a difference is the difference of the keys."""
    return indices.astype(np.int64) @ key_steps(indices.shape[1])


def find(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The position of each wanted key among the known ones, or -1."""
    if not len(known):
        return np.full(len(wanted), -1)
    order = np.argsort(known)
    position = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
    return np.where(known[position] == wanted, position, -1)


def nonzero_entries(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inputs in each multi-index and their degrees, padded with zeros. They are few, even of many inputs."""
    rows, inputs = np.nonzero(indices)
    places = np.arange(len(rows)) - np.searchsorted(rows, rows)
    entries = np.zeros((2, len(indices), places.max(initial=-1) + 1), dtype=np.int64)
    entries[:, rows, places] = inputs, indices[rows, inputs]
    return entries[0], entries[1]


def recurrence(family: str, degree: int) -> np.ndarray:
    """The b_n, n = 0 ... degree, of x psi_n = b_(n+1) psi_(n+1) + b_n psi_(n-1)."""
    n = np.arange(degree + 1.0)
    return np.sqrt(n) if family == "normal" else n / np.sqrt(np.abs(4 * n**2 - 1))


def univariate(family: str, degree: int, x: np.ndarray) -> np.ndarray:
    """psi_0 ... psi_degree at x, (degree + 1, n)."""
    b = recurrence(family, degree)
    values = np.ones((degree + 1, len(x)))
    for n in range(degree):
        values[n + 1] = (x * values[n] - b[n] * values[n - 1]) / b[n + 1]
    return values


def evaluate(families: Sequence[str], indices: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """The basis at the inputs `xi` (n, d), as (n, P)."""
    if not indices.any():
        return np.ones((len(xi), len(indices)))
    degree = int(indices.max())
    table = np.concatenate([univariate(family, degree, xi[:, k]) for k, family in enumerate(families)])
    active, degrees = nonzero_entries(indices)
    rows = active * (degree + 1) + degrees
    values = table[rows[:, 0]]
    for column in rows.T[1:]:
        values *= table[column]
    return values.T


def sample(families: Sequence[str], count: int, rng: np.random.Generator) -> np.ndarray:
    """Independent draws of the inputs, (count, d)."""
    if "uniform" not in families:
        return rng.standard_normal((count, len(families)))
    normal = np.array([family == "normal" for family in families], dtype=bool)
    xi = np.empty((count, len(families)))
    xi[:, normal] = rng.standard_normal((count, np.count_nonzero(normal)))
    xi[:, ~normal] = rng.uniform(-1, 1, (count, np.count_nonzero(~normal)))
    return xi
