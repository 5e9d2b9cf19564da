"""A lognormal field as a short sum of exponentials.

The field is shift + amplitude(x) (1 + e(m(x), xi)), with e(a, xi) = exp(a.xi - |a|^2 / 2) - 1 and
E[e(a) e(b)] = expm1(a.b). A few of the vectors m(x) are chosen as anchors a_j, by pivoted Cholesky on that kernel,
and e(m(x)) is projected orthogonally onto the span of the e(a_j). This needs far fewer terms than Hermite chaos.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sepfeti.subdomain.random.support.support import spread_sample

MAX_ANCHORS = 300
INFLATION = 1.5  # the solution is largest in the coefficient's low tail, so the error is judged on wider inputs
_SAMPLES = 256


def allowed_error(tolerance: float, spread: float, is_load: bool) -> float:
    """The relative RMS error allowed in a field whose own relative standard deviation is `spread`.

    The coefficient's error is orthogonal to the leading terms, so it reaches the statistics roughly squared, and the
    solver's error estimate sees what is left. No estimate sees an error in a load.
    """
    return (0.1 * tolerance if is_load else 0.15 * np.sqrt(tolerance)) * min(1.0, spread)


@dataclass(frozen=True, eq=False)
class Anchors:
    """The anchors (J, d), with the error they leave and the error that was allowed."""

    vectors: np.ndarray
    error: float
    allowed: float


def choose_anchors(modes: np.ndarray, amplitude: np.ndarray, shift: np.ndarray, tol: float, is_load: bool) -> Anchors:
    """The fewest anchors that meet `allowed_error`, or the best if none do, for modes (q, d) and two arrays (q,)."""
    random = np.flatnonzero((np.einsum("qd,qd->q", modes, modes) > 1e-200) & (amplitude != 0))
    if not len(random):
        return Anchors(modes[:0], 0.0, 0.0)
    chosen = random[representatives(modes[random], modes.shape[1])]
    modes, amplitude, shift = modes[chosen], amplitude[chosen, None], shift[chosen, None]

    squares = np.sum(modes**2, axis=1)
    xi = np.random.default_rng(0).standard_normal((modes.shape[1], _SAMPLES)) * (1 if is_load else INFLATION)
    exponents = modes @ xi - squares[:, None] / 2
    # A load may pass through zero, so it is measured against its largest size, not against its own value.
    scale = np.abs(amplitude).max() if is_load else shift + amplitude * np.exp(exponents)
    share = amplitude / (scale if is_load else shift + amplitude)
    importance = share[:, 0] ** 2
    allowed = allowed_error(tol, np.sqrt(np.mean(importance * np.expm1(squares))), is_load)

    exact, relative = np.expm1(exponents), amplitude / scale
    left, errors, tested = exact.copy(), exponents, 0  # What the `tested` anchors leave; `errors` only reuses the room.
    directions = np.empty((MAX_ANCHORS, _SAMPLES))  # the anchors' exponentials, made orthonormal, at the samples
    best, next_test = Anchors(modes[:0], np.inf, allowed), 2 * allowed
    for pivots, factor, remainder in _cholesky(modes, importance, MAX_ANCHORS):
        last, pivot = len(pivots) - 1, pivots[-1]
        directions[last] = (exact[pivot] - factor[:last, pivot] @ directions[:last]) / factor[last, pivot]
        # The sampled error falls much as the remainder does, so it is only worked out when it may have become small.
        if remainder <= next_test or len(pivots) == MAX_ANCHORS:
            left -= np.matmul(factor[tested:].T, directions[tested : last + 1], out=errors)
            errors, tested = np.multiply(left, relative, out=errors), last + 1
            found = Anchors(modes[pivots], float(np.sqrt(np.vdot(errors, errors) / errors.size)), allowed)
            if found.error <= allowed and (is_load or errors.max() < 1):  # at 1 the approximation reaches zero
                return found
            best = min(best, found, key=lambda anchors: anchors.error)
            next_test = remainder * np.sqrt(allowed / max(found.error, allowed))
    return best


def local_anchors(modes: np.ndarray, tolerance: float, limit: int) -> tuple[list[int], np.ndarray] | None:
    """At most `limit` rows of `modes` (q, d) whose exponentials span those of all rows, and the Cholesky factor (q, R).

    What they miss reaches the statistics at first order, so it is kept to a tenth of the tolerance.
    """
    spread = np.sqrt(np.mean(np.expm1(np.einsum("qd,qd->q", modes, modes))))
    for pivots, factor, remainder in _cholesky(modes, np.ones(len(modes)), limit):
        if remainder <= 0.1 * tolerance * min(1.0, spread):
            return pivots, factor.T
    return None


def _cholesky(modes: np.ndarray, importance: np.ndarray, limit: int) -> Iterator[tuple[list[int], np.ndarray, float]]:
    """Pivoted Cholesky steps on expm1(m.m): the pivots so far, the factor (pivots, q) and the RMS remainder."""
    axes = np.ascontiguousarray(modes.T)
    unexplained = importance * np.expm1(np.einsum("dq,dq->q", axes, axes))
    rounding = 1e-13 * unexplained
    factor = np.empty((limit, len(modes)))
    pivots: list[int] = []
    while len(pivots) < limit and unexplained.any():
        pivot, done = first_largest(unexplained), len(pivots)
        column = np.expm1(modes[pivot] @ axes) - factor[:done, pivot] @ factor[:done]
        factor[done] = column / np.sqrt(column[pivot])
        unexplained -= importance * factor[done] ** 2
        unexplained[unexplained <= rounding] = 0
        pivots.append(pivot)
        yield pivots, factor[: done + 1], float(np.sqrt(unexplained.sum() / len(modes)))


def projection(anchors: np.ndarray) -> np.ndarray:
    """The inverse Cholesky factor R (J, J) of the anchors' Gram matrix: e(m) ~ expm1(m @ anchors') R' R e(anchors)."""
    return np.linalg.inv(np.linalg.cholesky(np.expm1(anchors @ anchors.T)))


def representatives(modes: np.ndarray, inputs: int) -> np.ndarray:
    """Rows spread over the field, and those that are farthest from all others: its extremes and small inclusions."""
    rows = spread_sample(len(modes), 300 + 40 * min(inputs, 30))
    if len(rows) == len(modes):
        return rows
    axes = np.ascontiguousarray(modes.T)
    squares = np.sum(axes**2, axis=0)
    distances, rounding = squares.copy(), 1e-12 * squares.max()
    farthest = [first_largest(squares)]
    while len(farthest) < 48:
        np.minimum(distances, squares + squares[farthest[-1]] - 2 * modes[farthest[-1]] @ axes, out=distances)
        if distances.max() <= rounding:
            break
        farthest.append(first_largest(distances))
    return np.union1d(rows, farthest)


def first_largest(values: np.ndarray) -> int:
    """Symmetric regions give ties, which rounding must not break."""
    return int(np.argmax(values >= (1 - 1e-5) * values.max()))
