"""Completing a case with what only its mesh can say: the groups of patterns, the arrays, and what regions share."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from sepfeti.problem.case import limits
from sepfeti.problem.case.case import Boundary, Case, Matches, Quantity, RandomField, Region, Value
from sepfeti.problem.case.expression import AXES, Arrays, Expression
from sepfeti.problem.case.marginal import Marginal
from sepfeti.problem.case.variable import Variable
from sepfeti.problem.errors import InputError
from sepfeti.problem.text import shorten, suggest

SECTIONS = "section thickness"  # the array of an Abaqus deck whose sections are not all 1 thick
T = TypeVar("T")
Grouped = TypeVar("Grouped", Region, Boundary, Quantity)


def with_groups(case: Case, matches: Matches) -> Case:
    """The case with its patterns spelt out, and one region for each group of a table with `each`."""
    if not any(matches.values()):
        return case
    regions = [own for region in case.regions for own in _each(spelt_out(region, matches["region"]))]
    counts = Counter(region.name for region in regions)
    regions = [
        replace(own, name=f"{own.tiled}-{own.name}") if own.tiled and own.groups and counts[own.name] > 1 else own
        for own in regions
    ]
    if (count := sum(region.parts for region in regions)) > limits.SUBDOMAINS:
        raise InputError(f"'each' brings the subdomains to {count:,}, above the limit of {limits.SUBDOMAINS:,}")
    quantities = (
        replace(spelt_out(own, matches["quantity"]), regions=name_regions(own.regions, regions, own.name))
        for own in case.quantities
    )
    boundaries = (spelt_out(own, matches["boundary"]) for own in case.boundaries)
    return replace(
        case, regions=tuple(regions), boundaries=tuple(boundaries), quantities=tuple(quantities), matches=matches
    )


def with_data(case: Case, data: Arrays | None) -> Case:
    """The case with `data(...)` reading these arrays: in a region those of its own cells, elsewhere the body's."""
    if data is None:
        return case
    if SECTIONS in data.widths and not case.revolved:
        default = Expression(f"data('{SECTIONS}')", "the thickness of the mesh file's sections")
        case = replace(case, regions=tuple(replace(own, thickness=own.thickness or default) for own in case.regions))
    regions = tuple(map(bound, case.regions, data.by_region()))
    others: dict[str, Any] = {key: bound(getattr(case, key), data) for key in ("physics", "boundaries", "quantities")}
    return replace(case, regions=regions, data=data, **others)


def with_spanning(case: Case, numbers: Iterable[int]) -> Case:
    """The case in which these boundaries, which the mesh shows to lie in several regions, share their numbers."""
    numbers = tuple(numbers)
    return replace(with_shared(case, numbers), spanning=case.spanning + numbers) if numbers else case


def with_mesh(case: Case, matches: Matches, data: Arrays | None, spanning: Iterable[int]) -> Case:
    """The case with all three of these, as a file has kept them."""
    return with_spanning(with_data(with_groups(case, matches), data), spanning)


def with_shared(case: Case, numbers: Iterable[int]) -> Case:
    """The case with a variable for each value of these boundaries that is one random number."""
    variables, boundaries = list(case.variables), list(case.boundaries)

    def named(value: Value, name: str) -> Value:
        if not (isinstance(value, RandomField) and (own := _marginal(value))):
            return value
        while name in [own.name for own in variables] + [own.name for own in case.quantities]:
            name += "_"
        mixing = ((len(variables), 1.0),)
        variables.append(Variable(name, own.kind, float(own.mean), float(own.std), own.low, own.high, mixing=mixing))
        return Expression(name, value.place, variables=[name])

    def shared(values: tuple[Value, ...], key: str, number: int) -> tuple[Value, ...]:
        entries = ("coefficient", "ambient") if key == "convection" else AXES
        stem = f"{key}_of_boundary_{number + 1}"
        return tuple(named(own, stem + f"_{entry}" * (len(values) > 1)) for own, entry in zip(values, entries))

    for number in numbers:
        own = boundaries[number]
        values, spring = shared(own.values, own.kind, number), shared(own.spring, "spring", number)
        boundaries[number] = replace(own, values=values, spring=spring)
    return replace(case, variables=tuple(variables), boundaries=tuple(boundaries))


def can_share(value: RandomField) -> bool:
    return _marginal(value) is not None


def bound(item: T, data: Arrays | None) -> T:
    """A part of a case, with all its expressions reading the `data`."""
    return _mapped(item, lambda expression: expression.reading(data))


def readers_of_data(item: object) -> list[Expression]:
    """The expressions with `data(...)` in a part of a case."""
    found: list[Expression] = []

    def note(expression: Expression) -> Expression:
        found.append(expression)
        return expression

    _mapped(item, note)
    return found


def spelt_out(item: Grouped, matches: Mapping[str, Sequence[str]]) -> Grouped:
    groups = dict.fromkeys(name for written in item.groups for name in matches.get(written, [written]))
    return replace(item, groups=tuple(groups))


def name_regions(wanted: Sequence[str], regions: Sequence[Region], quantity: str) -> tuple[str, ...]:
    """The `wanted` regions in the case's order. The name of a table with `tiles` or `each` stands for all it makes."""
    if not wanted or any(region.each for region in regions):
        return tuple(wanted)
    known = dict.fromkeys(name for region in regions for name in (region.tiled, region.name) if name)
    for name in wanted:
        if name not in known:
            raise InputError(f"quantity {quantity!r}: there is no region {shorten(name)}; {suggest(name, known)}")
    named = set(wanted)
    return tuple(region.name for region in regions if region.name in named or region.tiled in named)


def _marginal(field: RandomField) -> Marginal | None:
    """Its distribution, if it is the same number everywhere and a variable can have that."""
    given = {key: own.constant for key, own in field.parameters.items() if own.constant is not None}
    if field.covariance or field.modes or len(given) < len(field.parameters):
        return None
    if field.kind == "affine":
        given = {"min": given["mean"] - abs(given["scale"]), "max": given["mean"] + abs(given["scale"])}
    own = Marginal.of("uniform" if field.kind == "affine" else field.kind, given)
    possible = np.isfinite(own.std) and own.std > 0 and (own.kind == "normal" or own.mean > own.low)
    return own if possible else None


def _each(region: Region) -> list[Region]:
    """Its regions are named after their groups, with the table's name in front of a bare number."""
    if not region.each:
        return [region]
    names = [f"{region.name}-{group}" if group.lstrip("-").isdigit() else group for group in region.groups]
    return [
        replace(region, name=name, groups=(group,), each=False, tiled=region.name)
        for name, group in zip(names, region.groups)
    ]


def _mapped(item: Any, change: Callable[[Expression], Expression]) -> Any:
    """With each expression that reads data changed. Whatever holds none is returned itself."""
    if isinstance(item, Expression):
        return change(item) if item.reads else item
    if type(item) is tuple:
        parts = tuple(_mapped(part, change) for part in item)
        return item if all(new is old for new, old in zip(parts, item)) else parts
    if is_dataclass(item) and not isinstance(item, type):
        values = {own.name: getattr(item, own.name) for own in fields(item) if own.init}
        changed = {key: new for key, old in values.items() if (new := _mapped(old, change)) is not old}
        return replace(item, **changed) if changed else item
    return item
