"""How the owners come by their pieces. Each way is a function that deals the subdomains and gives a `Supply`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from sepfeti.interface.remote import NUMBER, Remote, each
from sepfeti.interface.team import Team, deal
from sepfeti.launch.run.fingerprint import fingerprint
from sepfeti.launch.run.owner import Delivery, Owner
from sepfeti.problem.case.case import Case
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.boxes.excerpt import BoxPartition
from sepfeti.problem.partition.boxes.plan import BoxPlan
from sepfeti.problem.partition.boxes.search import OwnBox
from sepfeti.problem.partition.division import Pieces
from sepfeti.problem.partition.partition import Partition, split
from sepfeti.problem.partition.planes import embodied
from sepfeti.problem.readers.matrices.system import Nodes, System
from sepfeti.solution.data.body import Body
from sepfeti.solution.files.parcels import Ticket
from sepfeti.solution.files.split import read_piece, read_tickets
from sepfeti.solution.files.split_mesh import SplitMesh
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


def from_split(case: Case, team: Team, found: SplitMesh) -> Supply:
    """The owners read their pieces. Process 0 reads for any that cannot, as where the file is out of its sight."""
    summary, done, tickets = found.summary, found.completed(), read_tickets(found.path)
    team.owners = deal(summary["sizes"], team.processes.count)
    owners: Remote[Owner] = Remote(team, range(len(team)))
    slots = owners.make(_Slot, found.path, each(tickets), NUMBER)
    for s in (s for s, filled in enumerate(slots.ask(_Slot.is_filled)) if not filled):
        slots.among([s]).ask(_Slot.fill, read_piece(found.path, tickets[s], s))
    deliveries = slots.keep(_Slot.delivery, owners.here, _completion(case, done))
    shape, marks = Shape(*summary["shape"]), fingerprint(done, None) | summary["digests"]
    return Supply(done, deliveries, summary["regions"], summary["unknowns"], shape, marks, found.notes)


class _Slot:
    """Holds a subdomain's piece of a split file, if its owner can read it."""

    def __init__(self, path: Path, ticket: Ticket, index: int) -> None:
        self._piece: Piece | None = None
        with suppress(InputError):
            self._piece = read_piece(path, ticket, index)

    def is_filled(self) -> bool:
        return self._piece is not None

    def fill(self, piece: Piece) -> None:
        self._piece = piece

    def delivery(self, owner: Owner, completed: Case | None) -> Delivery:
        assert self._piece is not None
        return owner.receive(embodied(self._piece, completed or owner.case), completed, None)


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
    systems, nodes = None, {}
    if given:
        systems = owners.keep(
            Owner.read_matrices, each(region_of), completed, partition.components if partition else None
        )
        outlines = cast(Remote[System], systems).among(given).ask(System.outline)
        nodes = {region_of[s]: own for s, own in zip(given, outlines)}
    body, marks = join(case, partition, nodes), fingerprint(case, partition.mesh if partition else None)
    deliveries = owners.keep(Owner.receive, each(body.pieces), completed, None if systems is None else systems.here)
    return Supply(case, deliveries, region_of, body.unknowns, body.shape, marks, body.notes, body.assembly)


class JoinedBody(NamedTuple):
    """All the pieces, in one process."""

    pieces: Sequence[Piece]
    unknowns: int
    shape: Shape
    notes: list[str]
    assembly: Assembly | None = None  # if some regions are given as matrices


def join(case: Case, partition: Partition | BoxPartition | None, given: dict[int, Nodes]) -> JoinedBody:
    """The body of a divided mesh and of the regions that are `given` as matrices, either of which may be missing."""
    if partition and not given:
        pieces: Sequence[Piece] = Pieces(partition) if isinstance(partition, BoxPartition) else list(Pieces(partition))
        unknowns = partition.mesh.counts[0] * partition.components
        return JoinedBody(pieces, unknowns, mesh_shape(case, partition), list(partition.notes))
    assert not isinstance(partition, BoxPartition)
    assembly = Assembly(case, given, partition)
    pieces = list(assembly.pieces())
    _refuse_quantities(case, pieces)
    dim = 3 if pieces[0].points.shape[1] in (0, 3) else 2
    shape = mesh_shape(case, partition) if partition else Shape(dim, assembly.components)
    notes = [*(partition.notes if partition else ()), *joint_notes(assembly)]
    return JoinedBody(pieces, assembly.size * assembly.components, shape, notes, assembly)


def mesh_shape(case: Case, partition: Partition | BoxPartition) -> Shape:
    extents, order = np.ptp(partition.mesh.bounds, axis=0), case.mesh.order or 1 if case.mesh else 1
    return Shape(len(extents), partition.components, order, float(extents.max() / np.exp(np.log(extents).mean())))


def _completion(case: Case, completed: Case) -> Case | None:
    """What the owners have to be sent, who have the `case` already."""
    return None if completed is case else completed


def _refuse_quantities(case: Case, pieces: list[Piece]) -> None:
    """Matrices have values at their nodes, and nothing else."""
    if case.quantities:
        from sepfeti.solution.quantities.reduction import reduction_of

        body = Body(pieces)
        for quantity in case.quantities:
            if quantity.point or quantity.integral:
                reduction_of(case, quantity, body)
