"""Sources and boundary loads."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse

from sepfeti.problem.case.case import Case
from sepfeti.problem.case.expression import Expression
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.boxes.excerpt import BoxPartition
from sepfeti.problem.partition.partition import Partition
from sepfeti.subdomain.fem.foundation import certain_foundation
from sepfeti.subdomain.fem.geometry import Quadrature, cell_batches, facet_batches, sum_rows, unknowns_of
from sepfeti.subdomain.fem.material import thermal_forces
from sepfeti.subdomain.random.elastic_roles import THERMAL
from sepfeti.subdomain.random.model import RegionModel, Role, roles
from sepfeti.subdomain.random.values import FieldValues


class Load:
    """A piece's load, summed batch by batch: the mean (n,) and one column for each load term (n, J)."""

    def __init__(self, case: Case, piece: Piece, model: RegionModel) -> None:
        self.case, self.piece, self.model = case, piece, model
        self.mean = np.zeros(piece.fixed.size)
        self.modes = np.zeros((piece.fixed.size, len(model.load_terms)))
        prescribing = {number for number, boundary in enumerate(case.boundaries) if boundary.kind == "value"}
        self.roles = [own for own in roles(case, piece.region) if own.use == "load" and own.boundary not in prescribing]

    def add(self, batch: Quadrature, boundary: int | None = None) -> None:
        """Add the source on a batch of cells, or a boundary's load on a batch of its facets."""
        for role in self.roles:
            if role.boundary != boundary or (isinstance(role.value, Expression) and role.value.constant == 0):
                continue
            field = self.model.fields[role.label]
            values = field.at(batch.points)
            densities = np.column_stack([values.mean, field.term_weights(values)])
            for unknowns, forces in self._forces(batch, role, densities):
                np.add.at(self.mean, unknowns, forces[:, 0])
                if len(field.basis):
                    touched, targets = np.unique(unknowns, return_inverse=True)
                    self.modes[touched, self.model.term_columns(role.label)] += sum_rows(forces[:, 1:], targets)

    def _forces(self, batch: Quadrature, role: Role, densities: np.ndarray) -> Iterable[tuple[np.ndarray, np.ndarray]]:
        """Unknowns (r,), and the forces (r, m) on them of m `densities` (c q, m) of a load."""
        if role.label == THERMAL:
            unit = thermal_forces(self.case, self.piece, batch)
            forces = unit.transpose(0, 2, 1) @ densities.reshape(*unit.shape[:2], -1)
            yield unknowns_of(batch.nodes, self.piece.components).ravel(), forces.reshape(-1, densities.shape[1])
            return
        for component, factor in self._directions(batch, role.boundary, role.component):
            forces = batch.integrate(densities * factor).reshape(batch.nodes.size, -1)
            yield batch.nodes.ravel() * self.piece.components + component, forces

    def deviations(self, xi: np.ndarray) -> np.ndarray:
        """The exact load less its mean, (n, k), at the region's inputs (k, d)."""
        result = np.zeros((len(self.mean), len(xi)))
        for columns, values, integration in self._random:
            densities = values.evaluate(xi[:, columns])
            densities -= values.mean[:, None]
            result += integration @ densities
        return result

    def summed_deviations(self, sums: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """`sums` (r, n) @ `deviations`, without the work on all n unknowns."""
        result = np.zeros((len(sums), len(xi)))
        for columns, values, integration in self._random:
            result += (sums @ integration) @ (values.evaluate(xi[:, columns]) - values.mean[:, None])
        return result

    @cached_property
    def _random(self) -> list[tuple[slice, FieldValues, sparse.csr_matrix]]:
        """For each random load on this piece: its inputs, its values at q points, and what integrates them, (n, q)."""
        found = []
        for role in self.roles:
            field = self.model.fields.get(role.label)
            if field is None or not field.inputs:
                continue
            batches = cell_batches(self.piece) if role.boundary is None else facet_batches(self.piece, role.boundary)
            if parts := [(batch.points, self.integration(batch, role)) for batch in batches]:
                points, matrices = zip(*parts)
                values = field.at(np.concatenate(points))
                found.append((self.model.input_columns(role.label), values, sparse.hstack(matrices, format="csr")))
        return found

    def integration(self, batch: Quadrature, role: Role) -> sparse.csc_matrix:
        """What takes a load's values at a batch's points to nodal forces."""
        nodes = np.repeat(batch.nodes.astype(np.int64), len(batch.rule.weights), axis=0)
        if role.label == THERMAL:
            entries, rows = thermal_forces(self.case, self.piece, batch), unknowns_of(nodes, self.piece.components)
        else:
            shapes = np.tile(batch.rule.values, (len(batch.nodes), 1)) * batch.weights[:, None]
            directions = list(self._directions(batch, role.boundary, role.component))
            entries = np.hstack([shapes * factor for _, factor in directions])
            rows = np.hstack([nodes * self.piece.components + component for component, _ in directions])
        starts = np.arange(len(rows) + 1) * rows.shape[1]
        return sparse.csc_matrix((entries.ravel(), rows.ravel(), starts), shape=(len(self.mean), len(rows)))

    def _directions(
        self, batch: Quadrature, number: int | None, component: int
    ) -> Iterable[tuple[int, np.ndarray | float]]:
        """The components on which a value acts, each with its factor at the points."""
        boundary = None if number is None else self.case.boundaries[number]
        if boundary is not None and boundary.kind == "pressure":
            return enumerate(-batch.normals().T[:, :, None])
        if boundary is not None and boundary.kind == "convection":
            film = boundary.values[0]  # If it is random, the value is already its product with the ambient one.
            if isinstance(film, Expression) and not film.uses:
                return [(0, certain_foundation(boundary, film, batch, self.piece.size)[:, None])]
        if number is not None and boundary is not None and boundary.kind == "force":
            return [(component, 1 / self.piece.areas[number])]
        return [(component, 1.0)]


def has_forces(case: Case) -> bool:
    return any(boundary.kind == "force" for boundary in case.boundaries)


def force_areas(case: Case, piece: Piece) -> np.ndarray:
    """For each boundary with a total force, the piece's share of its area. Where there is no facet, nodes count."""
    areas = np.zeros(len(case.boundaries))
    for number in (number for number in piece.facets if case.boundaries[number].kind == "force"):
        areas[number] = sum(batch.weights.sum() for batch in facet_batches(piece, number))
    return areas


def spread_areas(case: Case, totals: np.ndarray) -> dict[int, float]:
    """`Piece.areas`, from the sum of all the pieces' `force_areas`."""
    areas = {number: float(totals[number]) for number, own in enumerate(case.boundaries) if own.kind == "force"}
    for number in (number for number, area in areas.items() if not area):
        place = case.boundaries[number].place
        raise InputError(f"{place}: its facets have no area to spread a force over: they lie on the axis, or are thin")
    return areas


def measure_forces(case: Case, partition: Partition | BoxPartition) -> None:
    """Find the partition's `areas` in one process."""
    if has_forces(case):
        pieces = map(partition.piece, range(len(partition.regions)))
        partition.areas = spread_areas(case, np.sum([force_areas(case, piece) for piece in pieces], axis=0))
