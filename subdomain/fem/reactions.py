"""The reactions that a run can sample on its way, as weights on the forces K u - f of the fixed unknowns."""

import numpy as np

from sepfeti.problem.case.case import Case
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.reactions import linear_reactions


def reaction_names(case: Case) -> list[str]:
    """The r reactions that `support_weights` serves, in order: all but the magnitudes."""
    return [quantity.name for quantity in linear_reactions(case)]


def support_weights(case: Case, piece: Piece) -> np.ndarray:
    """(unknowns, r) for a piece from the partition. Subdomains agree on a shared unknown.

    Facets that are not fixed get no weight, so this is the supports' part alone. Where a reaction's facets also carry
    a load or convection, the result adds that itself and does not use what the run measured.
    """
    return np.zeros((piece.fixed.size, len(reaction_names(case)))) if piece.reactions is None else piece.reactions
