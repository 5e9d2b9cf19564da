"""Karhunen-Loeve modes of a unit-variance field on any weighted set of points.

Nystrom's method runs on a condensed measure. Its modes are then tabulated on a grid, so that they are small, and
cost the same to evaluate anywhere whatever the mesh was. Distances here are in correlation lengths.
"""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from sepfeti.problem.case import limits
from sepfeti.problem.case.case import RandomField
from sepfeti.problem.errors import InputError
from sepfeti.subdomain.random.covariance import Correlation, scaling
from sepfeti.subdomain.random.eigenpairs import eigenspaces, leading_eigenpairs, orient
from sepfeti.subdomain.random.grid_function import STENCIL, GridFunction
from sepfeti.subdomain.random.support.cubature import compress
from sepfeti.subdomain.random.support.support import Asking, Cloud, Support

# For each kernel, the widest bins and the fewest points of the condensed measure. Rough kernels need more.
_RESOLUTION = {"gaussian": (0.45, 300), "matern52": (0.35, 500), "matern32": (0.3, 800), "exponential": (0.25, 1600)}
_NEGLIGIBLE = 1e-11  # of the first eigenvalue; below it, eigenvectors are rounding noise
_NEARLY_EQUAL = 2e-3
_SPARE = 4  # eigenpairs beyond the cut, which complete an eigenspace that straddles it
_TABLE_WORK = 6e7  # kernel evaluations


@dataclass(frozen=True, eq=False)
class Expansion:
    """The modes sqrt(lambda_j) phi_j, and the share of the variance that they capture."""

    modes: GridFunction
    captured: float
    notes: tuple[str, ...]


