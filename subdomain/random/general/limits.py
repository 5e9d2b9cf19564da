"""The chance that a random value is undefined or leaves its range, found along rays through its latent inputs."""

import math
from dataclasses import dataclass

import numpy as np

from sepfeti.problem.case.case import RandomField
from sepfeti.problem.case.marginal import FARTHEST
from sepfeti.problem.errors import InputError
from sepfeti.problem.text import position
from sepfeti.subdomain.random.combination import Combination, Range
from sepfeti.subdomain.random.field import Field
from sepfeti.subdomain.random.general.values import GeneralValues
from sepfeti.subdomain.random.values import FieldValues

NEGLIGIBLE = 1e-9  # six deviations of a normal; a tail with less chance is cut off without a word
MARGIN = 0.01  # there, as a share of the distance from the bound that is kept at three deviations
_SUSPECTS, _RAYS = 4, 128
_RADII = np.array([0.5, 1, 2, 3, 4, 4.75, 6, 7.5, 9, 12, 18, 26, FARTHEST])


@dataclass(frozen=True)
class Tail:
    """A value is sound within this `radius` of its inputs. If it has to be cut off farther out, it has a `margin`."""

    radius: float = math.inf
    margin: float = 0.0
    notes: tuple[str, ...] = ()


def examine(field: Field, points: np.ndarray, within: Range) -> Tail:
    """Refuse a field that has more than a negligible chance of leaving the range at one of the points (q, dim)."""
    points, place = points[:1] if field.uniform else points, field.value.place
    values = field.at(points)
    centre = values.centre[:, 0]
    if not field.inputs:
        if not (inside := within.holds(centre)).all():
            at = f" at {position(points[inside.argmin()])}" * (not field.uniform)
            raise InputError(f"{place} must be {within.described}, but is {centre[inside.argmin()]:.4g}{at}")
        return Tail()
    if len(points) > _SUSPECTS:
        points = points[np.argsort(far_values(field, values, within)[1], kind="stable")[:_SUSPECTS]]
    tails = [_examine_point(field, point, within) for point in points]
    return min(tails, key=lambda tail: (tail.radius, -len(tail.notes)))


def far_values(field: Field, values: FieldValues, within: Range) -> tuple[np.ndarray, np.ndarray]:
    """Its values (q, k) at the centre of its inputs and far out, and how clear (q,) of the range's bounds they keep."""
    count = len(field.latents)
    axes = np.vstack([np.eye(count), -np.eye(count)]) if count <= 8 else _rays(count)[:: _RAYS // 16]
    far = _at(field, values, np.vstack([np.zeros(count), 6 * axes]))
    return far, within.clearance(far, values.centre).min(axis=1) - np.where(within.holds(far[:, 0]), 0, np.inf)


def _examine_point(field: Field, point: np.ndarray, within: Range) -> Tail:
    values, count = field.at(point[None]), len(field.latents)
    steepest = np.nan_to_num(_at(field, values, np.eye(count)) - _at(field, values, -np.eye(count)), posinf=0, neginf=0)
    steepest = steepest / np.abs(steepest).max() if steepest.any() else np.ones((1, count))
    main = np.vstack([steepest, -steepest]) / np.linalg.norm(steepest)
    found = _along(field, values, np.vstack([main, _rays(count)]), _RADII)
    sound = within.holds(found).all(axis=0)
    clearances = within.clearance(found[:2], values.centre).min(axis=0)
    radius = math.inf if sound.all() else float(_RADII[sound.argmin()])
    if radius <= 12 or not within.holds(values.centre).all():
        _refuse_likely(field, values, point, within, main)
    # Between the chances 1e-6 and 1e-9, a value whose inverse has a variance falls by less than their ratio's root.
    nearer, near = clearances[_RADII == 6], clearances[_RADII == 4.75]
    note = (
        "it can come so near to 0 that the solution's variance may be infinite, and a run may not converge; a 'min' "
        "well above 0, or a lognormal distribution, would cure that"
    )
    notes = (note,) if within == Range(0) and nearer < 0.03 * near else ()
    margin = 0.0 if sound.all() else MARGIN * float(np.clip(clearances[_RADII == 3].item(), 1e-12, 1))
    return Tail(radius, margin, notes)


def _refuse_likely(field: Field, values: FieldValues, point: np.ndarray, within: Range, main: np.ndarray) -> None:
    from scipy.special import chdtrc

    count, value = len(field.latents), field.value
    edges = np.linspace(0, 12, 6001 if count == 1 else 241)
    radii, rays = (edges[1:] + edges[:-1]) / 2, np.vstack([main, _rays(count)])
    found = _along(field, values, rays, radii)
    bad = ~within.holds(found)
    chance = float(np.mean(bad[2:] @ -np.diff(chdtrc(count, edges**2))))
    if count > 3:  # Few rays then come near the worst direction, along which the bound is taken to be flat.
        chance = max(chance, float(np.mean(bad[:2] @ -np.diff(chdtrc(1, edges**2)))))
    if chance <= NEGLIGIBLE:
        return
    likely = f"a chance of {100 * chance:.3g}%" if chance >= 1e-4 else f"a chance of {chance:.2g}"
    step, ray = np.argwhere(bad.T)[0]
    if not np.isfinite(found[ray, step]) and isinstance(values, GeneralValues):
        try:
            values.refuse_undefined(_latents(field, radii[step] * rays[ray][None]))
        except InputError as error:
            raise InputError(f"{error}, with {likely} for all such values") from None
    advice = "narrow its distribution, or bound it with 'min' and 'max'"
    if isinstance(value, RandomField) and not value.uses and value.kind == "normal":
        advice = "truncate it with 'min' or 'max', or make it lognormal"
    elif isinstance(value, RandomField) and not value.uses and value.kind != "uniform":
        advice = (
            "narrow it, or take a kind that has bounds: lognormal, beta, or a normal truncated with 'min' and 'max'"
        )
    elif not isinstance(value, Combination) and value.uses:
        advice = "truncate a normal variable with 'min' or 'max', or take a kind that has bounds, such as lognormal"
    at = f" at {position(point)}" * (not field.uniform)
    fault = "being negative or zero" if within == Range(0) else "not being so"
    raise InputError(f"{value.place} must stay {within.described}, but has {likely} of {fault}{at}; {advice}")


def _rays(count: int) -> np.ndarray:
    """Directions (k, count), evenly spread."""
    if count <= 2:
        angles = np.linspace(0, 2 * np.pi, 2 if count == 1 else _RAYS // 2, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])[:, :count]
    rays = np.random.default_rng(0).standard_normal((_RAYS // 2, count))
    return np.vstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=1), 2)[:, None]


def _along(field: Field, values: FieldValues, rays: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The values (rays, radii) at a single point."""
    return _at(field, values, (rays[:, None] * radii[:, None]).reshape(-1, rays.shape[1])).reshape(len(rays), -1)


def _at(field: Field, values: FieldValues, scores: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.broadcast_to(values.unchecked(_latents(field, scores)), (len(values.offset), len(scores)))


def _latents(field: Field, scores: np.ndarray) -> np.ndarray:
    uniform = np.array([field.families[column] == "uniform" for column in field.latents])
    if not uniform.any():
        return scores
    from scipy.special import erf

    return np.where(uniform, erf(scores / math.sqrt(2)), scores)
