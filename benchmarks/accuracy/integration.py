"""The mean and standard deviation of a body's solution, by Gauss rules or by weighted Sobol' points."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from benchmarks.accuracy.body import SampledBody

GAUSS_ORDERS = (3, 4, 5, 7, 9, 12, 16, 21, 27, 35, 45, 60)
LEAST_WEIGHT = 1e-19  # of a Gauss point: nine standard deviations out, five beyond what a log_std of 2 needs
REPLICATES = 16  # independent scramblings, whose scatter gives the standard error
WIDE = 0.5  # a field has heavy tails if its logarithm can move by more than this in one standard deviation
CLIMBERS, CLIMBS = 24, 12  # searches for the draws that carry the variance, and the steps of each
PILOT_PAIRS = 1024
SAFE_SHARE = 0.1  # of the draws are never shifted, which bounds the weights; as many try all shifts alike


@dataclass(frozen=True)
class Integrals:
    """Mean and standard deviation at every unknown, and the larger of their relative standard errors."""

    mean: np.ndarray
    std: np.ndarray
    error: float
    method: str


def distance(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Relative Euclidean distances along the last axis."""
    return np.linalg.norm(found - wanted, axis=-1) / np.linalg.norm(wanted, axis=-1)


def _statistics(centre: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """From the means (2, size) of u - centre and of its square."""
    return np.array([centre + moments[0], np.sqrt(np.maximum(moments[1] - moments[0] ** 2, 0.0))])


def by_gauss_rules(body: SampledBody, target: float, solves: float) -> Integrals | None:
    """Finer and finer tensor rules, or None if they miss the target within that many solves.

    The error given is the larger distance from the two rules before, which overstates it.
    """
    inputs, found = len(body.uniform), []
    centre = body.solve(np.zeros((1, inputs)))[0]
    for order in GAUSS_ORDERS:
        solves -= max(order, GAUSS_ORDERS[2]) ** inputs
        if solves < 0:
            break
        (normal, normal_weights), (flat, flat_weights) = special.roots_hermitenorm(order), special.roots_legendre(order)
        grid = np.indices((order,) * inputs).reshape(inputs, -1).T
        z = np.where(body.uniform, special.ndtri((flat + 1) / 2)[grid], normal[grid])
        weights = np.where(body.uniform, flat_weights[grid] / 2, normal_weights[grid] / np.sqrt(2 * np.pi)).prod(axis=1)
        kept, moments = np.flatnonzero(weights > LEAST_WEIGHT), np.zeros((2, body.size))
        for batch in np.array_split(kept, -(-len(kept) // body.batch)):
            moved = body.solve(z[batch]) - centre
            moments += weights[batch] @ moved, weights[batch] @ moved**2
        found.append(_statistics(centre, moments))
        if len(found) > 2 and (error := distance(np.array(found[-3:-1]), found[-1]).max()) <= target:
            return Integrals(*found[-1], float(error), f"Gauss {order}^{inputs}")
    return None


class WeightedSobol:
    """Mirrored Sobol' points from a mixture of shifted normals, with the squared linear response as a control.

    The shifts lead to the draws that carry the variance. A pilot, which is then thrown away, fixes their shares and
    the controls' coefficients, so that each scrambling's moments are unbiased.
    """

    def __init__(self, body: SampledBody, seed: int = 0) -> None:
        self._body, inputs = body, len(body.uniform)
        rng = np.random.default_rng(seed)
        self._centre = body.solve(np.zeros((1, inputs)))[0]
        steps = np.eye(inputs)
        self._linear = (body.solve(steps) - body.solve(-steps)) / (2 * body.inputs(steps).diagonal()[:, None])
        self._linear_variance = np.where(body.uniform, 1 / 3, 1) @ self._linear**2
        self._ranks = np.argsort(np.argsort(-np.linalg.norm(self._linear, axis=1), kind="stable"))
        self._shifts = self._find_shifts()
        self._shares = np.full(len(self._shifts), 0.5 / len(self._shifts))
        self._shares[0] += 0.5
        self._tune(self._draw(rng.random((PILOT_PAIRS, inputs + 1))))
        self._engines = [qmc.Sobol(inputs + 1, bits=30, seed=rng) for _ in range(REPLICATES)]
        self._sums, self._pairs = np.zeros((REPLICATES, 4, body.size)), 0

    @property
    def solves(self) -> int:
        return 2 * REPLICATES * self._pairs

    def double(self) -> Integrals:
        """Draw as many points again, and give the statistics of all."""
        more = self._pairs or 128
        step = min(more, 1 << self._body.batch.bit_length())
        for sums, engine in zip(self._sums, self._engines):
            for _ in range(more // step):
                z = self._draw(engine.random(step) + 2.0**-31)
                sums += 1 / (self._ratios(z) @ self._shares) @ self._terms(z)
        self._pairs += more
        means = self._sums / self._pairs
        moments = means[:, :2] - np.einsum("rcn,nct->rtn", means[:, 2:] - self._known, self._coefficients)
        found = _statistics(self._centre, moments.mean(axis=0))
        scatter = distance(np.array([_statistics(self._centre, own) for own in moments]), found)
        error = np.sqrt((scatter**2).sum(axis=0).max() / (REPLICATES * (REPLICATES - 1)))
        return Integrals(*found, float(error), f"Sobol' 2^{self.solves.bit_length() - 1}")

    def _find_shifts(self) -> np.ndarray:
        """Zero, the tails of single fields, the peaks of density times |u - centre|^2, and the points half way."""
        body, starts = self._body, []
        for field, span in zip(body.fields, body.spans):
            for point in np.linspace(0, len(field.modes) - 1, min(field.modes.shape[1], 12)).astype(int):
                modes, start = field.modes[point], np.zeros(len(body.uniform))
                if field.amplitude is None:
                    wide = np.abs(modes).sum() > (1 - np.exp(-3 * WIDE)) * abs(field.offset[point])
                    start[span] = 1.5 * np.sign(modes)
                else:
                    wide, start[span] = np.linalg.norm(modes) > WIDE, 2 * modes
                starts += [start, -start] * bool(wide)
        shifts = [np.zeros(len(body.uniform))]
        if starts:
            z = np.array(starts)
            heights = ((body.solve(z) - self._centre) ** 2).sum(axis=1) * np.exp(-(z**2).sum(axis=1) / 2)
            tails = z[np.argsort(-heights)[: 4 * CLIMBERS]]
            z, typical = tails[:CLIMBERS], self._linear_variance.sum()
            for _ in range(CLIMBS):
                squares, slopes = body.slopes(z, self._centre)
                z = z + 0.4 * (slopes / (squares + typical)[:, None] - z)
            for shift in (*z, *tails, *z / 2):
                if min(np.linalg.norm(np.array(shifts) - sign * shift, axis=1).min() for sign in (1, -1)) > 0.7:
                    shifts.append(shift)
        return np.array(shifts)

    def _tune(self, z: np.ndarray) -> None:
        """Fit the controls, node by node, and then the shares that leave the least variance."""
        ratios, terms = self._ratios(z), self._terms(z)
        weights = 1 / (ratios @ self._shares)
        self._known = np.array([self._linear_variance, np.ones(self._body.size)])
        weighted = terms * weights[:, None]
        means = weighted.mean(axis=1, keepdims=True)
        gram = np.einsum("aqn,bqn->nab", weighted[2:] - means[2:], weighted - means)
        sizes = np.sqrt(np.einsum("naa->na", gram[:, :, 2:]))[:, :, None]
        scales = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-9 * means[2:, 0].T[:, :, None])
        inverse = np.linalg.pinv(gram[:, :, 2:] * scales * scales.transpose(0, 2, 1), 1e-8)
        self._coefficients = scales * (inverse @ (scales * gram[:, :, :2]))
        residuals = terms[1] - np.einsum("cqn,nc->qn", terms[2:], self._coefficients[:, :, 1])
        residuals -= weights @ residuals / len(z)
        moved = means[1, 0] > 0
        squares = residuals[:, moved] ** 2 @ (1 / means[1, 0, moved])
        shares = self._shares
        for _ in range(50):
            shares = shares * np.sqrt(squares * weights / (ratios @ shares) ** 2 @ ratios)
            shares /= shares.sum()
        self._shares = (1 - 2 * SAFE_SHARE) * shares + SAFE_SHARE / len(shares)
        self._shares[0] += SAFE_SHARE

    def _draw(self, unit: np.ndarray) -> np.ndarray:
        """The first coordinate picks the shift. The next, most even ones go to the most influential inputs."""
        picks = np.searchsorted(np.cumsum(self._shares)[:-1], unit[:, 0])
        return special.ndtri(unit[:, 1 + self._ranks]) + self._shifts[picks]

    def _ratios(self, z: np.ndarray) -> np.ndarray:
        """The density of each shift and its mirror image, over the true density, (count, shifts)."""
        return np.cosh(z @ self._shifts.T) * np.exp(-(self._shifts**2).sum(axis=1) / 2)

    def _terms(self, z: np.ndarray) -> np.ndarray:
        """Over each pair, the means of u - centre and of its square; then the two controls. (4, count, size)"""
        forth, back = self._body.solve(z) - self._centre, self._body.solve(-z) - self._centre
        linear = self._body.inputs(z) @ self._linear
        return np.array([(forth + back) / 2, (forth**2 + back**2) / 2, linear**2, np.ones_like(linear)])