def _matrix(correlation: Correlation, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The kernel between points (a, dim) and (b, dim), as (a, b), in pieces that fit the cache."""
    result = np.empty((len(first), len(second)))
    step, second = max(1, 2**14 // len(second)), np.asfortranarray(second)
    for start in range(0, len(first), step):
        result[start : start + step] = correlation(first[start : start + step], second)
    return result


def _weighted(correlation: Correlation, points: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """The kernel among points (a, dim), times their weights' `roots` (a, 1) on both sides. Half of it is mirrored."""
    result, step = np.empty((len(points), len(points))), max(8, 2**15 // len(points))
    for start in range(0, len(points), step):
        rows = slice(start, start + step)
        block = correlation(points[rows], points[start:])
        block *= roots[rows] * roots[start:].T
        result[rows, start:], result[start:, rows] = block, block.T
    return result


def expand(field: RandomField, support: Support) -> Asking[Expansion]:
    """The field's modes for the support's measure, valid in its box."""
    box = support.box
    correlation, scale = Correlation.of(field), scaling(field, box.shape[1])
    # The table's grid follows the box. `length` is the correlation length along its sides, and `turn` takes a point
    # in those units to the field's own axes.
    length = np.array(field.length) if field.axes is None else 1 / np.linalg.norm(scale, axis=1)
    turn = np.eye(len(scale)) if field.axes is None else length[:, None] * scale
    if support.census.lightest <= (floor := 1e-14 * support.census.heaviest):
        support = yield from support.changed(partial(_heavier, floor))
    scaled, extent = (yield from support.moved(box[0], turn / length[:, None])), (box[1] - box[0]) / length

    count, needed = field.terms or 16, None
    while needed is None:
        width, at_least = _RESOLUTION[_likeness(correlation)]
        centres, masses, width = yield from compress(scaled, width, max(at_least, 40 * count))
        if width > 3:
            raise _too_short(field, extent)
        roots = np.sqrt(masses / masses.sum())[:, None]
        values, vectors = leading_eigenpairs(_weighted(correlation, centres, roots), count + _SPARE)
        values = values[values > _NEGLIGIBLE * values[0]]
        needed = field.terms or _terms_for_fraction(field, values, count)
        count = min(3 * count, limits.TERMS)

    unturned = centres @ np.linalg.inv(turn)
    vectors = orient(values, vectors[:, : len(values)], roots * _probes(unturned, extent, len(values)))[:, :needed]
    # The columns' eigenvalues within one eigenspace differ by less than the method's accuracy.
    heights = np.sqrt(values[:needed])
    table = _tabulate(correlation, centres, extent, turn, roots * vectors / heights)
    tabulated = roots * GridFunction(np.array([0 * extent, extent]), table)(unturned)
    table_error = np.linalg.norm(tabulated - vectors * heights) / np.linalg.norm(heights)
    if table_error > 0.1:
        raise _too_short(field, extent)

    notes = _notes_on_cut(values, needed)
    if width > 1.2 or table_error > 1e-2:
        notes.append("the correlation length is so short for this extent that the modes are right only to some percent")
    padding = [(0, 0)] * len(extent) + [(0, needed - len(heights))]
    return Expansion(GridFunction(box, np.pad(table, padding)), min(1.0, float(heights @ heights)), tuple(notes))


def _heavier(floor: float, cloud: Cloud) -> Cloud:
    return cloud.at(cloud.weights > floor)


def _likeness(correlation: Correlation) -> str:
    """The kernel of `_RESOLUTION` that is as rough as this one, or the next rougher."""
    if correlation.name in _RESOLUTION:
        return correlation.name
    smoothness = correlation.smoothness or 0.5
    return "matern52" if smoothness > 2.5 else "matern32" if smoothness > 1.5 else "exponential"


def _terms_for_fraction(field: RandomField, values: np.ndarray, count: int) -> int | None:
    """The fewest whole eigenspaces that hold the variance fraction, or None if `count` eigenvalues do not."""
    reached = np.cumsum(values) >= (field.variance_fraction or 1.0) - 1e-9
    if len(values) < count + _SPARE and not reached.any():
        return min(len(values), limits.TERMS)
    for space in eigenspaces(values):
        if reached[space.stop - 1] and (space.stop <= count or len(values) < count + _SPARE):
            return space.stop
    # No later eigenvalue exceeds the last one found, so a hopeless request is known early.
    most = values[:count].sum() + values[-1] * (limits.TERMS - count)
    if count < limits.TERMS and most >= (field.variance_fraction or 1.0):
        return None
    raise InputError(
        f"{field.place}: variance_fraction = {field.variance_fraction:g} needs more than the limit of {limits.TERMS} "
        f"terms ({count} capture {values[:count].sum():.3g}); lower it, or cut the region into several"
    )


def _notes_on_cut(values: np.ndarray, terms: int) -> list[str]:
    if len(values) < terms:
        return [f"only {len(values)} of the {terms} terms carry any variance on this mesh; the others are zero"]
    if len(values) > terms and values[terms] > max((1 - _NEARLY_EQUAL) * values[terms - 1], 1e-6 * values[0]):
        return [
            f"terms = {terms} cuts between two equal or nearly equal eigenvalues, so the field prefers an arbitrary "
            "direction; take more terms or fewer"
        ]
    return []


def _probes(points: np.ndarray, extent: np.ndarray, count: int) -> np.ndarray:
    """Positive bumps (q, count) at irrational fractions of the box, where no symmetry of a region can hide a mode."""
    places = np.arange(1, count + 1)[:, None] * np.sqrt([2, 3, 5][: len(extent)]) % 1
    fractions = points / np.maximum(extent, 1e-6 * extent.max())
    return 1 / (0.02 + np.sum((fractions[:, None] - places) ** 2, axis=2))


def _tabulate(
    correlation: Correlation, centres: np.ndarray, extent: np.ndarray, turn: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """Nystrom's interpolant on a grid that resolves the kernel and the last mode, or the finest affordable."""
    factorises = correlation.name in ("gaussian", "separable") and np.array_equal(turn, np.eye(len(turn)))
    spread = extent > 1e-9 * extent.max()
    half_wave = np.exp(np.log(extent[spread]).mean()) / coefficients.shape[1] ** (1 / spread.sum())
    spacing = min(0.08, 0.05 * half_wave)
    while True:
        sizes = np.where(spread, np.maximum(np.ceil(extent / spacing + 0.999), STENCIL), 1)
        if sizes.prod() <= min(2**16, np.inf if factorises else _TABLE_WORK / len(centres)):
            break
        spacing *= 1.05
    axes = [np.linspace(0, end, int(size)) for end, size in zip(extent, sizes)]
    if factorises:  # a product of one kernel for each direction
        *others, last = (_matrix(correlation, axis[:, None], centres[:, [i]]) for i, axis in enumerate(axes))
        rows = reduce(lambda a, b: (a[:, None] * b).reshape(-1, len(centres)), others)
        table = np.stack([rows @ (last * column).T for column in coefficients.T], axis=-1)
    else:
        grid = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]) @ turn
        blocks = np.array_split(grid, max(1, len(grid) * len(centres) // 2**17))
        table = np.vstack([_matrix(correlation, block, centres) @ coefficients for block in blocks])
    return table.reshape(*map(len, axes), -1)


def _too_short(field: RandomField, extent: np.ndarray) -> InputError:
    return InputError(
        f"{field.place}: the field spans {' by '.join(f'{side:.3g}' for side in extent)} correlation lengths, too "
        "many for a truncated expansion, which would capture almost none of its variance (the limit is about 90 by 90, "
        "or 20 by 20 by 20); check the units of length, or cut the region into several"
    )
