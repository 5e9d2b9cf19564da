"""A case's subdomains and random models, built in one process without solving anything."""

from collections.abc import Iterator
from dataclasses import dataclass

from sepfeti.interface.processes import Processes
from sepfeti.interface.team import Team
from sepfeti.launch.run.distribution import distribute
from sepfeti.launch.run.owner import Owner
from sepfeti.problem.case.case import Case
from sepfeti.problem.mesh.mesh import Mesh
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.partition import split
from sepfeti.subdomain.fem.discretise import discretise
from sepfeti.subdomain.fem.modelling import model_region
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.random.model import RegionModel


@dataclass(frozen=True, eq=False)
class Inventory:
    """`mesh` is None, and `given` holds each region's problem, if the regions come as matrices."""

    case: Case
    mesh: Mesh | None
    pieces: list[Piece]
    models: list[RegionModel]
    unknowns: int
    notes: list[str]
    given: list[LocalProblem]

    def problems(self) -> Iterator[LocalProblem]:
        """The subdomains' problems. Those on a mesh are built one at a time, so that a small machine can hold them."""
        if self.mesh is None:
            return iter(self.given)
        return (discretise(self.case, piece, self.models[piece.region]) for piece in self.pieces)


def take_inventory(case: Case) -> Inventory:
    """Read and divide the mesh and work out the fields, or read the matrices."""
    if case.mesh is None:
        alone = Processes(None)
        team = Team(alone, lambda index: Owner(case, index, alone), lambda error: error)
        layout = distribute(case, team)
        subdomains = layout.subdomains.fetch()
        pieces, problems = [own.piece for own in subdomains], [own.problem for own in subdomains]
        return Inventory(case, None, pieces, layout.models, layout.unknowns, layout.notes, problems)

    partition = split(case)
    models = [model_region(case, region, partition.region_piece(region)) for region in range(len(case.regions))]
    notes = list(dict.fromkeys([*partition.notes, *(note for model in models for note in model.notes)]))
    meshed = [partition.piece(subdomain) for subdomain in range(len(partition.regions))]
    return Inventory(case, partition.mesh, meshed, models, len(partition.mesh.points) * partition.components, notes, [])
