"""A subdomain on the process that owns it, from its piece of the mesh to its factor. Each stage makes the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sepfeti.coordinator.sampled.reduced import BasesRung, ReducedModel, Solver
from sepfeti.interface.messages import Border, SpatialFactors
from sepfeti.interface.points import Columns, Design
from sepfeti.interface.processes import Processes
from sepfeti.interface.roles import ControlledRungRole, PartRole, ReplicaRole
from sepfeti.launch.run import meter
from sepfeti.launch.run.fingerprint import piece_digest
from sepfeti.launch.run.recorder import Recorder
from sepfeti.problem.case.case import Case
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.boxes.plan import BoxPlan
from sepfeti.problem.partition.boxes.search import OwnBox
from sepfeti.problem.readers.matrices.system import System
from sepfeti.solution.files import storage
from sepfeti.subdomain.fem.discretise import discretise
from sepfeti.subdomain.fem.loads import force_areas
from sepfeti.subdomain.fem.probes import reaches
from sepfeti.subdomain.given.region import digest, given_problem, read_region
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.reduced.reach import reach
from sepfeti.subdomain.worker import Worker, border


class Outline(NamedTuple):
    """What process 0 needs to know of a subdomain."""

    border: Border
    size: int  # its number of unknowns
    prescribed: bool  # whether it has prescribed values other than zero
    contrast: float  # inside it


@dataclass(frozen=True, eq=False)
class Subdomain:
    """A piece with its region's model and its linear system."""

    case: Case
    piece: Piece
    model: RegionModel
    problem: LocalProblem

    def outline(self) -> Outline:
        problem = self.problem
        return Outline(
            border(problem), len(problem.dofs), bool(problem.values[problem.fixed].any()), problem.contrast()
        )

    def recorder(self) -> Recorder:
        return Recorder(self.piece, self.model, np.flatnonzero(self.problem.shared & ~self.problem.fixed))

    def is_stored_in(self, path: Path) -> bool:
        return piece_digest(self.piece) == piece_digest(storage.read_subdomain(path, self.piece.index).piece)

    def reach(self, columns: np.ndarray) -> tuple[np.ndarray, float]:
        return reach(self.problem, self.model, columns)

    def contents(self) -> tuple[LocalProblem, np.ndarray]:
        """The linear system, and the weights of the case's reactions on it."""
        from sepfeti.subdomain.fem.reactions import support_weights

        return self.problem, support_weights(self.case, self.piece)

    def digest(self) -> str:
        """Of a region given as matrices."""
        return digest(self.problem, self.piece.node_ids)

    def factorise(self, sampled_nodes: int, stored: SpatialFactors | None, exact_rigid: bool) -> Worker:
        problem = self.problem.with_rigid() if exact_rigid else self.problem
        return Worker(problem, self.model, self.piece.region, self.case.solver.backend, sampled_nodes, stored)


@dataclass(frozen=True, eq=False)
class Delivery:
    """A piece of the mesh that has reached its owner, or that of the `system` which the owner has read."""

    case: Case
    piece: Piece
    system: System | None = None

    def reached(self) -> np.ndarray:
        """For each of the case's quantities, whether the piece holds its point or some of its weight."""
        return np.array([reaches(quantity, self.piece) for quantity in self.case.quantities])

    def areas(self) -> np.ndarray:
        return force_areas(self.case, self.piece)

    def discretise(self, model: RegionModel, areas: dict[int, float]) -> Subdomain:
        case, piece = self.case, replace(self.piece, areas=areas)
        problem = given_problem(case, piece, self.system) if self.system else discretise(case, piece, model)
        return Subdomain(case, piece, model, problem)


@dataclass(frozen=True, eq=False)
class Owner:
    """The process's side of subdomain number `index`, or with one of the team's posts the process itself."""

    case: Case
    index: int
    processes: Processes

    def read_matrices(self, region: int, completed: Case | None, components: int | None) -> System | None:
        case = completed or self.case
        return read_region(case, region, components) if case.regions[region].matrices else None

    def box(self, plan: BoxPlan) -> OwnBox:
        return OwnBox(self.case, plan, self.index)

    def receive(self, piece: Piece, completed: Case | None, system: System | None) -> Delivery:
        """`completed` is the case, if the mesh file has added to it."""
        return Delivery(replace(completed, solver=self.case.solver) if completed else self.case, piece, system)

    def read_checkpoint(self, path: Path) -> SpatialFactors:
        record = storage.read_subdomain(path, self.index)
        return SpatialFactors(np.array(record.basis), np.array(record.coordinates), int(record.restart["modes"][0]))

    def read_restart(self, path: Path) -> dict[str, np.ndarray]:
        return {name: np.array(array) for name, array in storage.read_subdomain(path, self.index).restart.items()}

    def read_array(self, path: Path, name: str) -> np.ndarray:
        return self.read_restart(path)[name]

    def replica(
        self, contents: list[tuple[LocalProblem, np.ndarray]], region_of: list[int], models: list[RegionModel]
    ) -> ReplicaRole:
        """The whole body, from every subdomain's `contents`."""
        from sepfeti.subdomain.undivided.body import Undivided
        from sepfeti.subdomain.undivided.replica import Replica

        problems, supports = zip(*contents)
        return Replica(Undivided(problems, region_of, models, self.case.solver.backend, supports))

    def bases_rung(
        self,
        parts: list[PartRole],
        numbers: list[np.ndarray],
        columns: Sequence[Columns],
        solver: Solver,
        design: Design,
        stream: int,
        controlled: bool,
    ) -> ControlledRungRole:
        """A copy of the rung of the local bases, which this process samples alone."""
        model = ReducedModel.alone(parts, numbers, columns, solver)
        return BasesRung(model, design, stream, controlled)

    def usage(self) -> dict[str, float]:
        return meter.usage(self.processes)
