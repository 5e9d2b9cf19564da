"""A factorised subdomain, which makes the objects that answer the coordinator. `interface/roles.py` lists them."""

import numpy as np

from sepfeti.interface.messages import (
    BasisState,
    Blocks,
    Border,
    Centre,
    Draws,
    Products,
    SpatialFactors,
    Tear,
    TermDeal,
)
from sepfeti.interface.points import completed
from sepfeti.problem.errors import InputError
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.reduced import samples
from sepfeti.subdomain.reduced.basis import LocalBasis
from sepfeti.subdomain.reduced.descent import Descent
from sepfeti.subdomain.reduced.enrichment import Enrichment, MeanProblem
from sepfeti.subdomain.reduced.node_sample import NodeSample
from sepfeti.subdomain.reduced.part import Part
from sepfeti.subdomain.reduced.refinement import MeshSums, Refinement
from sepfeti.subdomain.reduced.spanning import with_fewest_blocks
from sepfeti.subdomain.reduced.tally import on_mesh
from sepfeti.subdomain.separated.block import BlockProblem
from sepfeti.subdomain.separated.expansion import Expansion, first_expansion, fitted_expansion
from sepfeti.subdomain.separated.factors import Factors
from sepfeti.subdomain.separated.spatial import Spatial
from sepfeti.subdomain.substructure import Substructure

SPREAD_DRAWS = 256  # give the variance of the logarithm of the stiffness to a tenth


def border(problem: LocalProblem) -> Border:
    """The subdomain as its neighbours see it."""
    boundary = np.flatnonzero(problem.shared & ~problem.fixed)
    tear = None
    if ties := problem.ties:
        copies = np.where(problem.shared[ties.copies], np.searchsorted(boundary, ties.copies), -1)
        weights, diagonal = ties.links.follow[ties.copies][:, boundary], problem.assembled.mean.diagonal()
        tear = Tear(weights, copies, diagonal[ties.copies], ties.kernel[ties.copies])
    return Border(problem.dofs[boundary], problem.stiffness.mean.diagonal()[boundary], problem.kernel[boundary], tear)


