"""A case's subdomains and random models, built in one process without solving anything."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sepfeti.interface.messages import Border
from sepfeti.launch.run.distribution import model_notes
from sepfeti.launch.run.methods.prospects import Prospects
from sepfeti.launch.run.methods.spread import led_inputs
from sepfeti.launch.run.supply import join
from sepfeti.problem.case.case import Case
from sepfeti.problem.mesh.mesh import Mesh
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.division import Pieces, divide
from sepfeti.problem.partition.joints.joints import Bond
from sepfeti.problem.partition.partition import Partition
from sepfeti.subdomain.fem.discretise import discretise
from sepfeti.subdomain.fem.loads import measure_forces
from sepfeti.subdomain.fem.modelling import model_region
from sepfeti.subdomain.given.joints import joint_words, require_rigid
from sepfeti.subdomain.given.region import given_model, given_problem, read_region
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.reduced.reach import reach
from sepfeti.subdomain.undivided.price import Shape, solve_price
from sepfeti.subdomain.worker import border


@dataclass(frozen=True, eq=False)
class Inventory:
    """`given` holds the problem of each region that comes as matrices. `mesh` is None if all do."""

    case: Case
    mesh: Mesh | None
    pieces: Sequence[Piece]
    models: list[RegionModel]
    unknowns: int
    shape: Shape
    notes: list[str]
    given: dict[int, LocalProblem]
    boundary_points: Sequence[np.ndarray] = ()  # of the nodes that each boundary selects
    joints: dict[int, str] = field(default_factory=dict)  # how each of those regions meets the mesh
    bonds: Sequence[Bond] = ()
    mesh_notes: Sequence[str] = ()  # those of the `notes` that dividing and joining gave
    in_pieces: bool = False  # whether a run will read a split file

    @property
    def borders(self) -> list[Border]:
        return [own for own, _, _ in self._assembled]

    @property
    def reaches(self) -> list[np.ndarray]:
        """For each subdomain, how strongly each of its inputs drives it."""
        return [own for _, own, _ in self._assembled]

    @cached_property
    def prospects(self) -> Prospects:
        region_of, price = [piece.region for piece in self.pieces], solve_price(self.unknowns, *self.shape)
        spread = max(own for _, _, own in self._assembled)
        return Prospects(self.case.solver, self.models, region_of, self.unknowns, price, spread)

    @cached_property
    def _assembled(self) -> list[tuple[Border, np.ndarray, float]]:
        """Each subdomain's border, reaches and spread. One is assembled at a time, so that a small machine will do."""
        found = []
        for piece in self.pieces:
            model = self.models[piece.region]
            problem = self.given.get(piece.region) or discretise(self.case, piece, model)
            found.append((border(problem), *reach(problem, model, led_inputs(model))))
        return found


def take_inventory(case: Case, in_pieces: bool = False) -> Inventory:
    """Read and divide the mesh and work out the fields, and read the matrices."""
    partition = divide(case) if case.mesh else None
    if partition:
        case = partition.case
        measure_forces(case, partition)
    mesh, components = (partition.mesh, partition.components) if partition else (None, None)
    systems = {g: read_region(case, g, components) for g, region in enumerate(case.regions) if region.matrices}
    pieces, unknowns, shape, body_notes, assembly = join(case, partition, {g: own.nodes for g, own in systems.items()})
    points = [partition.mesh.points[nodes] for nodes in partition.boundary_nodes] if partition else []
    joints = {g: joint_words(assembly, g) for g in systems} if partition and assembly else {}
    models = [
        model_region(case, g, Pieces(partition).of_region(g))
        if partition and g not in systems
        else given_model(case, g, systems[g])
        for g in range(len(case.regions))
    ]
    given = {own.region: given_problem(case, own, systems[own.region]) for own in pieces if own.region in systems}
    notes = list(dict.fromkeys([*body_notes, *model_notes(models, separated=False)]))
    more = points, joints, partition.joints.bonds if isinstance(partition, Partition) else (), body_notes, in_pieces
    found = Inventory(case, mesh, pieces, models, unknowns, shape, notes, given, *more)
    if assembly:
        require_rigid(assembly, found.borders)
    return found
