"""The small local basis Q_s in which a subdomain's spatial factors live: U_s = Q_s Z_s."""

from typing import Protocol

import numpy as np

from sepfeti.interface.messages import BasisState, Blocks
from sepfeti.interface.rigid import Rigid, strained
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.reduced.node_sample import NodeSample
from sepfeti.subdomain.substructure import Substructure

ROUNDING = 1e-14  # relative, in energy
SPANNED = 1e-10  # the relative distance from the interface modes within which a rigid motion counts as theirs


def project(problem: LocalProblem, vectors: np.ndarray, new: np.ndarray) -> Blocks:
    """The blocks between `vectors` and `new`, and the loads on `new`."""
    left, right = strained(problem.rigid, vectors), strained(problem.rigid, new)
    mean = left.T @ (problem.stiffness.mean @ right)
    terms = problem.stiffness.project(left, right if new.any() else right[:, :0])  # the lift is often zero
    stiffness = np.zeros((1 + len(terms), *mean.shape))
    stiffness[0], stiffness[1:, :, : terms.shape[2]] = mean, terms
    return Blocks(stiffness, np.vstack([problem.load @ new, problem.load_modes.T @ new]))


class Projection(Protocol):
    """What solves in a local basis need of it."""

    blocks: Blocks
    modes: slice
    bubbles: slice


class LocalBasis:
    """The `vectors` (n, m) and the `blocks` projected on them.

    Column 0 lifts the prescribed values; its coordinate is never an unknown. Then come the shared interface `modes`,
    extended with least energy, and the `bubbles`, which vanish on the interface and are orthonormal in the mean
    stiffness. So the mean block is the identity on the bubbles and does not couple them to the modes.
    """

    def __init__(
        self,
        problem: LocalProblem,
        substructure: Substructure,
        nodes: NodeSample,
        vectors: np.ndarray | None = None,
        modes: int = 0,
    ) -> None:
        """The lift alone, unless stored `vectors` with so many `modes` are given."""
        self.problem, self.substructure, self.nodes = problem, substructure, nodes
        if vectors is None:
            values = np.where(problem.fixed, problem.values, 0)[:, None]
            vectors = values - substructure.condense(problem.stiffness.mean @ values)[0]
        self.vectors = vectors
        self.modes, self.bubbles = slice(1, 1 + modes), slice(1 + modes, None)
        blocks = project(problem, vectors, vectors)
        self.blocks = self._finished(blocks.stiffness, blocks.load)

    def __len__(self) -> int:
        return self.vectors.shape[1]

    def state(self) -> BasisState:
        return BasisState(self.blocks.stiffness[0, self.modes, self.modes], len(self))

    def euclidean(self) -> np.ndarray:
        """The matrix (m, m) whose quadratic form estimates the squared Euclidean norm over the nodes."""
        values = self.nodes.values(self.vectors)
        return values.T @ values

    def embed(self, coordinates: np.ndarray, modes: int) -> np.ndarray:
        """Coordinates from when the basis had so many `modes`, in the present one."""
        embedded = np.zeros((len(self), coordinates.shape[1]))
        embedded[np.r_[: 1 + modes, self.modes.stop : self.modes.stop + len(coordinates) - 1 - modes]] = coordinates
        return embedded

    def new_bubbles(self, candidates: np.ndarray, size: float, energy: float) -> np.ndarray:
        """The new directions among the `candidates` whose root mean square exceeds `size` or energy `energy`."""
        forces = self.problem.stiffness.mean @ candidates
        known = self.vectors[:, self.bubbles]
        overlap = known.T @ forces
        candidates = candidates - known @ overlap
        energies, mixes = np.linalg.eigh(candidates.T @ forces)
        squares = np.einsum("ij,ij->j", mixes, (candidates.T @ candidates) @ mixes)
        keep = (squares > size**2 * len(candidates)) | (energies > energy)
        keep &= energies > ROUNDING * (energies.sum() + np.sum(overlap**2)) + np.finfo(float).tiny
        return candidates @ (mixes[:, keep] / np.sqrt(energies[keep]))

    def extend(self, traces: np.ndarray, bubbles: np.ndarray) -> None:
        """Add interface modes and bubbles."""
        old, split, modes = len(self), self.modes.stop, traces.shape[1]
        new = np.hstack([self.substructure.extend(traces), bubbles])
        size = old + new.shape[1]
        if size == old:
            return
        moved = np.r_[:split, split + modes : old + modes]
        added = np.r_[split : split + modes, old + modes : size]
        self.vectors = np.hstack([self.vectors[:, :split], new[:, :modes], self.vectors[:, split:], bubbles])
        self.modes, self.bubbles = slice(1, split + modes), slice(split + modes, None)

        border = project(self.problem, self.vectors, new)
        stiffness, load = np.empty((len(border.stiffness), size, size)), np.empty((len(border.load), size))
        stiffness[:, moved[:, None], moved] = self.blocks.stiffness
        stiffness[:, :, added] = border.stiffness
        stiffness[:, added, :] = border.stiffness.transpose(0, 2, 1)
        load[:, moved], load[:, added] = self.blocks.load, border.load
        self.blocks = self._finished(stiffness, load)

    def coordinates(self, fields: np.ndarray) -> np.ndarray:
        """The coordinates of `fields` that the basis spans; the first field alone carries the prescribed values."""
        coordinates = np.zeros((len(self), fields.shape[1]))
        coordinates[0, 0] = 1
        boundary, mean = self.substructure.boundary, self.blocks.stiffness[0]
        coordinates[self.modes] = self.vectors[boundary, self.modes].T @ fields[boundary]
        forces = self.problem.stiffness.mean @ (fields - self.vectors @ coordinates)
        overlap = self.vectors[:, self.bubbles].T @ forces
        coordinates[self.bubbles] = np.linalg.solve(mean[self.bubbles, self.bubbles], overlap)
        return coordinates

    def _finished(self, stiffness: np.ndarray, load: np.ndarray) -> Blocks:
        """Symmetric blocks. What rounding leaves of their resistance to rigid motions is small beside their entries."""
        if (rigid := self._rigid()) is not None:
            straining = rigid.strained(np.eye(len(self)))
            stiffness = straining.T @ stiffness @ straining
        return Blocks((stiffness + stiffness.transpose(0, 2, 1)) / 2, load, rigid)

    def _rigid(self) -> Rigid | None:
        """The problem's rigid motions in coordinates, as far as the modes span them."""
        if (rigid := self.problem.rigid) is None:
            return None
        boundary = self.substructure.boundary
        modes, traces = self.vectors[boundary, self.modes], np.column_stack([rigid.imposed, rigid.free])[boundary]
        motions = np.zeros((len(self), traces.shape[1]))
        motions[self.modes] = modes.T @ traces
        motions[0, 0] = rigid.gauge.any()
        misfits = np.linalg.norm(traces - modes @ motions[self.modes], axis=0)
        spanned = misfits <= SPANNED * np.linalg.norm(traces, axis=0)
        free = np.zeros((len(self), np.count_nonzero(spanned[1:])))
        if free.size:
            free[self.modes] = np.linalg.qr(motions[self.modes, 1:][:, spanned[1:]])[0]
        return Rigid(free, motions[:, 0] * spanned[0], np.eye(len(self))[0])