class Worker:
    """One subdomain's problem, its mean stiffness factorised, and its local basis, which is `stored` if resuming."""

    def __init__(
        self,
        problem: LocalProblem,
        model: RegionModel,
        region: int,
        backend: str,
        sampled_nodes: int,
        stored: SpatialFactors | None = None,
    ) -> None:
        self._problem, self._model, self._region, self._backend = problem, model, region, backend
        try:
            self._mean = Substructure(problem, problem.assembled.mean, backend)
        except np.linalg.LinAlgError as error:
            raise InputError(
                f"region {model.name!r}: the mean stiffness is not positive definite; part of it is not held, "
                "or the coefficient varies by more than the arithmetic can follow"
            ) from error
        nodes = NodeSample(len(problem.dofs), sampled_nodes, [region])
        vectors, modes = (None, 0) if stored is None else (stored.basis, stored.modes)
        self._basis = LocalBasis(problem, self._mean, nodes, vectors, modes)

    def backend(self) -> str:
        return self._mean.backend

    def substructure(self) -> Substructure:
        return self._mean

    def basis_state(self) -> BasisState:
        return self._basis.state()

    def mean_problem(self) -> MeanProblem:
        return MeanProblem(self._basis)

    def log_variance(self) -> float:
        """The variance of the logarithm of the subdomain's overall stiffness."""
        draws = samples.draw(self._model, [], self._region, np.full(SPREAD_DRAWS, False))
        return float(np.var(np.log(samples.SampledProblem(self._basis, draws).scale)))

    def draw(self, seed: list[int], widened: np.ndarray) -> Draws:
        """Draw the region's inputs, alike in all its parts. `widened` (n,) names the region that each draw widens."""
        return samples.draw(self._model, seed, self._region, widened == self._region)

    def solve(self, draws: Draws, start: np.ndarray | None) -> Descent:
        """Start solving in the local basis at the drawn inputs, from the coordinates `start` or from the lift."""
        basis, problem = self._basis, samples.SampledProblem(*with_fewest_blocks(self._basis, draws))
        start = np.zeros(problem.load.shape) if start is None else start.copy()
        start[0] = 1
        return Descent(basis, problem.apply, problem.load, start, problem.precondition, basis.euclidean().__matmul__)

    def enrichment(self, draws: Draws, coordinates: np.ndarray, weights: np.ndarray) -> Enrichment:
        return Enrichment(self._basis, draws, coordinates, weights)

    def part(self, centre: Centre | None) -> Part:
        """The subdomain in its basis as that is now."""
        return Part(self._basis, self._model, self._coordinates(centre)[:, 0])

    def centre(self, centre: Centre | None, deviations: np.ndarray, weights: np.ndarray) -> Centre:
        """A `centre` moved by the mean of some `deviations` from it, in a form that stays valid as the basis grows."""
        return Centre(self._coordinates(centre) + (deviations @ weights)[:, None], self._basis.modes.stop - 1)

    def field(self, centre: Centre | None) -> np.ndarray:
        """A centre on the mesh."""
        return self._basis.vectors @ self._coordinates(centre)[:, 0]

    def columns(self, centre: Centre | None, deviations: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The `chosen` ones among some solutions in the basis, on the mesh."""
        return self._basis.vectors @ (self._coordinates(centre) + deviations[:, chosen])

    def on_mesh(self, packed: np.ndarray) -> np.ndarray:
        return on_mesh(packed, self._basis.vectors)

    def inputs(self, led: np.ndarray, places: np.ndarray, seed: list[int]) -> np.ndarray:
        """All the region's inputs, alike in all its parts, from those that the coordinator has drawn."""
        xi, links = completed(led, places, len(self._model.families), [*seed, self._region], False), self._model.links
        return xi if links is None else xi[:, np.where(links < 0, np.arange(len(links)), links)]

    def refinement(self, xi: np.ndarray, start: np.ndarray, refactorise: bool) -> Refinement:
        """Start solving on the mesh, from one field (N,) or from one for each draw (N, n)."""
        start = np.repeat(start[:, None], len(xi), axis=1) if start.ndim == 1 else start
        if refactorise:
            return Refinement(self._basis, xi, start, self._backend)
        draws = samples.draws_at(self._model.stiffness_terms, self._model.load_terms, xi)
        has_bubbles = len(self._basis) > self._basis.modes.stop
        return Refinement(
            self._basis, xi, start, samples.SampledProblem(self._basis, draws).scale if has_bubbles else None
        )

    def mesh_sums(self, centre: np.ndarray) -> MeshSums:
        return MeshSums(self._basis, centre)

    def node_sample(self) -> np.ndarray:
        """The sampled unknowns and their weights, (2, nodes)."""
        return np.array([self._basis.nodes.rows, self._basis.nodes.weights])

    def use_node_sample(self, nodes: np.ndarray) -> None:
        self._basis.nodes.rows, self._basis.nodes.weights = nodes[0].astype(int), nodes[1]

    def projection(self, centre: Centre) -> tuple[SpatialFactors, Blocks]:
        """For a file: the basis with the `centre` as its one term, and the blocks projected on it."""
        basis = self._basis
        return SpatialFactors(basis.vectors, basis.embed(*centre), basis.modes.stop - 1), basis.blocks

    def blocks(self) -> Blocks:
        return self._basis.blocks

    def boundary_rows(self) -> Blocks:
        """For a file: the interface rows of K_j basis (1 + J, b, m) and of the loads (1 + L, b)."""
        problem, vectors = self._basis.problem, self._basis.vectors
        rows = np.flatnonzero(problem.shared & ~problem.fixed)
        stiffness = np.concatenate([[problem.stiffness.mean[rows] @ vectors], problem.stiffness.rows(rows, vectors)])
        return Blocks(stiffness, np.vstack([problem.load[rows], problem.load_modes[rows].T]))

    def restored_centre(self, stored: SpatialFactors) -> Centre:
        return Centre(stored.coordinates, stored.modes)

    def first_spatial(self, deal: TermDeal) -> Spatial:
        """One spatial factor: the lift."""
        return Spatial(self._basis, np.eye(len(self._basis), 1), deal)

    def restored_spatial(self, deal: TermDeal, stored: SpatialFactors) -> Spatial:
        return Spatial(self._basis, stored.coordinates, deal)

    def first_factors(self, deal: TermDeal, holder: int, degree: int | None, constant_first: bool) -> Factors:
        return Factors(self._model, deal, holder, *first_expansion(len(self._model.families), degree), constant_first)

    def restored_factors(
        self, deal: TermDeal, holder: int, stored: Expansion, degree: int | None, constant_first: bool
    ) -> Factors:
        return Factors(self._model, deal, holder, *fitted_expansion(*stored, degree), constant_first)

    def block_problem(self, weights: Products, gram: np.ndarray) -> BlockProblem:
        return BlockProblem(self._problem, weights, gram, self._backend)

    def _coordinates(self, centre: Centre | None) -> np.ndarray:
        """(m, 1). Without a centre, the lift stands for one."""
        return np.eye(len(self._basis), 1) if centre is None else self._basis.embed(*centre)
