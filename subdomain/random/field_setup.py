"""From a role's value to its `Field`: its modes, its terms, and the check that it stays in its range."""

from collections import deque
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from sepfeti.problem.case.case import Case, RandomField
from sepfeti.problem.case.expression import Expression
from sepfeti.problem.case.marginal import Marginal
from sepfeti.problem.errors import InputError
from sepfeti.problem.text import position
from sepfeti.subdomain.random import karhunen_loeve, lognormal
from sepfeti.subdomain.random.combination import POSITIVE, Combination, Range
from sepfeti.subdomain.random.field import Field, height_at, is_plain
from sepfeti.subdomain.random.general.cross import with_terms
from sepfeti.subdomain.random.general.fields import CombinedField, FormulaField, GeneralField
from sepfeti.subdomain.random.general.limits import examine
from sepfeti.subdomain.random.general.strength import with_strength
from sepfeti.subdomain.random.measured.scores import conditioning_of, with_measured, with_measured_sites
from sepfeti.subdomain.random.model import Role
from sepfeti.subdomain.random.notable import with_notable
from sepfeti.subdomain.random.support.support import Asking, Cloud, Support, spread_sample
from sepfeti.subdomain.random.values import FieldValues, fixed_parameters
from sepfeti.subdomain.random.whole.fitting import ALLOWED
from sepfeti.subdomain.random.whole.unit_field import UnitField

Built = tuple[Field, tuple[str, ...]]  # with notes on it

# Tiles are translates of one another, so the latest fields are kept and moved to where they are needed again.
_recent: deque[tuple[Hashable, np.ndarray, np.ndarray, Built]] = deque(maxlen=16)
_LARGEST_KEPT = 50_000  # points
_POOR_TERMS = "exponentials leaves a relative error"
_LINEAR_RADIUS = 9.0  # A stiffness is taken as linear in normal inputs only if it is sound so far out.
_NOTICEABLE = 1e-3  # a chance that `min` and `max` remove


def set_up(
    role: Role, support: Support, case: Case, earlier: dict[str, Field], sites: np.ndarray | None
) -> Asking[Built]:
    """The role's field after the region's `earlier` ones. A whole one has its covariance at the `sites` (N, dim)."""
    value, points, box = role.value, support.points, support.box
    if isinstance(value, Combination):
        field: Field = replace(CombinedField.of(value, support.size, earlier), use=role.use)
    else:
        field = Field(value, support.size, np.zeros((0, 0)), use=role.use)
    named = FormulaField.around(field, case.variables) if not isinstance(value, Combination) and value.uses else field
    whole = field.whole or (isinstance(value, RandomField) and value.whole)
    if named.signature is None or whole or (len(points) > _LARGEST_KEPT and not named.uniform):
        return (yield from _build(field, role.within, support, case, sites))

    key, shape = (named.signature, role.use, role.within, case.solver.tolerance, box.shape), np.zeros(0)
    extent, census = box[1] - box[0], support.census
    if not named.uniform:
        weights = np.append(support.sample.weights / census.heaviest, census.mass / census.heaviest / census.number)
        shape = np.concatenate([*map(np.subtract, points.T, box[0]), extent, weights * extent.max(), [census.number]])
    for known_key, known_shape, origin, (known, notes) in list(_recent):
        same = known_key == key and len(shape) == len(known_shape)
        if same and np.abs(known_shape - shape).max(initial=0) <= 1e-10 * extent.max():
            return _moved(known, field, box, origin), notes
    built = yield from _build(field, role.within, support, case, sites)
    _recent.append((key, shape, box[0], built))
    return built


def concerns_terms(note: str) -> bool:
    """Whether a note is about a field's sum of exponentials, on which solves on the mesh do not depend."""
    return _POOR_TERMS in note


