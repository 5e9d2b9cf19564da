"""A subdomain's spatial factors U_s, and the local half of their (deterministic) update."""

import numpy as np

from sepfeti.interface.messages import BasisState, Draws, Products, SpatialFactors, TermBlocks, TermDeal
from sepfeti.interface.rigid import elastic_forces, strained
from sepfeti.subdomain.reduced.basis import LocalBasis, project
from sepfeti.subdomain.reduced.descent import Descent
from sepfeti.subdomain.reduced.enrichment import Candidates, mesh_residual
from sepfeti.subdomain.separated.comparison import Comparison


class Spatial:
    """The `coordinates` Z_s (m, r) of the spatial factors in the local basis. The first carries the lift."""

    def __init__(self, basis: LocalBasis, coordinates: np.ndarray, deal: TermDeal) -> None:
        self._basis, self._deal = basis, deal
        self._coordinates, self._modes = coordinates, basis.modes.stop - 1

    @property
    def coordinates(self) -> np.ndarray:
        """They follow the basis as it grows."""
        if len(self._coordinates) < len(self._basis):
            self.replace(self._basis.embed(self._coordinates, self._modes))
        return self._coordinates

    def replace(self, coordinates: np.ndarray) -> None:
        self._coordinates, self._modes = coordinates, self._basis.modes.stop - 1

    def at(self, products: np.ndarray) -> np.ndarray:
        """The coordinates (m, n) of the solution, given the terms' stochastic `products` (r, n)."""
        return self.coordinates @ products

    def descent(self, weights: Products, gram: np.ndarray, inverse: np.ndarray) -> Descent:
        """Khat_s Z = sum_j A_j Z (T_gj o H_g) in the local basis. `gram` is W, and `inverse` its inverse."""
        blocks, euclidean = self._basis.blocks, self._basis.euclidean()
        size, stacked = len(self._basis), weights.stiffness.reshape(-1, len(gram))
        interleaved = blocks.stiffness[1:].transpose(1, 0, 2).reshape(-1, size)

        def product(coordinates: np.ndarray) -> np.ndarray:
            # Rigid motions cancel in the first product, which therefore has double precision whatever the weights'.
            forces = (interleaved @ coordinates).astype(stacked.dtype, copy=False).reshape(size, -1)
            return blocks.stiffness[0] @ coordinates @ gram + forces @ stacked

        return Descent(
            self._basis,
            lambda coordinates: elastic_forces(blocks.rigid, product, coordinates),
            blocks.load.T @ weights.load,
            self.coordinates,
            precondition=lambda forces: forces @ inverse,
            measure=lambda coordinates: euclidean @ coordinates @ gram,
        )

    def adopt(self, fields: np.ndarray, modes: np.ndarray) -> BasisState:
        """Take U_s = `fields`, found on the mesh. The basis gains the interface `modes` and what else it needs."""
        basis = self._basis
        interior = fields - basis.substructure.extend(fields[basis.substructure.boundary])
        interior[:, 0] -= basis.vectors[:, 0]
        sizes = np.linalg.norm(fields, axis=0) + np.finfo(float).tiny
        state = Candidates(basis, interior / sizes).enrich(modes, 0, 0)
        self.replace(basis.coordinates(fields))
        return state

    def blocks(self, fields: np.ndarray | None, precision: type) -> dict[int, TermBlocks]:
        """The subdomain's share of A_gj = U' K_j U and of U' f, by holder. The terms' blocks have the `precision`.

        `fields` is U_s while it lies outside the basis.
        """
        if fields is None:
            blocks = self._basis.blocks
            coordinates, load = strained(blocks.rigid, self.coordinates), blocks.load @ self.coordinates
            forces = (blocks.stiffness.reshape(-1, len(coordinates)) @ coordinates).reshape(-1, *coordinates.shape)
            mean = coordinates.T @ forces[0]
            terms = np.matmul(coordinates.T.astype(precision), forces[1:].astype(precision, copy=False))
        else:
            blocks = project(self._basis.problem, fields, fields)
            mean, terms, load = blocks.stiffness[0], blocks.stiffness[1:], blocks.load
        parts, bounds, nothing = self._deal.parts, self._deal.bounds, load[:0]
        shares = {s: TermBlocks(terms[a:b], nothing, nothing) for s, a, b in zip(parts, bounds, bounds[1:])}
        return shares | {parts[0]: TermBlocks(terms[: bounds[1]], mean, load)}

    def interface_forces(self, weights: Products, gram: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """Khat_s U_s - fhat_s on the interface, -B_s' lambda, with W taken out by its `inverse`."""
        problem, vectors, boundary = self._basis.problem, self._basis.vectors, self._basis.substructure.boundary
        rows = [(problem.stiffness.mean[boundary] @ vectors)[None], problem.stiffness.rows(boundary, vectors)]
        blocks, modes = self._basis.blocks, self._basis.modes
        straining = strained(blocks.rigid, self.coordinates)
        weighted = np.concatenate([[straining @ gram], np.matmul(straining, weights.stiffness)])
        forces = np.tensordot(np.concatenate(rows), weighted, ([0, 2], [0, 1]))
        forces -= np.column_stack([problem.load[boundary], problem.load_modes[boundary]]) @ weights.load
        # Along the modes the interior's small residual can be condensed too, which keeps the subdomain in equilibrium.
        along = (
            np.tensordot(blocks.stiffness[:, modes], weighted, ([0, 2], [0, 1])) - blocks.load.T[modes] @ weights.load
        )
        return (forces + vectors[boundary, modes] @ (along - vectors[boundary, modes].T @ forces)) @ inverse

    def residual_norms(
        self, forces: np.ndarray, draws: Draws, weights: np.ndarray, products: np.ndarray
    ) -> tuple[float, float]:
        """The expected squares of the paper's residual, with the interface `forces`, and of the load."""
        problem = self._basis.problem
        residual = mesh_residual(problem, draws, self._basis.vectors @ self.at(products))
        residual[self._basis.substructure.boundary] += forces @ products
        values = np.where(problem.fixed, problem.values, 0)
        load = mesh_residual(problem, draws, np.repeat(values[:, None], len(weights), axis=1))
        return float(np.sum(residual**2, axis=0) @ weights), float(np.sum(load**2, axis=0) @ weights)

    def comparison(self, mean: np.ndarray, covariance: np.ndarray) -> Comparison:
        """Start an error estimate, given the terms' `mean` and `covariance`."""
        return Comparison(self._basis, self.coordinates, mean, covariance)

    def scale(self, norms: np.ndarray) -> None:
        self.replace(self.coordinates * norms)

    def add_terms(self, count: int) -> None:
        self.replace(np.pad(self.coordinates, [(0, 0), (0, count)]))

    def combine_terms(self, mixing: np.ndarray) -> None:
        self.replace(self.coordinates @ mixing)

    def stored(self) -> SpatialFactors:
        return SpatialFactors(self._basis.vectors, self.coordinates, self._basis.modes.stop - 1)
