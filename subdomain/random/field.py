"""One coefficient or load component, random or not, as a function of position and of its region's inputs."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sepfeti.problem.case.case import RandomField, Value
from sepfeti.problem.case.expression import Expression
from sepfeti.problem.case.marginal import Marginal
from sepfeti.problem.errors import InputError
from sepfeti.problem.text import position
from sepfeti.subdomain.random import lognormal
from sepfeti.subdomain.random.combination import Combination, Range
from sepfeti.subdomain.random.grid_function import GridFunction
from sepfeti.subdomain.random.measured.conditioning import Conditioning
from sepfeti.subdomain.random.values import FieldValues, Scores, WholeValues, fixed_parameters
from sepfeti.subdomain.random.whole.unit_field import UnitField

MAX_LOG_STD = 5.0
FEW_TERMS, MANY_TERMS = 8, 48  # fewer are not worth compressing; with more, the singular values are too dear
LOCAL_ERROR = 0.1  # of the tolerance: what a compression misses may reach the statistics at first order


@dataclass(frozen=True, eq=False)
class Field:
    """A value from the case with its modes worked out. This class serves those that `is_plain`.

    `basis` lists its terms, one a row (J, d): the unit multi-indices of a linear field's modes that are not zero,
    or a lognormal field's anchors. A whole field has none. `shortfall` and `vanishes` serve the run's notes, and are
    not stored with a result.
    """

    value: Value | Combination
    size: float  # the mesh size, for expressions
    basis: np.ndarray
    expansion: GridFunction | None = None  # Karhunen-Loeve modes of unit variance
    captured: float = 1.0
    unit: UnitField | None = None  # the Gaussian field of a whole one
    shortfall: float = 0.0  # the share of its mean that truncation takes
    vanishes: bool = False  # whether it is a formula that is zero at all the region's quadrature points
    conditioning: Conditioning | None = None
    kept: tuple[Range, float] | None = None  # as in its values
    use: str = "load"  # that of its role

    @property
    def whole(self) -> bool:
        """Whether it has no terms that describe it."""
        return self.unit is not None

    @property
    def inputs(self) -> int:
        return self.basis.shape[1]

    @property
    def is_lognormal(self) -> bool:
        """Whether its terms are exponentials."""
        return self.kind == "lognormal"

    @property
    def kind(self) -> str:
        """That of its table, if it has one."""
        return self.value.kind if isinstance(self.value, RandomField) else ""

    @property
    def families(self) -> tuple[str, ...]:
        return ("normal" if self.kind in ("normal", "lognormal") else "uniform",) * self.inputs

    @property
    def latents(self) -> np.ndarray:
        """The inputs that stand for all at any one point. A Gaussian field is a single normal number there."""
        return np.arange(min(self.inputs, 1) if self.kind in ("normal", "lognormal") else self.inputs)

    @cached_property
    def uniform(self) -> bool:
        """Whether each draw of it is the same at all points."""
        return self.signature is not None and not (isinstance(self.value, RandomField) and self.value.covariance)

    @property
    def signature(self) -> Hashable | None:
        """All that defines it, or None if some of that depends on position."""
        value = self.value
        if isinstance(value, RandomField):
            spatial = value.measurements or any(own.spatial for own in value.expressions)
            return None if spatial else replace(value, place="")
        return value if isinstance(value, Expression) and not value.spatial else None

    def roots(self, first: int) -> np.ndarray:
        """What each of its inputs stands for, as in `RegionModel.links`, if they begin at the region's `first`."""
        return np.arange(first, first + self.inputs)

    def at(self, points: np.ndarray) -> FieldValues:
        """The field at points (q, dim)."""
        return self.smoothed(points, None)

    def smoothed(self, points: np.ndarray, width: float | None) -> FieldValues:
        """With a whole Gaussian field averaged over cells of this width round the points, from its first inputs alone.

        For a lognormal field these are geometric averages. Any other field is taken at the points.
        """
        values = self._values(points, width)
        return values if self.kept is None else replace(values, kept=self.kept)

    @property
    def modes(self) -> int:
        """Of its Karhunen-Loeve expansion."""
        return self.expansion.values.shape[-1] if self.expansion else 0

    @property
    def score_inputs(self) -> int:
        """Of its `scores`."""
        prior = self.unit.inputs if self.unit else self.modes or 1
        return prior + (len(self.conditioning.noise) if self.conditioning else 0)

    def scores(self, points: np.ndarray, width: float | None = None) -> Scores:
        """The field of which it is a function. That has unit variance, but for truncation and measurements."""
        places = points if self.conditioning is None else np.vstack([points, self.conditioning.points])
        if self.unit is None:
            prior = Scores.of_modes(np.ones((1, 1)) if self.expansion is None else self.expansion(places))
        elif width is None:
            prior = Scores(np.zeros(1), np.ones(1), self.unit.inputs, plan=partial(self.unit.at, places))
        else:
            reading, variance, prefix = self.unit.averaged(places, width)
            prior = Scores(np.zeros(1), variance, prefix, plan=lambda: reading)
        return prior if self.conditioning is None else self.conditioning(prior, points)

    def _values(self, points: np.ndarray, width: float | None) -> FieldValues:
        value, none = self.value, np.zeros((len(points), 0))
        if isinstance(value, Expression):
            return FieldValues(value(points, self.size), none)
        assert isinstance(value, RandomField)
        if value.modes is not None:
            modes = np.column_stack([mode(points, self.size) for mode in value.modes])
            variance, moved = np.einsum("qd,qd->q", modes, modes), np.zeros(1)
        else:
            height, scores = height_at(value, points, self.size), self.scores(points, width)
            variance, moved = height**2, height * scores.mean  # before truncation: the truncated field is not rescaled
            if scores.modes is None:
                shift, amplitude = _shift_and_amplitude(value, points, self.size, variance, variance * scores.variance)
                return WholeValues(shift, none, amplitude * np.exp(moved), height=height, scores=scores)
            modes = scores.modes * height[:, None]
        if value.kind == "uniform":
            return FieldValues((_at(value.min, points, self.size) + _at(value.max, points, self.size)) / 2, modes)
        if value.kind != "lognormal":
            return FieldValues(_at(value.mean, points, self.size) + moved, modes, normal=value.kind == "normal")
        shift, amplitude = _shift_and_amplitude(value, points, self.size, variance, np.einsum("qd,qd->q", modes, modes))
        return FieldValues(shift, modes, amplitude * np.exp(moved))

    def term_weights(self, values: FieldValues) -> np.ndarray:
        """w (q, J) such that the field is its mean plus sum_j w_j c_j(xi)."""
        if not len(self.basis):
            return np.zeros((len(values.offset), 0))
        if values.amplitude is None:
            return values.modes @ (self.basis.T / _unit_slope(values))
        return self._projected(values.modes) * values.amplitude[:, None]

    def factored_weights(self, values: FieldValues, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """`term_weights` at neighbouring points as a product (q, R) (R, J), with R as small as comes cheaply."""
        terms = len(self.basis)
        if values.amplitude is None:
            active = self.basis[self.basis @ values.modes.any(axis=0) > 0]  # a mode may live on an inclusion only
            weights = values.modes if len(active) == self.inputs else values.modes @ active.T
            return weights, active @ self.basis.T / _unit_slope(values)
        if terms <= FEW_TERMS:
            return self.term_weights(values), np.eye(terms)
        # Over a short distance the field has few directions. Among many terms, a few of its own points span them.
        local = lognormal.local_anchors(values.modes, tolerance, limit=terms // 2) if terms > MANY_TERMS else None
        if local is None:
            coordinates = np.expm1(values.modes @ self.basis.T) @ self._projection.T  # on orthonormal functions
            directions = _leading(coordinates, LOCAL_ERROR * tolerance)
            factor, mixing = coordinates @ directions, directions.T @ self._projection
        else:
            pivots, factor = local
            mixing = np.linalg.solve(factor[pivots], self._projected(values.modes[pivots]))
        return np.multiply(factor, values.amplitude[:, None], order="C"), mixing

    def _projected(self, modes: np.ndarray) -> np.ndarray:
        """The coefficients (q, J) of e(m) on the anchors' exponentials."""
        return np.expm1(modes @ self.basis.T) @ self._projection.T @ self._projection

    @cached_property
    def _projection(self) -> np.ndarray:
        return lognormal.projection(self.basis)


def is_plain(value: Value) -> bool:
    """Whether it is certain, or linear or lognormal in inputs of its own."""
    if isinstance(value, Expression) or value.uses:
        return not value.uses
    if value.kind == "normal":
        return value.min is None and value.max is None and not value.whole
    return value.kind in ("affine", "lognormal") or (value.kind == "uniform" and value.covariance is None)


def height_at(field: RandomField, points: np.ndarray, size: float) -> np.ndarray:
    """What multiplies the unit modes, (q,): scale, std, half the range, log_std, or the log_std that std implies."""
    if field.kind not in ("affine", "lognormal"):
        std = Marginal.of(field.kind, fixed_parameters(field, points, size)).std
        return np.ravel(std) * np.full(len(points), np.sqrt(3) if field.kind == "uniform" else 1)
    if field.std is None and field.cov is None:
        return _at(field.scale if field.kind == "affine" else field.log_std, points, size)
    mean = _at(field.mean, points, size)
    std = _at(field.std, points, size) + _at(field.cov, points, size) * np.abs(mean)
    excess = mean - field.shift(points, size)
    for bad, cause in ((std < 0, "std is negative"), ((excess == 0) & (std > 0), "mean equals shift but std is not 0")):
        if bad.any():
            raise InputError(f"{field.place}: {cause} at {position(points[bad.argmax()])}")
    return np.sqrt(np.log1p((std / np.where(excess == 0, 1, excess)) ** 2))


def _leading(rows: np.ndarray, error: float) -> np.ndarray:
    """The fewest orthonormal directions (J, R) that span `rows` (q, J) to this RMS error, relative and absolute."""
    squares, directions = np.linalg.eigh(rows.T @ rows / len(rows))
    missed = np.cumsum(np.abs(squares) + np.finfo(float).eps * squares[-1])
    return directions[:, missed > error**2 * min(1.0, missed[-1])]


def _unit_slope(values: FieldValues) -> float:
    """Of the orthonormal polynomial of degree one."""
    return 1.0 if values.normal else np.sqrt(3)


def _shift_and_amplitude(
    value: RandomField, points: np.ndarray, size: float, variance: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of a lognormal field whose logarithm keeps `kept` (q,) of its stated `variance` (q,)."""
    if variance.max(initial=0) > MAX_LOG_STD**2:
        raise InputError(
            f"{value.place}: the logarithm's standard deviation is {np.sqrt(variance.max()):.3g} at "
            f"{position(points[variance.argmax()])}, above the limit of {MAX_LOG_STD:g}; the field's own standard "
            "deviation is given as std, together with mean"
        )
    shift = value.shift(points, size)
    if value.mean is not None:
        return shift, (value.mean(points, size) - shift) * np.exp((kept - variance) / 2)
    log_mean = _at(value.log_mean, points, size)
    if np.abs(log_mean).max(initial=0) > 200:
        worst = np.abs(log_mean).argmax()
        raise InputError(
            f"{value.place}: log_mean is {log_mean[worst]:.4g} at {position(points[worst])}, beyond the limit of "
            "200 either way; it is the mean of the logarithm, and the field's own mean is given as mean"
        )
    return shift, np.exp(log_mean + kept / 2)


def _at(expression: Expression | None, points: np.ndarray, size: float) -> np.ndarray:
    return np.zeros(len(points)) if expression is None else expression(points, size)
