"""A subdomain's spatial factors U_s, and the local half of their (deterministic) update."""

import numpy as np

from sepfeti.interface.messages import Blocks, Products
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.reduced.basis import LocalBasis
from sepfeti.subdomain.reduced.descent import Descent


class Spatial:
    """The `coordinates` Z_s (m, r) of the spatial factors in the local basis. The first carries the lift."""

    def __init__(self, basis: LocalBasis, rank: int) -> None:
        self._basis = basis
        self.coordinates = np.zeros((len(basis), rank))
        self.coordinates[0, 0] = 1

    def descent(self, weights: Products, gram: np.ndarray, inverse: np.ndarray, stations: np.ndarray) -> Descent:
        """Khat_s Z = sum_j A_j Z (T_gj o H_g) in the local basis. `gram` is W, and `inverse` its inverse."""
        blocks = self._basis.blocks
        side_by_side = blocks.stiffness.reshape(-1, len(self._basis)).T  # the blocks are symmetric

        def operator(coordinates: np.ndarray) -> np.ndarray:
            return side_by_side @ np.matmul(coordinates, weights.stiffness).reshape(-1, len(gram))

        return Descent(
            self._basis,
            operator,
            blocks.load.T @ weights.load,
            self.coordinates,
            precondition=lambda forces: forces @ inverse,
            measure=lambda coordinates: stations @ coordinates @ gram,
        )

    def blocks(self) -> Blocks:
        """The subdomain's share of A_gj = U' K_j U, and of U' f."""
        blocks, coordinates = self._basis.blocks, self.coordinates
        forces = (blocks.stiffness.reshape(-1, len(coordinates)) @ coordinates).reshape(-1, *coordinates.shape)
        return Blocks(np.matmul(coordinates.T, forces), blocks.load @ coordinates)

    def interface_forces(self, problem: LocalProblem, boundary: np.ndarray, weights: Products) -> np.ndarray:
        """Khat_s U_s - fhat_s on the interface: what the neighbours exert, -B_s' lambda, with W folded in."""
        vectors = self._basis.vectors
        rows = [(problem.stiffness.mean[boundary] @ vectors)[None], problem.stiffness.rows(boundary, vectors)]
        weighted, blocks, modes = np.matmul(self.coordinates, weights.stiffness), self._basis.blocks, self._basis.modes
        forces = np.tensordot(np.concatenate(rows), weighted, ([0, 2], [0, 1]))
        forces -= np.column_stack([problem.load[boundary], problem.load_modes[boundary]]) @ weights.load
        # Along the modes the interior's small residual can be condensed too, which keeps the subdomain in equilibrium.
        along = (
            np.tensordot(blocks.stiffness[:, modes], weighted, ([0, 2], [0, 1])) - blocks.load.T[modes] @ weights.load
        )
        return forces + vectors[boundary, modes] @ (along - vectors[boundary, modes].T @ forces)

    def scale(self, norms: np.ndarray) -> None:
        self.coordinates = self.coordinates * norms

    def add_terms(self, count: int) -> None:
        self.coordinates = np.pad(self.coordinates, [(0, 0), (0, count)])

    def combine_terms(self, mixing: np.ndarray) -> None:
        self.coordinates = self.coordinates @ mixing

    def follow(self, moved: np.ndarray) -> None:
        """Keep the same factors after the basis has grown; `moved` says where its old columns went."""
        coordinates = np.zeros((len(self._basis), self.coordinates.shape[1]))
        coordinates[moved] = self.coordinates
        self.coordinates = coordinates
