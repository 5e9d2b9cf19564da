"""A subdomain in its local basis alone. It holds nothing of the mesh's size, so any process may have a copy."""

from functools import partial

import numpy as np

from sepfeti.interface.messages import Blocks, ModeShare, PartOutline
from sepfeti.interface.points import Weighting
from sepfeti.interface.rigid import elastic_forces, strained
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.reduced.basis import LocalBasis
from sepfeti.subdomain.reduced.condensation import Condensation
from sepfeti.subdomain.reduced.descent import Descent
from sepfeti.subdomain.reduced.samples import LEAST_SCALE
from sepfeti.subdomain.reduced.tally import Tally


class Part:
    """The `basis` as it is now. Solutions are deviations (m, n) from the coordinates `centre` (m,).

    The linear response is the mean stiffness's answer to what the inputs' linear terms leave unbalanced at the centre.
    Conjugate gradients work in the precision of the inputs xi (n, d).
    """

    def __init__(self, basis: LocalBasis, model: RegionModel, centre: np.ndarray) -> None:
        self.blocks, self.modes, self.bubbles, self.centre = basis.blocks, basis.modes, basis.bubbles, centre
        self.nodes = basis.nodes.values(basis.vectors)
        self._stiffness_terms, self._load_terms = model.stiffness_terms, model.load_terms
        # What each of the stiffness terms and then of the load terms leaves unbalanced at the centre, after the mean.
        self._strained = strained(self.blocks.rigid, centre)
        resisted = self.blocks.stiffness @ self._strained
        self._unbalanced = np.vstack([self.blocks.load[0] - resisted[0], -resisted[1:], self.blocks.load[1:]]).T
        self._unbalanced[0] = 0
        self._forces = self._unbalanced[:, 1:] @ np.vstack([model.stiffness_terms.slopes(), model.load_terms.slopes()])
        diagonals = np.einsum("jkk->jk", self.blocks.stiffness)[:, self.bubbles]
        self._scales = diagonals.mean(axis=1) if diagonals.size else np.eye(len(diagonals))[0]

    def outline(self) -> PartOutline:
        mean, modes, centre = self.blocks.stiffness[0], self.modes, self.centre
        energy = float(self._strained @ mean @ self._strained / 2 - centre @ self.blocks.load[0])
        extreme = self.blocks.rigid is not None
        return PartOutline(len(centre), len(self.blocks.stiffness), modes.stop - 1, energy, extreme)

    def stiffness(self) -> np.ndarray:
        """The mean's, between the modes."""
        return self.blocks.stiffness[0, self.modes, self.modes]

    def forces(self, xi: np.ndarray, odd: bool) -> np.ndarray:
        """Those on the modes that cause the linear response. With `odd`, only for the first half of the draws."""
        return self._forces[self.modes].astype(xi.dtype) @ xi[: len(xi) // (1 + odd)].T

    def linear(self, xi: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """The linear response (m, n), given its values on the modes, or those of the first half if it is odd."""
        response = self._forces.astype(xi.dtype) @ xi.T
        response[self.modes] = amplitudes if amplitudes.shape[1] == len(xi) else np.hstack([amplitudes, -amplitudes])
        return response

    def descent(self, xi: np.ndarray, linear: np.ndarray) -> Descent:
        """Start solving by conjugate gradients from the `linear` response."""
        terms, (count, size, _) = self._terms(xi), self.blocks.stiffness.shape
        stiffness, weights = self.blocks.stiffness.reshape(-1, size).astype(xi.dtype), terms[:count]
        compliance = 1 / np.maximum(self._scales.astype(xi.dtype) @ weights, LEAST_SCALE)

        def product(deviations: np.ndarray) -> np.ndarray:
            return np.einsum("jkn,jn->kn", (stiffness @ deviations).reshape(count, size, -1), weights)

        operator = partial(elastic_forces, self.blocks.rigid, product)
        load = self._unbalanced.astype(xi.dtype) @ terms
        return Descent(self, operator, load, linear, compliance.__mul__, lambda own: self.nodes.T @ (self.nodes @ own))

    def condensation(self, xi: np.ndarray) -> "PartCondensation":
        terms, stiffness = self._terms(xi), self.blocks.stiffness.copy()
        stiffness[:, :, 0] = 0  # a deviation has no lift
        blocks = Blocks(stiffness, self._unbalanced.T, self.blocks.rigid)
        return PartCondensation(Condensation(blocks, self.modes.stop - 1, terms[: len(stiffness)], terms))

    def scatter(self, deviations: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each solution's squared distance (n,) over the nodes from their mean, for `weights` that sum to one."""
        return self.distance(deviations, (deviations @ weights)[:, None])

    def distance(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The squared distances (n,) over the nodes."""
        values = self.nodes @ (one - other)
        return np.einsum("in,in->n", values, values)

    def halves(self, deviations: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The variances over the nodes of the even and the odd half of mirrored solutions, (2,)."""
        one, other = np.hsplit(deviations, 2)
        return np.array([self.scatter(half / 2, weights) @ weights for half in (one + other, one - other)])

    def sums(self) -> "PartSums":
        return PartSums(self)

    def _terms(self, xi: np.ndarray) -> np.ndarray:
        """1, the stiffness terms and the load terms, (1 + J + L, n)."""
        rows = [own.by_row(xi) for own in (self._stiffness_terms, self._load_terms) if len(own)]
        return np.concatenate([np.ones((1, len(xi)), xi.dtype), *rows], dtype=xi.dtype)


class PartCondensation:
    """A `Condensation` for deviations."""

    def __init__(self, condensation: Condensation) -> None:
        self._condensation = condensation

    def interface(self) -> ModeShare:
        return self._condensation.interface()

    def solution(self, amplitudes: np.ndarray) -> np.ndarray:
        deviations = self._condensation.solution(amplitudes)
        deviations[0] = 0
        return deviations


class PartSums:
    """A part's sums over the solves in the local bases."""

    def __init__(self, part: Part) -> None:
        self._nodes, self._tally = part.nodes, Tally(len(part.nodes), len(part.centre), products=True)

    def add(self, deviations: np.ndarray, weighting: Weighting) -> None:
        deviations = deviations.astype(float, copy=False)
        self._tally.add(deviations, self._nodes @ deviations, weighting)

    def add_control(self, linear: np.ndarray, weighting: Weighting) -> None:
        """Count as many of the `linear` responses as there are weights."""
        linear = linear[:, : len(weighting.weights)].astype(float, copy=False)
        self._tally.add(linear, self._nodes @ linear, weighting, control=True)

    def at_nodes(self) -> np.ndarray:
        return self._tally.at_nodes.copy()

    def everywhere(self) -> np.ndarray:
        return self._tally.packed()
