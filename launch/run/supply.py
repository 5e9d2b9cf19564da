"""How the owners come by their pieces. Each way is a function that deals the subdomains and gives a `Supply`."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from sepfeti.interface.remote import Remote, each
from sepfeti.interface.team import Team, deal
from sepfeti.launch.run.fingerprint import fingerprint
from sepfeti.launch.run.owner import Delivery, Owner
from sepfeti.problem.case.case import Case
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.boxes.excerpt import BoxPartition
from sepfeti.problem.partition.boxes.plan import BoxPlan
from sepfeti.problem.partition.boxes.search import OwnBox
from sepfeti.problem.partition.partition import Partition, split
from sepfeti.problem.readers.matrices.system import System
from sepfeti.solution.data.body import Body
from sepfeti.subdomain.given.joining import Assembly, subdomain_regions
from sepfeti.subdomain.given.joints import joint_notes
from sepfeti.subdomain.undivided.price import Shape


@dataclass(frozen=True)
class Supply:
    """A body whose pieces are with their owners, and what process 0 knows of it. `case` is the completed one.

    The pieces of a region in several parts have their `ranks`. Their `areas` are found later.
    """

    case: Case
    deliveries: Remote[Delivery]
    region_of: list[int]
    unknowns: int
    shape: Shape
    fingerprint: dict[str, str]
    notes: list[str]
    assembly: Assembly | None = None  # if some regions are given as matrices


def from_boxes(case: Case, team: Team, plan: BoxPlan) -> Supply:
    """The owners mesh their boxes. Process 0 judges the boundaries, on the cells that the owners find along them."""
    team.owners = deal(plan.sizes, team.processes.count)
    owners: Remote[Owner] = Remote(team, range(len(team)))
    boxes = owners.keep(Owner.box, plan)
    partition = BoxPartition(
        case,
        plan,
        boxes.ask(OwnBox.findings),
        lambda some, which: boxes.among(some).ask(OwnBox.matching_squares, which),
    )
    pieces = boxes.keep(OwnBox.piece, each(partition.trimmings))
    deliveries = owners.keep(Owner.receive, pieces.here, _completion(case, partition.case), None)
    shape, marks = mesh_shape(case, partition), fingerprint(case, None)
    return Supply(
        partition.case, deliveries, list(partition.regions), partition.unknowns, shape, marks, partition.notes
    )


def from_whole_mesh(case: Case, team: Team) -> Supply:
    """Process 0 reads or makes the mesh, if there is one, and sends its pieces. Matrices are read by their owners."""
    partition = split(case) if case.mesh else None
    completed = _completion(case, partition.case) if partition else None
    case = completed or case
    region_of = subdomain_regions(case, partition)
    given = [s for s, region in enumerate(region_of) if case.regions[region].matrices]
    # The size of matrices is not known before their owner reads them.
    sizes, usual = iter(partition.sizes if partition else ()), max(partition.sizes) if partition else 1
    team.owners = deal([usual if case.regions[g].matrices else next(sizes) for g in region_of], team.processes.count)
    owners: Remote[Owner] = Remote(team, range(len(team)))
    marks, notes = fingerprint(case, partition.mesh if partition else None), list(partition.notes if partition else ())
    if partition and not given:
        deliveries = owners.keep(Owner.receive, each(map(partition.piece, range(len(team)))), completed, None)
        unknowns = len(partition.mesh.points) * partition.components
        return Supply(case, deliveries, region_of, unknowns, mesh_shape(case, partition), marks, notes)

    systems = owners.keep(Owner.read_matrices, each(region_of), completed, partition.components if partition else None)
    outlines = cast(Remote[System], systems).among(given).ask(System.outline)
    assembly = Assembly(case, {region_of[s]: own for s, own in zip(given, outlines)}, partition)
    pieces = list(assembly.pieces())
    refuse_quantities(case, pieces)
    deliveries = owners.keep(Owner.receive, each(pieces), completed, systems.here)
    unknowns, shape = assembly.size * assembly.components, body_shape(case, partition, pieces[0])
    return Supply(case, deliveries, region_of, unknowns, shape, marks, [*notes, *joint_notes(assembly)], assembly)


def mesh_shape(case: Case, partition: Partition | BoxPartition) -> Shape:
    extents, order = np.ptp(partition.mesh.bounds, axis=0), case.mesh.order or 1 if case.mesh else 1
    return Shape(len(extents), partition.components, order, float(extents.max() / np.exp(np.log(extents).mean())))


def _completion(case: Case, completed: Case) -> Case | None:
    """What the owners have to be sent, who have the `case` already."""
    return None if completed is case else completed


def body_shape(case: Case, partition: Partition | None, piece: Piece) -> Shape:
    """With regions given as matrices. `piece` is any subdomain's."""
    return (
        mesh_shape(case, partition)
        if partition
        else Shape(3 if piece.points.shape[1] in (0, 3) else 2, piece.components)
    )


def refuse_quantities(case: Case, pieces: list[Piece]) -> None:
    """Matrices have values at their nodes, and nothing else."""
    if case.quantities:
        from sepfeti.solution.quantities.reduction import reduction_of

        body = Body(pieces)
        for quantity in case.quantities:
            if quantity.point or quantity.integral:
                reduction_of(case, quantity, body)
