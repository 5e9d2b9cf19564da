"""Refusing a body that its supports do not hold, or hold only through material too soft for the arithmetic."""

from collections.abc import Sequence

from sepfeti.interface.gluing import Gluing
from sepfeti.interface.loose import loose_subdomains, softly_held
from sepfeti.interface.messages import Border
from sepfeti.interface.torn import tear
from sepfeti.problem.case.case import Case
from sepfeti.problem.errors import InputError

NAMES_SHOWN = 6
LARGEST_CONTRAST = 1e14  # beyond it the factorised matrices keep too little of the soft material to precondition
ELEMENT_SLACK = 3  # by which cells of other shapes and sizes may differ in stiffness at one coefficient


def glue(case: Case, borders: Sequence[Border], regions: Sequence[int]) -> Gluing:
    """Tie the subdomains together, and refuse them if they can still move. `regions` holds each one's region."""
    gluing = Gluing(borders)
    loose = loose_subdomains(*tear(gluing, borders))
    names = list(dict.fromkeys(repr(case.regions[regions[s]].name) for s in loose))
    if names:
        listed = ", ".join(names[:NAMES_SHOWN]) + (f" and {len(names) - NAMES_SHOWN} more" * (len(names) > NAMES_SHOWN))
        raise InputError(
            f"the body is not supported: nothing stops a rigid motion of region{'s' * (len(names) > 1)} {listed}, "
            "or of a piece there; prescribe values that hold it, and give parts that only touch a [[tie]]"
        )
    if len(stiff := softly_held(borders, ELEMENT_SLACK * LARGEST_CONTRAST)):
        raise InputError(
            f"region {case.regions[regions[stiff[0]]].name!r} is held only through material more than "
            f"{LARGEST_CONTRAST:.0e} times softer, a contrast beyond the arithmetic; lower its coefficient, "
            "for it is as good as rigid long before that"
        )
    return gluing
