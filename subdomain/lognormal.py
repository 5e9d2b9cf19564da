"""A lognormal field as a short sum of exponentials.

The field is shift + amplitude(x) (1 + e(m(x), xi)), with e(a, xi) = exp(a.xi - |a|^2 / 2) - 1 and
E[e(a) e(b)] = expm1(a.b). A few of the vectors m(x) are chosen as anchors a_j, by pivoted Cholesky on that kernel,
and e(m(x)) is projected orthogonally onto the span of the e(a_j). This needs far fewer terms than Hermite chaos.
"""

from dataclasses import dataclass

import numpy as np

from sepfeti.subdomain.condensation import spread_sample

MAX_ANCHORS = 300
_INFLATION = 1.5  # the solution is largest in the coefficient's low tail, so the error is judged on wider inputs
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
    random = np.flatnonzero(modes.any(axis=1) & (amplitude != 0))
    if not len(random):
        return Anchors(modes[:0], 0.0, 0.0)
    chosen = random[_representatives(modes[random])]
    modes, amplitude, shift = modes[chosen], amplitude[chosen, None], shift[chosen, None]

    squares = np.sum(modes**2, axis=1)
    xi = np.random.default_rng(0).standard_normal((modes.shape[1], _SAMPLES)) * (1 if is_load else _INFLATION)
    exponents = modes @ xi - squares[:, None] / 2
    # A load may pass through zero, so it is measured against its largest size, not against its own value.
    scale = np.abs(amplitude).max() if is_load else shift + amplitude * np.exp(exponents)
    share = amplitude / (scale if is_load else shift + amplitude)
    unexplained = np.expm1(squares)
    importance = share[:, 0] ** 2
    allowed = allowed_error(tol, np.sqrt(np.mean(importance * unexplained)), is_load)

    relative = amplitude / scale
    residual = np.expm1(exponents)  # (points, samples) of e(m) less its projection
    factor = np.empty((MAX_ANCHORS, len(modes)))
    rounding = 1e-13 * unexplained
    pivots: list[int] = []
    errors: list[float] = []
    while len(pivots) < MAX_ANCHORS and (unexplained > rounding).any():
        pivot, done = _first_largest(importance * unexplained * (unexplained > rounding)), len(pivots)
        height = np.sqrt(unexplained[pivot])
        factor[done] = (np.expm1(modes @ modes[pivot]) - factor[:done, pivot] @ factor[:done]) / height
        residual -= np.outer(factor[done], residual[pivot] / height)
        unexplained -= factor[done] ** 2
        unexplained[pivot] = 0
        pivots.append(pivot)
        error = residual * relative
        errors.append(np.sqrt(np.vdot(error, error) / error.size))
        if errors[-1] <= allowed and (is_load or error.max() < 1):  # at 1 the approximation reaches zero
            return Anchors(modes[pivots], errors[-1], allowed)
    if not pivots:
        return Anchors(modes[:0], 0.0, 0.0)
    best = int(np.argmin(errors))
    return Anchors(modes[pivots[: best + 1]], errors[best], allowed)


def projection(anchors: np.ndarray) -> np.ndarray:
    """The inverse Cholesky factor R (J, J) of the anchors' Gram matrix: e(m) ~ expm1(m @ anchors') R' R e(anchors)."""
    return np.linalg.inv(np.linalg.cholesky(np.expm1(anchors @ anchors.T)))


def _representatives(modes: np.ndarray) -> np.ndarray:
    """Rows spread over the field, and those that are farthest from all others: its extremes and small inclusions."""
    rows = spread_sample(len(modes), 300 + 40 * min(modes.shape[1], 30))
    if len(rows) == len(modes):
        return rows
    axes = np.ascontiguousarray(modes.T)
    squares = np.sum(axes**2, axis=0)
    distances, rounding = squares.copy(), 1e-12 * squares.max()
    farthest = [_first_largest(squares)]
    while len(farthest) < 48:
        np.minimum(distances, squares + squares[farthest[-1]] - 2 * modes[farthest[-1]] @ axes, out=distances)
        if distances.max() <= rounding:
            break
        farthest.append(_first_largest(distances))
    return np.union1d(rows, farthest)


def _first_largest(values: np.ndarray) -> int:
    """Symmetric regions give ties, which rounding must not break."""
    return int(np.argmax(values >= (1 - 1e-5) * values.max()))
