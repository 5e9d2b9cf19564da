"""A case's boundaries and quantities on a mesh: what they hold, load and weigh, with the notes and the refusals."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sepfeti.problem.case.case import Case
from sepfeti.problem.case.variable_table import per_cent_notes
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.mesh import Mesh
from sepfeti.problem.mesh.reference import REFERENCE_CELLS
from sepfeti.problem.partition.dealing import Dealt, deal_facets, share_spanning
from sepfeti.problem.partition.facets import select_boundary
from sepfeti.problem.partition.losses import loss_notes
from sepfeti.problem.partition.places import select_place
from sepfeti.problem.partition.planes import axis_notes, facet_depths, hold_axis
from sepfeti.problem.partition.plates import Plates
from sepfeti.problem.partition.reactions import (
    components_of,
    is_support,
    linear_reactions,
    select_reaction,
    support_shares,
)
from sepfeti.problem.partition.regions import extent_of
from sepfeti.problem.partition.supports import prescribe, require_support
from sepfeti.problem.text import position


class Applied(NamedTuple):
    """The conditions on some nodes, as a `Piece` with those nodes has them."""

    fixed: np.ndarray
    values: np.ndarray
    facets: dict[int, dict[str, np.ndarray]]
    plates: np.ndarray | None
    reactions: np.ndarray | None


class Conditions:
    """`regions` holds each cell's region number. `size` and `written` are as for `select_boundary`."""

    def __init__(
        self, case: Case, mesh: Mesh, regions: np.ndarray, size: float, written: int, notes: list[str]
    ) -> None:
        self._case, self._mesh, self._size, self._notes = case, mesh, size, notes
        self.selections = selections = [select_boundary(own, mesh, size, written, notes) for own in case.boundaries]
        components = component_count(case, mesh.dim)
        self._fixed, self._values, driven = prescribe(case, selections, mesh, components, size, notes)
        if case.revolved:
            hold_axis(mesh, self._fixed, self._values, size, notes)
            notes += axis_notes(case, selections, mesh, size)
        driven &= ~self._fixed
        self._plates = Plates(case, selections, mesh, self._fixed, self._values, driven)
        self._held = self._fixed | driven
        notes += loss_notes(case.boundaries, selections, mesh, self._held, size)
        self._reactions = self._weigh_reactions(regions, written)
        for quantity in (own for own in case.quantities if own.take not in (None, "reaction")):
            select_place(case, quantity, mesh, regions, size, written)  # It refuses an average or such of nothing.
        self._facets: Dealt = []

    @property
    def taken(self) -> np.ndarray:
        """(nodes, components) the unknowns that are prescribed or in a plate."""
        return self._held | self._plates.members(self._held.shape)

    def deal(
        self, owner: np.ndarray, nodes: Sequence[np.ndarray], reached: Sequence[np.ndarray], regions: Sequence[int]
    ) -> Case:
        """Share them among subdomains in these `regions`, as `deal_facets` does. Returns the completed case."""
        self._plates.divide(reached)
        self._facets = deal_facets(self._case, self.selections, owner, nodes, reached)
        return share_spanning(self._case, self._facets, regions, self._notes)

    def require_support(self, regions: list[np.ndarray], joined: list[np.ndarray]) -> None:
        """As the function of that name."""
        leaders = self._plates.leaders
        require_support(self._case, self.selections, self._mesh, self._held, leaders, self._size, regions, joined)

    def applied(self, subdomains: Sequence[int], nodes: np.ndarray, local: np.ndarray) -> Applied:
        """Those that were dealt to some subdomains, whose `nodes` have the numbers `local[nodes]` there."""
        facets: dict[int, dict[str, np.ndarray]] = {}
        for index, kind in sorted({key for subdomain in subdomains for key in self._facets[subdomain]}):
            blocks = [self._facets[s][index, kind] for s in subdomains if (index, kind) in self._facets[s]]
            block = np.concatenate(blocks)
            facets.setdefault(index, {})[kind] = local[np.unique(block, axis=0) if kind == "vertex" else block]
        fixed, values = self._fixed.take(nodes, axis=0), self._values.take(nodes, axis=0)
        reactions = self._reactions[nodes].reshape(fixed.size, -1) if self._reactions.size else None
        return Applied(fixed, values, facets, self._plates.of_piece(nodes), reactions)

    def _weigh_reactions(self, regions: np.ndarray, written: int) -> np.ndarray:
        """(nodes, components, r) for the linear reactions. Any reaction that selects nothing is refused."""
        case, mesh = self._case, self._mesh
        reactions = [own for own in case.quantities if own.take == "reaction"]
        chosen = {own.name: select_reaction(own, mesh, self._size, written) for own in reactions}
        supports = [pair for pair in zip(case.boundaries, self.selections) if is_support(pair[0])]
        linear, depths = linear_reactions(case), partial(facet_depths, case, mesh, regions, self._size)
        weights = np.zeros((*self._fixed.shape, len(linear)))
        for number, quantity in enumerate(linear):
            [component] = components_of(quantity, self._fixed.shape[1])
            weights[:, component, number] = support_shares(mesh, chosen[quantity.name], supports, component, depths)
        return weights * self._fixed[:, :, None]


def component_count(case: Case, dim: int) -> int:
    """The unknowns of one node."""
    return dim if case.physics is not None and case.physics.kind == "elasticity" else 1


def case_notes(case: Case, dim: int) -> list[str]:
    """Those that need nothing of the mesh but its dimension."""
    assumed = component_count(case, dim) == 2 and "plane" not in case.table["physics"]
    return [*per_cent_notes(case), *["[physics] has no 'plane', so plane strain is assumed"] * assumed]


def check_points(case: Case, mesh: Mesh) -> None:
    """Refuse a quantity's point that is outside the mesh's bounds."""
    # A curved cell can bulge a little beyond its nodes.
    curved = (
        any(REFERENCE_CELLS[kind].linear != kind for kind in mesh.cells) and case.mesh is not None and case.mesh.file
    )
    margin = (1e-2 if curved else 1e-6) * np.ptp(mesh.bounds, axis=0).max() + mesh.rounding
    for quantity in case.quantities:
        if quantity.point and np.abs(np.clip(quantity.point, *mesh.bounds) - quantity.point).max() > margin:
            cause = f"the point {position(quantity.point)} is outside the mesh"
            raise InputError(f"quantity {quantity.name!r}: {cause}; {extent_of(mesh)}")
