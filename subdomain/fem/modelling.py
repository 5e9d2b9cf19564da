"""From a region's cells to its random model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sepfeti.problem.case.case import Case, RandomField
from sepfeti.problem.case.expression import Expression
from sepfeti.problem.mesh.piece import Piece
from sepfeti.subdomain.fem.region_parts import RegionPart, RegionSupports
from sepfeti.subdomain.random.assembly import links_of, terms_of
from sepfeti.subdomain.random.field import Field
from sepfeti.subdomain.random.field_setup import refuse_non_positive, set_up, truncation_notes
from sepfeti.subdomain.random.general.fields import FormulaField
from sepfeti.subdomain.random.general.limits import examine
from sepfeti.subdomain.random.model import COEFFICIENT, RegionModel, Role, roles
from sepfeti.subdomain.random.notable import with_notable
from sepfeti.subdomain.random.support.support import Asking, answered


def model_region(case: Case, region: int, pieces: Piece | Sequence[Piece]) -> RegionModel:
    """In one process, from the whole region as one piece, or from its `pieces`, of which it holds one at a time."""
    if isinstance(pieces, Piece) or len(pieces) == 1:
        whole = RegionPart(pieces if isinstance(pieces, Piece) else pieces[0])
        return answered(seek_model(case, region), lambda question: [question(whole)])
    return answered(seek_model(case, region), lambda question: [question(RegionPart(own)) for own in pieces])


def seek_model(case: Case, region: int) -> Asking[RegionModel]:
    """Work out a region's fields by questions to each `RegionPart`. A value that can leave its range is refused."""
    name, supports = case.regions[region].name, RegionSupports((yield RegionPart.contents))
    fields: dict[str, Field] = {}
    notes: list[str] = []
    for role in roles(case, region):
        value, sites = role.value, None
        if role.boundary is not None and role.boundary not in supports.boundaries:
            continue
        if isinstance(value, Expression) and not value.uses:
            fields[role.label] = yield from _certain(role, value, supports, name)
            continue
        whole = isinstance(value, RandomField) and value.whole
        if whole and role.use != "load" and role.boundary is None:
            sites = yield from supports.sites()
        support = yield from supports.on(role.boundary, gathered=whole)
        fields[role.label], found = yield from set_up(role, support, case, fields, sites)
        notes += [f"{value.place}: {note}" for note in found]
        for variable in field.variables if isinstance(field := fields[role.label], FormulaField) else ():
            notes += [f"variable {variable.name!r}: {note}" for note in truncation_notes(variable.marginal)]
    terms = terms_of(fields, "stiffness"), terms_of(fields, "load")
    return RegionModel(name, *terms, tuple(dict.fromkeys(notes)), fields, links_of(fields))


def _certain(role: Role, value: Expression, supports: RegionSupports, region: str) -> Asking[Field]:
    field = Field(value, supports.size, np.zeros((0, 0)), use=role.use)
    if not value.spatial and (not role.within or (value.constant and role.within.holds(np.array(value.constant)))):
        return field
    support = yield from supports.on(role.boundary)
    points = (yield from with_notable(support, field, None)) if value.spatial else support.points
    if role.label == COEFFICIENT:
        refuse_non_positive(field.at(points), points, f"region {region!r}: coefficient")
    elif role.within:
        examine(field, points, role.within)
    return replace(field, vanishes=role.use == "load" and value.spatial and not value(points, field.size).any())
