"""The small local basis Q_s in which a subdomain's spatial factors live: U_s = Q_s Z_s."""

import numpy as np

from sepfeti.interface.messages import Blocks
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.substructure import Substructure

ROUNDING = 1e-14  # relative, in energy


def project(problem: LocalProblem, vectors: np.ndarray, new: np.ndarray) -> Blocks:
    """The blocks between `vectors` and `new`, and the loads on `new`."""
    mean = vectors.T @ (problem.stiffness.mean @ new)
    stiffness = np.concatenate([mean[None], problem.stiffness.project(vectors, new)])
    return Blocks(stiffness, np.vstack([problem.load @ new, problem.load_modes.T @ new]))


class LocalBasis:
    """The `vectors` (n, m) and the `blocks` projected on them.

    Column 0 lifts the prescribed values; its coordinate is never an unknown. Then come the shared interface `modes`,
    extended with least energy, and the `bubbles`, which vanish on the interface and are orthonormal in the mean
    stiffness. So the mean block is the identity on the bubbles and does not couple them to the modes.
    """

    def __init__(self, problem: LocalProblem, substructure: Substructure) -> None:
        self._problem, self._substructure = problem, substructure
        values = np.where(problem.fixed, problem.values, 0)[:, None]
        lift = values - substructure.condense(problem.stiffness.mean @ values)[0]
        self.restore(lift, 0)

    def __len__(self) -> int:
        return self.vectors.shape[1]

    def restore(self, vectors: np.ndarray, modes: int) -> np.ndarray:
        """Take `vectors` as the whole basis. Returns the mean stiffness between its modes."""
        self.vectors = vectors
        self.modes, self.bubbles = slice(1, 1 + modes), slice(1 + modes, None)
        blocks = project(self._problem, vectors, vectors)
        self.blocks = Blocks((blocks.stiffness + blocks.stiffness.transpose(0, 2, 1)) / 2, blocks.load)
        return self.blocks.stiffness[0, self.modes, self.modes]

    def new_bubbles(self, candidates: np.ndarray, size: float, energy: float) -> np.ndarray:
        """The new directions among the `candidates` whose root mean square exceeds `size` or energy `energy`."""
        forces = self._problem.stiffness.mean @ candidates
        known = self.vectors[:, self.bubbles]
        overlap = known.T @ forces
        candidates = candidates - known @ overlap
        energies, mixes = np.linalg.eigh(candidates.T @ forces)
        squares = np.einsum("ij,ij->j", mixes, (candidates.T @ candidates) @ mixes)
        keep = (squares > size**2 * len(candidates)) | (energies > energy)
        keep &= energies > ROUNDING * (energies.sum() + np.sum(overlap**2)) + np.finfo(float).tiny
        return candidates @ (mixes[:, keep] / np.sqrt(energies[keep]))

    def extend(self, traces: np.ndarray, bubbles: np.ndarray) -> np.ndarray:
        """Add interface modes and bubbles. Returns where each old column went."""
        old, split, modes = len(self), self.modes.stop, traces.shape[1]
        new = np.hstack([self._substructure.extend(traces), bubbles])
        size = old + new.shape[1]
        moved = np.r_[:split, split + modes : old + modes]
        if size == old:
            return moved
        added = np.r_[split : split + modes, old + modes : size]
        self.vectors = np.hstack([self.vectors[:, :split], new[:, :modes], self.vectors[:, split:], bubbles])
        self.modes, self.bubbles = slice(1, split + modes), slice(split + modes, None)

        border = project(self._problem, self.vectors, new)
        stiffness, load = np.empty((len(border.stiffness), size, size)), np.empty((len(border.load), size))
        stiffness[:, moved[:, None], moved] = self.blocks.stiffness
        stiffness[:, :, added] = border.stiffness
        stiffness[:, added, :] = border.stiffness.transpose(0, 2, 1)
        load[:, moved], load[:, added] = self.blocks.load, border.load
        self.blocks = Blocks((stiffness + stiffness.transpose(0, 2, 1)) / 2, load)
        return moved

    def coordinates(self, fields: np.ndarray) -> np.ndarray:
        """The coordinates of `fields` that the basis spans; the first field alone carries the prescribed values."""
        coordinates = np.zeros((len(self), fields.shape[1]))
        coordinates[0, 0] = 1
        boundary, mean = self._substructure.boundary, self.blocks.stiffness[0]
        coordinates[self.modes] = self.vectors[boundary, self.modes].T @ fields[boundary]
        forces = self._problem.stiffness.mean @ (fields - self.vectors @ coordinates)
        overlap = self.vectors[:, self.bubbles].T @ forces
        coordinates[self.bubbles] = np.linalg.solve(mean[self.bubbles, self.bubbles], overlap)
        return coordinates
