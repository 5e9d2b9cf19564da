"""Reference statistics for the accuracy study, from undivided solves with an assembly of their own.

Only the mesh and the random coefficient, which define the problem, come from sepfeti.
"""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbsv
from scipy.special import ndtri, roots_hermitenorm, roots_legendre
from scipy.stats import qmc

from benchmarks.accuracy_cases import POISSON, Trial
from sepfeti.problem.case.case import Case
from sepfeti.problem.partition.partition import split
from sepfeti.subdomain.fem.modelling import model_region

MOST_SOLVES = 2**20
TENSOR_INPUTS = 6
REPLICATES = 8
BLOCK = 512


@dataclass(frozen=True)
class Reference:
    """Mean and standard deviation at every unknown, and an estimate of the larger of their relative errors."""

    mean: np.ndarray
    std: np.ndarray
    error: float
    method: str


class Triangles:
    """Linear triangles on the whole body, with the coefficient at the centroids."""

    def __init__(self, trial: Trial, case: Case) -> None:
        partition = split(case)
        points, cells = partition.mesh.points, partition.mesh.cells["triangle"]
        self.models = [model_region(case, g, partition.region_piece(g)) for g in range(len(case.regions))]
        self.families = [family for model in self.models for family in model.families]
        self.centroids = points[cells].mean(axis=1)
        width = round(points[:, 0].max())
        self.regions = self.centroids.astype(int) @ [1, width]
        components = 2 if trial.elastic else 1
        blocks, areas = _element_matrices(points[cells], trial.elastic)
        self.load, self.values, fixed = _loading(trial, points, cells, areas, components)

        by_x = np.lexsort((points[:, 1], points[:, 0].round(9)))  # Column by column, for a narrow band.
        order = (by_x[:, None] * components + np.arange(components)).ravel()
        self.free = order[~fixed[order]]
        place = np.full(len(fixed), -1)
        place[self.free] = np.arange(len(self.free))
        unknowns = (cells[:, :, None] * components + np.arange(components)).reshape(len(cells), -1)
        rows, columns, cell = np.broadcast_arrays(
            place[unknowns][:, :, None], place[unknowns][:, None, :], np.arange(len(cells))[:, None, None]
        )
        lower = (columns >= 0) & (rows >= columns)
        self.band = int((rows - columns)[lower].max()) + 1
        slots = (columns * self.band + rows - columns)[lower]
        shape = (len(self.free) * self.band, len(cells))
        self.assembly = sparse.csr_matrix((blocks[lower], (slots, cell[lower])), shape=shape)
        lifted, inside = blocks * self.values[unknowns][:, None, :], rows >= 0
        self.lifting = sparse.csr_matrix((lifted[inside], (rows[inside], cell[inside])), (len(self.free), len(cells)))

    def coefficient(self, xi: np.ndarray) -> np.ndarray:
        values, start = np.empty((len(self.centroids), len(xi))), 0
        for region, model in enumerate(self.models):
            inside, end = self.regions == region, start + len(model.families)
            values[inside], start = model.coefficient(self.centroids[inside], xi[:, start:end]), end
        return values

    def solve(self, xi: np.ndarray) -> np.ndarray:
        coefficient = self.coefficient(xi)
        bands = np.ascontiguousarray((self.assembly @ coefficient).T).reshape(len(xi), -1, self.band)
        loads = self.load[self.free] - (self.lifting @ coefficient).T
        fields = np.tile(self.values, (len(xi), 1))
        solved = [dpbsv(band.T, load, lower=1, overwrite_ab=1) for band, load in zip(bands, loads)]
        if any(failed for _, _, failed in solved):
            raise ArithmeticError("a sampled stiffness matrix is not positive definite")
        fields[:, self.free] = [field for _, field, _ in solved]
        return fields

    def moments(self, xi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Weighted sums of d and d^2, where d is the distance from the solution at xi = 0."""
        centre = self.solve(np.zeros((1, xi.shape[1])))
        sums = np.zeros((2, centre.size))
        for start in range(0, len(xi), BLOCK):
            distance = self.solve(xi[start : start + BLOCK]) - centre
            sums += weights[start : start + BLOCK] @ np.array([distance, distance**2])
        return sums

    def statistics(self, sums: np.ndarray) -> np.ndarray:
        centre = self.solve(np.zeros((1, len(self.families))))[0]
        return np.array([centre + sums[0], np.sqrt(np.maximum(sums[1] - sums[0] ** 2, 0.0))])


def _element_matrices(corners: np.ndarray, elastic: bool) -> tuple[np.ndarray, np.ndarray]:
    vandermonde = np.concatenate([np.ones((len(corners), 3, 1)), corners], axis=2)
    gradients, areas = np.linalg.inv(vandermonde)[:, 1:], np.abs(np.linalg.det(vandermonde)) / 2
    if not elastic:
        return np.einsum("c,cdi,cdj->cij", areas, gradients, gradients), areas
    strain = np.zeros((len(corners), 3, 6))
    strain[:, 0, 0::2] = strain[:, 2, 1::2] = gradients[:, 0]
    strain[:, 1, 1::2] = strain[:, 2, 0::2] = gradients[:, 1]
    law = np.array([[1, POISSON, 0], [POISSON, 1, 0], [0, 0, (1 - POISSON) / 2]]) / (1 - POISSON**2)
    return np.einsum("c,cai,ab,cbj->cij", areas, strain, law, strain), areas


def _loading(
    trial: Trial, points: np.ndarray, cells: np.ndarray, areas: np.ndarray, components: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    load, values = np.zeros((2, len(points), components))
    fixed = np.isclose(points[:, 0], 0)
    right = np.isclose(points[:, 0], points[:, 0].max())
    last = trial.table["boundary"][-1]
    if trial.drive == "source":
        load += np.bincount(cells.ravel(), np.repeat(areas / 3, 3))[:, None] * trial.table["region"][0]["source"]
    elif trial.drive == "value":
        fixed, values[right] = fixed | right, last["value"]
    else:
        heights = points[right, 1]
        ends = np.isclose(heights, 0) | np.isclose(heights, heights.max())
        lengths = np.where(ends, 0.5, 1.0) * heights.max() / (len(heights) - 1)
        load[right] = lengths[:, None] * last["traction" if trial.elastic else "flux"]
    return load.ravel(), values.ravel(), np.repeat(fixed, components)


def distance(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Relative Euclidean distances along the last axis."""
    return np.linalg.norm(found - wanted, axis=-1) / np.linalg.norm(wanted, axis=-1)


def _by_tensor_gauss(body: Triangles, target: float) -> Reference:
    """The error given is the distance from the next coarser rule, which overstates it."""
    inputs, previous, order, error = len(body.families), None, 3, np.inf
    while True:
        rules = [(roots_hermitenorm if family == "normal" else roots_legendre)(order) for family in body.families]
        grid = np.indices((order,) * inputs).reshape(inputs, -1)
        xi = np.array([nodes[index] for (nodes, _), index in zip(rules, grid)]).T
        weights = np.prod([(weights / weights.sum())[index] for (_, weights), index in zip(rules, grid)], axis=0)
        found = body.statistics(body.moments(xi, weights))
        error = error if previous is None else distance(previous, found).max()
        finer = order + (1 if inputs > 4 else 2)
        # Cheap rules go on well past the target, so that small true errors are resolved too.
        if error <= (target if finer**inputs > 20_000 else target / 100) or finer**inputs > MOST_SOLVES or order > 40:
            return Reference(found[0], found[1], float(error), f"Gauss {order}^{inputs}")
        previous, order = found, finer


def _by_sobol_points(body: Triangles, target: float) -> Reference:
    """The error given is twice the standard error, from independent scramblings."""
    normal = np.array([family == "normal" for family in body.families])
    engines = [qmc.Sobol(len(normal), bits=30, seed=seed) for seed in range(REPLICATES)]
    sums, count, more = np.zeros((REPLICATES, 2, len(body.values))), 0, 4096
    while True:
        for own, engine in zip(sums, engines):
            unit = engine.random(more) + 2.0**-31
            own += body.moments(np.where(normal, ndtri(unit), 2 * unit - 1), np.ones(more))
        count = more = count + more
        found = body.statistics(sums.mean(axis=0) / count)
        scatter = distance(np.array([body.statistics(own / count) for own in sums]), found)
        error = 2 * np.sqrt((scatter**2).sum(axis=0) / (REPLICATES * (REPLICATES - 1))).max()
        if error <= target or 2 * count * REPLICATES > MOST_SOLVES:
            return Reference(found[0], found[1], float(error), f"Sobol' 2^{(count * REPLICATES).bit_length() - 1}")


def reference(trial: Trial, case: Case, folder: Path | None) -> Reference:
    """The trial's reference, kept in `folder` under a name that changes with the problem."""
    body = Triangles(trial, case)
    probe = np.log(body.coefficient(np.linspace(-1, 0.9, len(body.families))[None])).round(6) + 0.0
    digest = hashlib.sha256(json.dumps(trial.table).encode() + probe.tobytes() + body.free.tobytes()).hexdigest()
    path = folder / f"{trial.number}-{digest[:12]}.npz" if folder else None
    if path and path.exists():
        with np.load(path) as kept:
            return Reference(kept["mean"], kept["std"], float(kept["error"]), str(kept["method"]))
    method = _by_tensor_gauss if len(body.families) <= TENSOR_INPUTS else _by_sobol_points
    found = method(body, trial.tolerance / 5)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, mean=found.mean, std=found.std, error=found.error, method=found.method)
    return found