def refuse_non_positive(values: FieldValues, points: np.ndarray, place: str) -> None:
    """Raise if some input takes a certain, affine or lognormal coefficient to zero or below at one of the points."""
    if values.amplitude is None:
        lowest = values.offset - np.abs(values.modes) @ np.ones(values.modes.shape[1])
        bad = lowest <= 0
        advice = "; its mean must exceed the sum of its modes' sizes: lower scale or terms, or make it lognormal"
    else:
        varies = values.std > 0
        lowest = np.where(varies & (values.amplitude > 0), values.offset, values.mean)
        bad = (lowest < 0) | (values.mean <= 0) | (varies & (values.amplitude < 0))
        advice = "; a lognormal coefficient needs a shift of at least 0 and a mean above its shift"
        if (varies & (values.amplitude < 0)).any():
            lowest[varies & (values.amplitude < 0)] = -np.inf
    if bad.any():
        worst = np.flatnonzero(bad)[lowest[bad].argmin()]
        if not values.inputs:
            raise InputError(f"{place} must be positive, but is {lowest[worst]:.4g} at {position(points[worst])}")
        raise InputError(
            f"{place} must stay positive, but can go {'negative' if lowest[worst] < 0 else 'to zero'}: its worst value "
            f"is {lowest[worst]:.4g} at {position(points[worst])}{advice}"
        )


def _moved(known: Field, field: Field, box: np.ndarray, origin: np.ndarray) -> Field:
    """What is `known` of a translate whose box began at `origin`, for this `field`."""
    found = replace(known, value=field.value, size=field.size)
    if known.expansion is not None:
        found = replace(found, expansion=replace(known.expansion, box=box))
    if isinstance(found, CombinedField) and isinstance(field, CombinedField):
        found = replace(found, parts=field.parts, sources=field.sources)
    if isinstance(found, GeneralField) and found.pivots:
        found = replace(found, pivots=replace(found.pivots, points=found.pivots.points + (box[0] - origin)))
    return found


def _build(field: Field, within: Range | None, support: Support, case: Case, sites: np.ndarray | None) -> Asking[Built]:
    value, tolerance, is_load = field.value, case.solver.tolerance, field.use != "stiffness"
    notes: tuple[str, ...] = ()
    if isinstance(value, RandomField):
        field, notes = yield from _with_scores(
            field, value, within, support, case, support.points if sites is None else sites
        )
    if not isinstance(value, Combination):
        general = FormulaField.around(field, case.variables)
        if not is_plain(value) or (field.use == "ingredient" and general.inputs):
            field = general
        else:
            field = replace(field, basis=general.basis)

    checked = within == POSITIVE and not isinstance(field, GeneralField) and field.kind in ("", "affine", "lognormal")
    if field.signature is None or (checked and not field.is_lognormal and not _surely_positive(field, support)):
        points = yield from with_notable(support, field, None if checked else within)
    else:  # Such a field is smooth, and its sign the same everywhere.
        points = support.points if isinstance(field, GeneralField) else support.spread(3000).points
    if checked and field.unit is None:
        refuse_non_positive(field.at(points), points, value.place)
    elif not checked and (within or isinstance(field, GeneralField)):
        tail = examine(field, points, within or Range())
        if tail.radius <= _LINEAR_RADIUS and not isinstance(field, GeneralField):
            field = general
        field, notes = (
            replace(field, kept=(within, tail.margin) if within and tail.margin else None),
            notes + tail.notes,
        )

    if isinstance(field, FormulaField) and field.expansion is not None and field.conditioning is None:
        field = replace(field, shortfall=_shortfall(field, points[spread_sample(len(points), 200)]))
    if isinstance(field, FormulaField) and field.whole and within == POSITIVE:
        field = with_strength(field, points[spread_sample(len(points), 200)])
    if field.whole or field.use == "ingredient" or not field.inputs:
        return field, notes
    if isinstance(field, GeneralField):
        field = with_terms(field, points, tolerance, is_load)
        still = isinstance(value, Expression) and value.spatial and not (field.pivots or field.termless)
        return replace(field, vanishes=still and is_load and not field.at(points).mean.any()), notes
    values = field.at(points)
    if values.amplitude is None:
        return replace(field, basis=np.eye(field.inputs)[values.modes.any(axis=0)]), notes
    field, more = _with_anchors(field, values, points, tolerance, not checked)
    return field, notes + more


def _surely_positive(field: Field, support: Support) -> bool:
    """Whether an affine field that is alike everywhere stays above zero, judged on the table of its modes."""
    assert isinstance(field.value, RandomField)
    if field.expansion is None:
        return True  # Any point will show it.
    point = support.points[:1]
    height = np.abs(height_at(field.value, point, field.size))
    return bool(field.at(point).offset > height * field.expansion.largest_sum())


def _heightened(value: RandomField, size: float, cloud: Cloud) -> Cloud:
    return cloud._replace(weights=cloud.weights * height_at(value, cloud.points, size) ** 2)


