"""The work on the mesh: residuals at sampled inputs, which measure the local basis and supply new vectors for it."""

import numpy as np

from sepfeti.interface.messages import BasisState, Draws, ErrorSums
from sepfeti.interface.rigid import elastic_forces, strained
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.reduced.basis import LocalBasis
from sepfeti.subdomain.reduced.samples import SampledProblem

CACHED = 2**14  # numbers in each of the few arrays that should stay in the cache together


def mesh_residual(problem: LocalProblem, draws: Draws, fields: np.ndarray) -> np.ndarray:
    """f(xi_i) - K(xi_i) fields_i with the exact coefficient, zero on the fixed unknowns."""
    forces = problem.forces(draws.xi, fields)
    residual = np.subtract(problem.load[:, None], forces, out=forces)
    if problem.load_modes.size:
        residual += problem.load_modes @ draws.load_terms[1:]
    residual[problem.fixed] = 0
    return residual


class Candidates:
    """Interior `vectors` from which a basis may take bubbles. Energies are judged against `energy`."""

    def __init__(self, basis: LocalBasis, vectors: np.ndarray, energy: float = 0.0) -> None:
        self._basis, self._vectors, self._energy = basis, vectors, energy

    def enrich(self, modes: np.ndarray, size: float, energy_fraction: float) -> BasisState:
        """Add the interface `modes`, and the directions among the vectors that exceed either threshold."""
        self._basis.extend(modes, self._basis.new_bubbles(self._vectors, size, energy_fraction * self._energy))
        return self._basis.state()


class MeanProblem(Candidates):
    """The problem with the mean coefficient and load. Its solution with the interface clamped is the candidate."""

    def __init__(self, basis: LocalBasis) -> None:
        super().__init__(basis, basis.substructure.condense(basis.problem.load[:, None])[0])

    def condensed(self) -> np.ndarray:
        """The load that this leaves on the interface."""
        problem, boundary = self._basis.problem, self._basis.substructure.boundary
        load = problem.load[:, None] - elastic_forces(
            problem.rigid, problem.stiffness.mean.dot, self._basis.vectors[:, :1]
        )
        return load[boundary] - problem.stiffness.mean[boundary] @ self._vectors


class Enrichment:
    """One round: the errors of the solutions `coordinates` at a batch of inputs, by a solve with the mean stiffness.

    `weights` are those of the draws in an expectation; they sum to one.
    """

    def __init__(self, basis: LocalBasis, draws: Draws, coordinates: np.ndarray, weights: np.ndarray) -> None:
        self._basis, self._weights = basis, weights
        self._fields = basis.vectors @ coordinates
        residual = mesh_residual(basis.problem, draws, self._fields)
        clamped, self._condensed = basis.substructure.condense(residual)
        self._scale = SampledProblem(basis, draws).scale
        self._clamped_energy = np.einsum("ij,ij->j", clamped, residual) / self._scale
        self._clamped = np.divide(clamped, self._scale, out=clamped)
        centred = strained(basis.blocks.rigid, coordinates - (coordinates @ weights)[:, None])
        fluctuation = np.einsum("ij,ij->j", centred, basis.blocks.stiffness[0] @ centred) @ weights
        self._energy = float(fluctuation + self._clamped_energy @ weights)

    def condensed(self) -> np.ndarray:
        """The residuals, condensed on the interface."""
        return self._condensed

    def measure(self, traces: np.ndarray) -> ErrorSums:
        """From the errors' interface values: their effect on the statistics. The node sample follows the variance."""
        weights = self._weights
        extended = self._basis.substructure.extend(traces / self._scale)
        mean, variance, shift, covariance, squares = self._by_unknown(extended)
        noise = float(squares.sum())
        interface_energy = np.einsum("ij,ij->j", traces, self._condensed)
        sums = ErrorSums(
            mean=float(mean @ mean),
            std=float(variance.sum()),
            energy=float(self._energy + interface_energy @ weights) / 2,
            mean_error=float(shift @ shift),
            std_error=float(np.sum(covariance**2 / (variance + np.finfo(float).tiny))),
            energy_error=float((self._clamped_energy + interface_energy) @ weights) / 2,
            mean_noise=noise,
            std_noise=noise,
        )
        self._basis.nodes.redraw(variance)
        return sums

    def candidates(self) -> Candidates:
        """The errors' interior parts, weighted so that their Gram matrix is an expectation."""
        return Candidates(self._basis, self._clamped * np.sqrt(self._weights), self._energy)

    def _by_unknown(self, extended: np.ndarray) -> np.ndarray:
        """(5, n), given the errors' parts that are `extended` from the interface.

        The corrected fields' mean and variance, the errors' mean, the covariance of the two, and the errors' noise.
        """
        weights, step = self._weights, max(1, CACHED // len(self._weights))
        sums = np.empty((5, len(self._fields)))
        for rows in (slice(start, start + step) for start in range(0, len(self._fields), step)):
            errors = extended[rows] + self._clamped[rows]
            fields = self._fields[rows] + errors
            mean = fields @ weights
            fields -= mean[:, None]
            sums[:3, rows] = mean, fields**2 @ weights, errors @ weights
            sums[3:, rows] = (fields * errors) @ weights, errors**2 @ weights**2
        return sums
