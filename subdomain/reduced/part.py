"""A subdomain in its local basis alone. It holds nothing of the mesh's size, so any process may have a copy."""

import numpy as np

from sepfeti.interface.messages import Draws, PartOutline
from sepfeti.interface.points import Weighting
from sepfeti.interface.rigid import strained
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.reduced.basis import LocalBasis
from sepfeti.subdomain.reduced.condensation import Condensation
from sepfeti.subdomain.reduced.descent import Descent
from sepfeti.subdomain.reduced.samples import SampledProblem, draws_at
from sepfeti.subdomain.reduced.tally import Tally


class Part:
    """The `basis` as it is now. Deviations are taken from the coordinates `centre` (m,), by default the lift.

    The linear response is the mean stiffness's answer to what the inputs' linear terms leave unbalanced at the centre.
    """

    def __init__(self, basis: LocalBasis, model: RegionModel, centre: np.ndarray | None) -> None:
        self.blocks, self.modes, self.bubbles = basis.blocks, basis.modes, basis.bubbles
        self.nodes = basis.nodes.values(basis.vectors)
        self.terms = model.stiffness_terms, model.load_terms
        self.centre = np.eye(len(basis))[0] if centre is None else centre
        self._strained = strained(self.blocks.rigid, self.centre)
        self._forces = self.blocks.load[1:].T @ model.load_terms.slopes()
        self._forces -= (self.blocks.stiffness[1:] @ self._strained).T @ model.stiffness_terms.slopes()
        self._forces[0] = 0

    def outline(self) -> PartOutline:
        mean, modes, centre = self.blocks.stiffness[0], self.modes, self.centre
        energy = float(self._strained @ mean @ self._strained / 2 - centre @ self.blocks.load[0])
        return PartOutline(len(centre), len(self.blocks.stiffness), mean[modes, modes], self._forces[modes], energy)

    def draws(self, xi: np.ndarray) -> Draws:
        return draws_at(*self.terms, xi)

    def linear(self, xi: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """The linear response (m, n) at the region's inputs (n, d), given its values on the modes."""
        response = self._forces @ xi.T
        response[self.modes] = amplitudes
        return response

    def descent(self, draws: Draws, linear: np.ndarray) -> Descent:
        """Start solving by conjugate gradients, from the centre plus the `linear` response."""
        problem, nodes = SampledProblem(self, draws), self.nodes
        start = self.centre[:, None] + linear
        return Descent(self, problem.apply, problem.load, start, problem.precondition, (nodes.T @ nodes).__matmul__)

    def condensation(self, draws: Draws) -> Condensation:
        return Condensation(self.blocks, self.modes.stop - 1, draws.stiffness_terms, draws.load_terms)

    def scatter(self, coordinates: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each solution's squared distance (n,) over the nodes from their mean, for `weights` that sum to one."""
        values = self.nodes @ (coordinates - (coordinates @ weights)[:, None])
        return np.einsum("in,in->n", values, values)

    def halves(self, coordinates: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The variances over the nodes of the even and the odd half of mirrored solutions, (2,)."""
        one, other = np.hsplit(coordinates, 2)
        return np.array([self.scatter(half / 2, weights) @ weights for half in (one + other, one - other)])

    def sums(self) -> "PartSums":
        return PartSums(self)


class PartSums:
    """A part's sums over the solves in the local bases."""

    def __init__(self, part: Part) -> None:
        self._part, self._tally = part, Tally(len(part.nodes), len(part.centre), products=True)

    def add(self, coordinates: np.ndarray, weighting: Weighting) -> None:
        deviations = coordinates - self._part.centre[:, None]
        self._tally.add(deviations, self._part.nodes @ deviations, weighting)

    def add_control(self, linear: np.ndarray, weighting: Weighting) -> None:
        """Count as many of the `linear` responses as there are weights."""
        linear = linear[:, : len(weighting.weights)]
        self._tally.add(linear, self._part.nodes @ linear, weighting, control=True)

    def at_nodes(self) -> np.ndarray:
        return self._tally.at_nodes.copy()

    def everywhere(self) -> np.ndarray:
        return self._tally.packed()