def _with_scores(
    field: Field, value: RandomField, within: Range | None, support: Support, case: Case, sites: np.ndarray
) -> Asking[Built]:
    """With the Gaussian field, or the modes, of which it is a function."""
    points, size, tolerance = support.points, support.size, case.solver.tolerance
    notes: tuple[str, ...] = ()
    if value.kind == "normal" and not value.uses:
        notes = truncation_notes(Marginal.of(value.kind, fixed_parameters(value, points, size)))
    if value.covariance is None:
        return field, notes
    conditioning, more = conditioning_of(value, case.folder, points, support.box, size)
    field, notes = replace(field, conditioning=conditioning), notes + more
    if not value.whole:
        # The modes of s(x) s(y) k(x, y) are s times the modes of k for the measure weighted by s^2.
        if not value.uses and any(own.spatial for own in value.expressions):
            heightened = yield from support.changed(partial(_heightened, value, size))
            support = heightened if heightened.census.heaviest else support
        expansion = yield from karhunen_loeve.expand(value, with_measured(support, conditioning))
        return replace(field, expansion=expansion.modes, captured=expansion.captured), notes + expansion.notes

    # A single mode has the same marginals, so bad keys are refused before the costly part.
    marginals = Field(replace(value, covariance=None, measurements=None), size, np.zeros((0, 0)))
    if is_plain(value):
        values = marginals.at(sites)
        if within == POSITIVE:
            refuse_non_positive(values, sites, value.place)
        variance = float(np.mean(values.modes**2))
    else:
        general = FormulaField.around(marginals, case.variables)
        examine(general, points, within or Range())
        values = general.at(points[spread_sample(len(points), 300)])
        variance = float(np.mean(np.log1p(values.std**2 / np.maximum(values.mean**2, values.std**2 + 1e-300))))
    unit, error = UnitField.on(value, with_measured_sites(sites, conditioning, size), variance)
    verdict = f"which is ABOVE the tolerance {tolerance:g}" if error > tolerance else "which is within the tolerance"
    note = (
        f"this whole field's covariance is met only well enough for a relative error of about {error:.1e} in means and "
        f"standard deviations, {verdict}; the error estimate does not see this, and smaller regions or the exponential "
        "covariance would help"
    )
    return replace(field, unit=unit), notes + (note,) * (error > min(ALLOWED, tolerance))


def truncation_notes(marginal: Marginal) -> tuple[str, ...]:
    """On a normal distribution's `min` and `max`, if they change it noticeably."""
    if (chance := marginal.cut_off) <= _NOTICEABLE:
        return ()
    share = f"{'up to ' * (np.size(marginal.mean + marginal.std + marginal.low) > 1)}{100 * chance:.3g}%"
    return (f"truncation removes a chance of {share}; the mean and the deviation as given are those before it",)


def _shortfall(field: FormulaField, points: np.ndarray) -> float:
    """The share of its mean that truncation takes."""
    stated = replace(field, expansion=None, basis=field.basis[:, : len(field.shared) + 1]).at(points).mean
    return float(1 - np.abs(field.at(points).mean).sum() / np.abs(stated).sum()) if stated.any() else 0.0


def _with_anchors(field: Field, values: FieldValues, points: np.ndarray, tolerance: float, is_load: bool) -> Built:
    assert isinstance(field.value, RandomField) and values.amplitude is not None
    if field.expansion is not None and values.mean.any():
        left = field.conditioning.kriged(points)[1] if field.conditioning else 1
        lost = height_at(field.value, points, field.size) ** 2 * left
        lost -= np.einsum("qd,qd->q", values.modes, values.modes)
        missing = np.abs(values.amplitude) @ np.expm1(lost / 2)
        field = replace(field, shortfall=float(missing / (np.abs(values.mean).sum() + missing)))

    anchors = lognormal.choose_anchors(values.modes, values.amplitude, values.offset, tolerance, is_load)
    consequence = "does not see this in its error estimate" if is_load else "may not reach the tolerance"
    note = (
        f"the best sum of up to {lognormal.MAX_ANCHORS} {_POOR_TERMS} of {anchors.error:.1e} in this field where "
        f"{anchors.allowed:.1e} was wanted, and the separated method {consequence}; the sampled method, fewer "
        "terms, a smaller spread or smaller regions would help"
    )
    return replace(field, basis=anchors.vectors), (note,) * bool(anchors.error > max(anchors.allowed, 1e-6))
