"""Everything that one subdomain does at the coordinator's call."""

import numpy as np

from sepfeti.interface.messages import Blocks, Border, Energies, ErrorSums, Moments, Products
from sepfeti.problem.errors import InputError
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.reduced import samples
from sepfeti.subdomain.reduced.basis import LocalBasis, project
from sepfeti.subdomain.reduced.descent import Descent
from sepfeti.subdomain.reduced.enrichment import Enrichment, mesh_residual
from sepfeti.subdomain.separated.block import BlockProblem
from sepfeti.subdomain.separated.comparison import Comparison, Stations
from sepfeti.subdomain.separated.factors import Factors
from sepfeti.subdomain.separated.spatial import Spatial
from sepfeti.subdomain.substructure import Substructure

Key = tuple[int, int]  # names a batch of samples: its purpose and its number


def border(problem: LocalProblem) -> Border:
    """The subdomain as its neighbours see it."""
    boundary = np.flatnonzero(problem.shared & ~problem.fixed)
    return Border(problem.dofs[boundary], problem.stiffness.mean.diagonal()[boundary], problem.kernel[boundary])


class Worker:
    """One subdomain's state. The first part of a region also holds the region's `factors`."""

    factors: Factors
    descent: Descent
    comparison: Comparison
    block: BlockProblem

    def __init__(self, problem: LocalProblem, model: RegionModel, region: int, backend: str, stations: int) -> None:
        self.problem, self.model, self._region, self._backend = problem, model, region, backend
        try:
            self.mean = Substructure(problem, problem.stiffness.mean, backend)
        except np.linalg.LinAlgError as error:
            raise InputError(
                f"region {model.name!r}: the mean stiffness is not positive definite; part of it is not held, "
                "or the coefficient varies by more than the arithmetic can follow"
            ) from error
        self.basis = LocalBasis(problem, self.mean)
        self.spatial = Spatial(self.basis, 1)
        self.forces = np.zeros((len(self.mean.boundary), 1))
        self._station_count = stations
        self._stations = Stations.choose(np.zeros(len(problem.dofs)), stations, [region])
        self._batches: dict[Key, samples.Batch] = {}
        self._exact: dict[Key, np.ndarray] = {}
        self._on_mesh: np.ndarray | None = None  # U_s, while the "block" operator keeps it outside the basis

    # The local basis

    def mean_load(self) -> np.ndarray:
        """Start on the problem with the mean coefficient and load. Returns the condensed load."""
        load = self.problem.load[:, None] - self.problem.stiffness.mean @ self.basis.vectors[:, :1]
        self._candidates = self.mean.condense(self.problem.load[:, None])[0]
        self._local_energy = 0.0
        return load[self.mean.boundary] - (self.problem.stiffness.mean[self.mean.boundary] @ self._candidates)

    def start_round(self, key: Key, weights: np.ndarray) -> np.ndarray:
        """Start an enrichment round on the solved batch. Returns the condensed residuals."""
        batch, coordinates = self._batches.pop(key), self._exact.pop(key)
        self._round = Enrichment(self.problem, self.mean, self.basis, batch, coordinates, weights)
        return self._round.condensed

    def finish_round(self, traces: np.ndarray) -> ErrorSums:
        sums, variance = self._round.measure(traces)
        self._stations = Stations.choose(variance, self._station_count, [self._region])
        self._candidates, self._local_energy = self._round.candidates(), self._round.energy
        del self._round
        return sums

    def enrich(self, size: float, energy_fraction: float, traces: np.ndarray) -> tuple[np.ndarray, int]:
        """Add the modes `traces` and the candidate bubbles that matter. Returns the modes' stiffness, and m."""
        bubbles = self.basis.new_bubbles(self._candidates, size, energy_fraction * self._local_energy)
        self._candidates = self._candidates[:, :0].copy()
        self.spatial.follow(self.basis.extend(traces, bubbles))
        self._exact.clear()
        return self.basis.blocks.stiffness[0, self.basis.modes, self.basis.modes], len(self.basis)

    def log_variance(self) -> float:
        """The variance of the logarithm of the subdomain's overall stiffness."""
        batch = samples.draw(self.model, [self._region], np.full(256, False))
        return float(np.var(np.log(samples.SampledProblem(self.basis, batch).scale)))

    # Solves at sampled inputs

    def draw(self, seed: int, key: Key, widened: np.ndarray) -> np.ndarray:
        batch = self._batches[key] = samples.draw(self.model, [seed, *key, self._region], widened == self._region)
        return batch.likelihood

    def factor_values(self, key: Key) -> np.ndarray:
        return self.factors.values(self._batches[key].xi)

    def start_sampled(self, key: Key, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Start solving at a batch's inputs, from the separated solution with the stochastic `products` (r, n)."""
        problem, gram = samples.SampledProblem(self.basis, self._batches[key]), self._station_gram()
        start = self.spatial.coordinates @ products
        start[0] = 1
        self.descent = Descent(self.basis, problem.apply, problem.load, start, problem.precondition, gram.__matmul__)
        return self.descent.report()

    def finish_sampled(self, key: Key) -> None:
        self._exact[key] = self.descent.solution
        del self.descent

    def start_comparison(self, mean: np.ndarray, covariance: np.ndarray) -> None:
        self.comparison = Comparison(self.basis, self._stations, self.spatial.coordinates, mean, covariance)

    def compare(self, key: Key, products: np.ndarray) -> np.ndarray:
        problem = samples.SampledProblem(self.basis, self._batches[key])
        return self.comparison.residual(problem, self._exact[key], products)

    def residual_norms(self, key: Key, weights: np.ndarray, products: np.ndarray) -> tuple[float, float]:
        """The expected squares of the paper's residual, interface forces included, and of the load."""
        batch = self._batches.pop(key)
        residual = mesh_residual(self.problem, batch, self.basis.vectors @ (self.spatial.coordinates @ products))
        residual[self.mean.boundary] += self.forces @ products
        values = np.where(self.problem.fixed, self.problem.values, 0)
        load = mesh_residual(self.problem, batch, np.repeat(values[:, None], len(weights), axis=1))
        return float(np.sum(residual**2, axis=0) @ weights), float(np.sum(load**2, axis=0) @ weights)

    # The deterministic update. `products` comes from the region's first part, for the others.

    def start_spatial(
        self, gram: np.ndarray, inverse: np.ndarray, others: Moments, products: Products | None
    ) -> tuple[np.ndarray, np.ndarray]:
        self.descent = self.spatial.descent(self._weights(others, products), gram, inverse, self._station_gram())
        return self.descent.report()

    def finish_spatial(self, relaxation: float) -> None:
        self.spatial.coordinates = self.descent.start + relaxation * (self.descent.solution - self.descent.start)
        del self.descent

    def start_block(self, others: Moments, products: Products | None) -> np.ndarray:
        self.block = BlockProblem(self.problem, self._weights(others, products), self._backend)
        return self.block.condensed

    def finish_block(self, trace: np.ndarray) -> None:
        self._on_mesh = self.block.solution(trace)
        del self.block

    def adopt_block(self, traces: np.ndarray) -> tuple[np.ndarray, int]:
        """Extend the basis by the modes `traces` and whatever else it needs to hold U_s, and move U_s into it."""
        assert self._on_mesh is not None
        fields, self._on_mesh = self._on_mesh, None
        interior = fields - self.mean.extend(fields[self.mean.boundary])
        interior[:, 0] -= self.basis.vectors[:, 0]
        self._candidates = interior / (np.linalg.norm(fields, axis=0) + np.finfo(float).tiny)
        answer = self.enrich(0, 0, traces)
        self.spatial.coordinates = self.basis.coordinates(fields)
        return answer

    def interface_forces(self, inverse: np.ndarray, others: Moments, products: Products | None) -> np.ndarray:
        return (
            self.spatial.interface_forces(self.problem, self.mean.boundary, self._weights(others, products)) @ inverse
        )

    def set_forces(self, forces: np.ndarray) -> None:
        self.forces = forces

    # The stochastic update

    def start_factors(self, degree: int | None, anchored: bool) -> None:
        """One constant factor, in the basis of the given `degree` or else a small one to grow from."""
        inputs = len(self.model.families)
        indices = chaos.total_degree(
            inputs, (3 if inputs <= 2 else 2 if inputs <= 12 else 1) if degree is None else degree
        )
        self.factors = Factors(self.model, indices, np.eye(len(indices), 1), anchored)

    def blocks(self) -> Blocks:
        return self.spatial.blocks() if self._on_mesh is None else project(self.problem, self._on_mesh, self._on_mesh)

    def energies(self, other_parts: Blocks | None) -> Energies:
        return self.factors.energies(self.blocks() if other_parts is None else self.blocks() + other_parts)

    def _weights(self, others: Moments, products: Products | None) -> Products:
        if products is not None:
            return Products(products.stiffness * others.gram, products.load * others.mean)
        own = self.factors.products()
        return Products(np.multiply(own.stiffness, others.gram, out=own.stiffness), own.load * others.mean)

    def _station_gram(self) -> np.ndarray:
        values = self._stations.values(self.basis)
        return values.T @ values
