"""A subdomain's life on the process that owns it: from its piece of the mesh to its share of the result."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sepfeti.interface.messages import Border
from sepfeti.interface.processes import Processes
from sepfeti.launch.run import meter
from sepfeti.problem.case.case import Case
from sepfeti.problem.mesh.piece import Piece
from sepfeti.solution.data.records import RegionRecord, SubdomainRecord
from sepfeti.solution.files import storage
from sepfeti.subdomain.fem.discretise import discretise
from sepfeti.subdomain.fem.modelling import model_region
from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.separated.factors import Factors
from sepfeti.subdomain.worker import Worker, border


class Member:
    """Builds a subdomain's `Worker`, and passes the coordinator's calls on to it."""

    def __init__(self, case: Case, index: int, processes: Processes) -> None:
        self._case, self._index, self._processes = case, index, processes

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._worker, name)

    def receive(self, piece: Piece, whole: Piece | None) -> RegionModel | None:
        """Take the subdomain's `piece`. A region's first part gets the `whole` region, and returns its model."""
        self._piece = piece
        return None if whole is None else model_region(self._case, piece.region, whole)

    def discretise(self, model: RegionModel) -> None:
        self._model, self._problem = model, discretise(self._case, self._piece, model)

    def load_matrices(self) -> tuple[RegionModel, Piece, str]:
        """Build a region that is given as matrices. Returns its model, its numbering and a digest of its data."""
        from sepfeti.subdomain.given import region as given

        self._model, self._problem, self._piece = given.load_region(self._case, self._index)
        return self._model, self._piece, given.digest(self._problem)

    def renumber(self, piece: Piece) -> None:
        """Take the numbering that the regions given as matrices have in common."""
        self._piece, components = piece, piece.components
        dofs = (components * piece.nodes[:, None] + np.arange(components)).ravel()
        self._problem = replace(self._problem, dofs=dofs, shared=np.repeat(piece.shared, components))

    def describe(self) -> tuple[Border, int, bool]:
        """The subdomain's border, its number of unknowns, and whether it has prescribed values other than zero."""
        problem = self._problem
        return border(problem), len(problem.dofs), bool(problem.values[problem.fixed].any())

    def factorise(self, stations: int) -> str:
        self._worker = Worker(self._problem, self._model, self._piece.region, self._case.solver.backend, stations)
        return self._worker.mean.backend

    def restore_factors(self, anchored: bool, indices: np.ndarray, coefficients: np.ndarray) -> None:
        """Start from stored factors, cut or padded to the degree if that is fixed."""
        degree = self._case.solver.degree
        if degree is not None:
            wanted = chaos.total_degree(indices.shape[1], degree)
            rows = chaos.find(chaos.keys(indices), chaos.keys(wanted))
            indices, coefficients = wanted, np.where(rows[:, None] >= 0, coefficients[rows], 0)
            coefficients[0, ~coefficients.any(axis=0)] = 1
        self._worker.factors = Factors(
            self._model, indices, coefficients / np.linalg.norm(coefficients, axis=0), anchored
        )

    def restore_basis(self, path: Path) -> tuple[np.ndarray, int]:
        """Read this subdomain's basis and coordinates from a checkpoint. Returns what `Worker.enrich` does."""
        record, worker = storage.read_subdomain(path, self._index), self._worker
        stiffness = worker.basis.restore(np.array(record.basis), int(record.restart["modes"][0]))
        worker.spatial.coordinates = np.array(record.coordinates)
        return stiffness, len(worker.basis)

    def usage(self) -> dict[str, float]:
        return meter.usage(self._processes)

    def region_record(self) -> RegionRecord:
        return RegionRecord(self._model, self._worker.factors.indices, self._worker.factors.coefficients)

    def record(self, checkpoint: bool) -> SubdomainRecord:
        worker = self._worker
        basis, coordinates, boundary = worker.basis.vectors, worker.spatial.coordinates, worker.mean.boundary
        if checkpoint:
            restart = {"modes": np.array([worker.basis.modes.stop - 1])}
            forces = np.zeros((len(boundary), coordinates.shape[1]))
            return SubdomainRecord(self._piece, basis, coordinates, boundary, forces, restart)
        if coordinates.shape[1] < len(coordinates):
            basis, coordinates = basis @ coordinates, np.eye(coordinates.shape[1])
        return SubdomainRecord(self._piece, basis, coordinates, boundary, worker.forces)
