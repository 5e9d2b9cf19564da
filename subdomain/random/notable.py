"""The points that a sample of a support may miss: a field's extremes, and its small inclusions."""

from contextlib import suppress
from functools import partial

import numpy as np

from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.keys import scramble
from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.random.combination import Range
from sepfeti.subdomain.random.field import Field
from sepfeti.subdomain.random.general.fields import GeneralField
from sepfeti.subdomain.random.general.limits import far_values
from sepfeti.subdomain.random.support.support import Asking, Cloud, Support

_BLOCK = 20_000  # points judged at a time
_SKETCH = 8  # modes or draws by which points are told apart
_CLASS_BITS = 14  # the first of a number: its sign, its exponent and a quarter of an octave
_ROUNDED_BITS = 26  # its last, which must not break the ties of a symmetric region
_ROUNDING = 1e-6
_NUDGE = 1 + 1e-3 / np.pi  # keeps round values off the classes' edges


def with_notable(support: Support, field: Field, within: Range | None) -> Asking[np.ndarray]:
    """The sample's points (q, dim), and those at which each of the field's traits is least, largest and of each size.

    A check on these is as good as one on all.
    """
    if support.parts is None:
        return support.points
    choose = partial(_notable, field, within)
    found = choose(Cloud.merged((yield from support.inquire(choose))))
    return Cloud.merged([support.sample, found.at(~np.isin(found.ranks, support.sample.ranks))]).points


def _notable(field: Field, within: Range | None, cloud: Cloud) -> Cloud:
    """Those of a whole are the notable ones among its parts'."""
    blocks = np.array_split(np.arange(len(cloud.ranks)), 1 + len(cloud.ranks) // _BLOCK)
    return Cloud.merged([own.at(_rows(_traits(field, within, own.points), own.ranks)) for own in map(cloud.at, blocks)])


def _traits(field: Field, within: Range | None, points: np.ndarray) -> np.ndarray:
    """(traits, q): the numbers on which the checks of a field and the choice of its terms depend."""
    values = field.at(points)
    columns = [values.centre]
    with np.errstate(all="ignore"):
        if field.inputs and (within or isinstance(field, GeneralField)):
            columns += far_values(field, values, within or Range())
        if isinstance(field, GeneralField):
            with suppress(InputError):  # `examine` will say it better.
                draws = values.evaluate(chaos.sample(field.families, _SKETCH, np.random.default_rng(0)))
                columns.append(_denoised(draws - values.centre, draws))
        elif field.inputs:
            modes, varies = values.modes, values.std > 0
            columns += [values.mean, values.std, values.offset - np.abs(modes).sum(axis=1), values.offset * varies]
            columns += [] if values.amplitude is None else [values.amplitude * varies]
            columns.append(modes if field.expansion is None else _denoised(modes[:, :_SKETCH], modes))
    return np.vstack([np.broadcast_to(own.T, (own.size // len(own), len(points))) for own in columns])


def _denoised(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """(q, k), with zero for what is mere rounding beside the same point's `scale` (q, m)."""
    return np.where(np.abs(values) < _ROUNDING * np.abs(scale).max(axis=1, keepdims=True), 0, values)


def _rows(traits: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The first point with the least and with the largest of each trait, and any one of each class of sizes."""
    bits = (traits * _NUDGE).view(np.int64)
    rounded = (bits >> _ROUNDED_BITS << _ROUNDED_BITS).view(float)
    shuffled, chosen = np.argsort(scramble(ranks)), [rounded.argmin(axis=1), rounded.argmax(axis=1)]
    classes = (bits >> 64 - _CLASS_BITS).astype(np.int16)[:, shuffled]
    chosen += [shuffled[np.unique(own, return_index=True)[1]] for own in classes]
    return np.unique(np.concatenate(chosen))
