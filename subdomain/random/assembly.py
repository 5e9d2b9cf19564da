"""From a region's fields to its terms and links, and from each field to the arrays of a result file and back."""

import itertools
from dataclasses import fields as members
from dataclasses import replace
from typing import Any

import numpy as np

from sepfeti.problem.case.case import Case, RandomField, Value
from sepfeti.subdomain.random.combination import Combination, Range
from sepfeti.subdomain.random.field import Field
from sepfeti.subdomain.random.general.fields import CombinedField, FormulaField, GeneralField, Pivots
from sepfeti.subdomain.random.grid_function import GridFunction
from sepfeti.subdomain.random.measured.conditioning import Conditioning
from sepfeti.subdomain.random.terms import OpaqueTerms, Terms
from sepfeti.subdomain.random.whole.unit_field import UnitField

_OBSERVED = ("points", "scores", "noise")


def term_order(field: Field) -> int:
    """Polynomials come first, then exponentials, then opaque terms."""
    return 2 if isinstance(field, GeneralField) else int(field.is_lognormal)


def terms_of(fields: dict[str, Field], use: str) -> Terms:
    """Those of the fields with this use, as functions of all the region's inputs."""
    families = tuple(itertools.chain.from_iterable(field.families for field in fields.values()))
    rows = [np.zeros((0, len(families)))], [np.zeros((0, len(families)))]
    for field, first in zip(fields.values(), _firsts(fields)):
        if field.use == use and len(field.basis) and not isinstance(field, GeneralField):
            rows[term_order(field)].append(block := np.zeros((len(field.basis), len(families))))
            block[:, first : first + field.inputs] = field.basis
    return Terms(families, np.vstack(rows[0]).astype(int), np.vstack(rows[1]), opaque_terms(fields, use))


def opaque_terms(fields: dict[str, Field], use: str) -> tuple[OpaqueTerms, ...]:
    return tuple(
        OpaqueTerms(first, field.at(own.points), own.mixing, field.basis, own.strengths, own.curved.item())
        for field, first in zip(fields.values(), _firsts(fields))
        if field.use == use and isinstance(field, GeneralField) and (own := field.pivots)
    )


def links_of(fields: dict[str, Field]) -> np.ndarray | None:
    """As `RegionModel.links`."""
    links = np.concatenate([field.roots(first) for field, first in zip(fields.values(), _firsts(fields))])
    return None if np.array_equal(links, np.arange(len(links))) else links


def stored_field(label: str, field: Field) -> tuple[list[Any], dict[str, np.ndarray]]:
    """Its entry in a model's description, and its arrays."""
    arrays = {f"{label}_terms": field.basis} if field.inputs else {}
    if field.expansion is not None:
        arrays |= {f"{label}_box": field.expansion.box, f"{label}_modes": field.expansion.values}
    if field.unit is not None:
        arrays |= field.unit.to_arrays(label)
    if field.conditioning is not None:
        arrays |= {f"{label}_measured_{name}": getattr(field.conditioning, name) for name in _OBSERVED}
    more: dict[str, Any] = {"margin": field.kept[1]} if field.kept else {}
    if isinstance(field, GeneralField):
        more["termless"] = field.termless
        arrays |= {f"{label}_pivot_{name}": own for name, own in (vars(field.pivots) if field.pivots else {}).items()}
    return [label, field.size, field.captured, *([more] if more else [])], arrays


def restored_field(
    entry: list[Any],
    arrays: dict[str, np.ndarray],
    value: Value | Combination,
    within: Range | None,
    case: Case,
    earlier: dict[str, Field],
) -> Field:
    """The inverse of `stored_field`."""
    (label, size, captured), more = entry[:3], dict(*entry[3:])
    modes = arrays.get(f"{label}_modes")
    expansion = None if modes is None else GridFunction(arrays[f"{label}_box"], modes)
    field = Field(value, size, np.zeros((0, 0)), expansion, captured)
    if isinstance(value, RandomField) and value.whole:
        field = replace(field, unit=UnitField.from_arrays(value, label, arrays))
    if isinstance(value, RandomField) and f"{label}_measured_points" in arrays:
        observed = (arrays[f"{label}_measured_{name}"] for name in _OBSERVED)
        field = replace(field, conditioning=Conditioning(value, *observed))
    if "termless" in more:
        combined = isinstance(value, Combination) and CombinedField.of(value, size, earlier)
        pivots = [arrays[key] for own in members(Pivots) if (key := f"{label}_pivot_{own.name}") in arrays]
        general = combined or FormulaField.around(field, case.variables)
        field = replace(general, pivots=Pivots(*pivots) if pivots else None, termless=more["termless"])
    kept = (within, more["margin"]) if within and "margin" in more else None
    return replace(field, basis=arrays.get(f"{label}_terms", np.zeros((0, 0))), kept=kept)


def _firsts(fields: dict[str, Field]) -> list[int]:
    return list(itertools.accumulate((field.inputs for field in fields.values()), initial=0))
