"""Giving each process its subdomains, on a mesh and as the user's matrices."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from sepfeti.coordinator.regions import Regions
from sepfeti.interface.gluing import Gluing
from sepfeti.interface.remote import Remote
from sepfeti.interface.team import Team
from sepfeti.launch.run.fingerprint import MESH
from sepfeti.launch.run.modelling import find_models
from sepfeti.launch.run.owner import Delivery, Outline, Owner, Subdomain
from sepfeti.launch.run.supply import Supply, from_boxes, from_split, from_whole_mesh
from sepfeti.launch.run.support import glue
from sepfeti.problem.case.case import Case
from sepfeti.problem.partition.boxes.plan import plan_boxes
from sepfeti.solution.files.split_mesh import find_split
from sepfeti.subdomain.fem.loads import has_forces, spread_areas
from sepfeti.subdomain.fem.probes import unreached
from sepfeti.subdomain.given.joints import require_rigid
from sepfeti.subdomain.random.field_setup import concerns_terms
from sepfeti.subdomain.random.losses import field_notes
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.random.wiring import Wiring
from sepfeti.subdomain.undivided.price import Shape, SolvePrice, solve_price


@dataclass(frozen=True)
class Layout:
    """What process 0 keeps of the body once the pieces are out."""

    case: Case
    owners: Remote[Owner]
    subdomains: Remote[Subdomain]
    region_of: list[int]
    models: list[RegionModel]
    unknowns: int
    shape: Shape
    fingerprint: dict[str, str]
    notes: list[str]

    @property
    def separated_notes(self) -> list[str]:
        """The notes that hold for the separated method only, which `notes` leaves out."""
        return model_notes(self.models, separated=True)

    @cached_property
    def outlines(self) -> list[Outline]:
        return self.subdomains.ask(Subdomain.outline)

    @cached_property
    def gluing(self) -> Gluing:
        """Refuses a body that its supports do not hold."""
        return glue(self.case, [outline.border for outline in self.outlines], self.region_of)

    @cached_property
    def regions(self) -> Regions:
        return Regions(self.region_of, [len(model.own_families) for model in self.models])

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(self.models)

    @property
    def posts(self) -> Remote[Owner]:
        """Every process, whether or not it owns a subdomain."""
        return Remote(self.owners.team, self.owners.team.posts)

    @property
    def price(self) -> SolvePrice:
        """Of a solve of the undivided body."""
        return solve_price(self.unknowns, *self.shape)


def distribute(case: Case, team: Team, stored: Mapping[str, str] | None = None) -> Layout:
    """Deal out the subdomains, and have their owners build their local problems.

    A `stored` fingerprint with a digest of the mesh is of a run that had the mesh whole, and is divided as that was.
    """
    plan = None if stored and MESH in stored else plan_boxes(case)
    if plan:
        return _set_up(from_boxes(case, team, plan))
    found, notes = find_split(case)
    supply = from_split(case, team, found) if found else from_whole_mesh(case, team)
    return _set_up(replace(supply, notes=notes + supply.notes))


def model_notes(models: list[RegionModel], separated: bool) -> list[str]:
    """The regions' notes, each once: those for the `separated` method only, or else those for any."""
    notes = list(dict.fromkeys(note for model in models for note in model.notes if concerns_terms(note) == separated))
    return notes if separated else notes + field_notes(models)


def _set_up(supply: Supply) -> Layout:
    """From the pieces to the local problems."""
    case, deliveries, region_of, marks = supply.case, supply.deliveries, supply.region_of, dict(supply.fingerprint)
    areas = spread_areas(case, deliveries.total(Delivery.areas)) if has_forces(case) else {}
    if not supply.assembly and any(own.point or own.integral for own in case.quantities):
        for quantity, reached in zip(case.quantities, deliveries.total(Delivery.reached)):
            if (quantity.point or quantity.integral) and not reached:
                raise unreached(quantity)
    models, own_models = find_models(deliveries, region_of)
    subdomains = deliveries.keep(Delivery.discretise, own_models.here, areas)
    given = [s for s, region in enumerate(region_of) if case.regions[region].matrices]
    for s, digest in zip(given, subdomains.among(given).ask(Subdomain.digest)):
        marks[f"the matrices of region {case.regions[region_of[s]].name!r}"] = digest
    if supply.assembly and case.mesh:
        require_rigid(supply.assembly, [outline.border for outline in subdomains.ask(Subdomain.outline)])
    notes = list(dict.fromkeys([*supply.notes, *model_notes(models, separated=False)]))
    owners: Remote[Owner] = Remote(deliveries.team, deliveries.subdomains)
    return Layout(case, owners, subdomains, region_of, models, supply.unknowns, supply.shape, marks, notes)
