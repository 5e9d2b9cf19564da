"""The work on the mesh: residuals at sampled inputs, which measure the local basis and supply new vectors for it."""

import numpy as np

from sepfeti.interface.messages import ErrorSums
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.reduced.basis import LocalBasis
from sepfeti.subdomain.reduced.samples import Batch, SampledProblem
from sepfeti.subdomain.substructure import Substructure

REACH = 0.05


def mesh_residual(problem: LocalProblem, batch: Batch, fields: np.ndarray) -> np.ndarray:
    """f(xi_i) - K(xi_i) fields_i with the exact coefficient, zero on the fixed unknowns."""
    residual = problem.load[:, None] - problem.stiffness.apply(batch.xi, fields)
    if problem.load_modes.size:
        residual += problem.load_modes @ batch.load_terms[1:]
    residual[problem.fixed] = 0
    return residual


class Enrichment:
    """One round: the errors of the solutions `coordinates` at a batch of inputs, by a solve with the mean stiffness.

    `weights` are those of the draws in an expectation; they sum to one.
    """

    def __init__(
        self,
        problem: LocalProblem,
        substructure: Substructure,
        basis: LocalBasis,
        batch: Batch,
        coordinates: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self._substructure, self._modes, self._weights = substructure, basis.vectors[:, basis.modes], weights
        self._fields = basis.vectors @ coordinates
        residual = mesh_residual(problem, batch, self._fields)
        clamped, self.condensed = substructure.condense(residual)
        self._scale = SampledProblem(basis, batch).scale
        self._clamped_energy = np.einsum("ij,ij->j", clamped, residual) / self._scale
        self._clamped = np.divide(clamped, self._scale, out=clamped)
        centred = coordinates - (coordinates @ weights)[:, None]
        self._fluctuation = np.einsum("ij,ij->j", centred, basis.blocks.stiffness[0] @ centred) @ weights

    def measure(self, traces: np.ndarray) -> tuple[ErrorSums, np.ndarray]:
        """From the errors' interface values: their effect on the statistics, and the variance at each unknown."""
        weights = self._weights
        # Along the known modes the extension into the interior is at hand. The rest is rough and fades inwards, so
        # rather than pay for a solve, take it to reach a share of the interior at full size.
        on_interface = self._modes[self._substructure.boundary]
        known = on_interface.T @ traces / self._scale
        rest = traces / self._scale - on_interface @ known
        unseen = np.einsum("ij,ij->j", rest, rest) * (1 + REACH * len(self._modes) / max(len(rest), 1))
        errors = self._modes @ known
        errors += self._clamped
        fields = self._fields
        fields += errors
        mean = fields @ weights
        fields -= mean[:, None]
        variance = np.einsum("ij,ij,j->i", fields, fields, weights)
        covariance = np.einsum("ij,ij,j->i", fields, errors, weights)
        noise = float(np.einsum("ij,ij->j", errors, errors) @ weights**2 + unseen @ weights)
        interface_energy = np.einsum("ij,ij->j", traces, self.condensed)
        self.energy = float(self._fluctuation + self._clamped_energy @ weights)
        sums = ErrorSums(
            mean=float(mean @ mean),
            std=float(variance.sum() + unseen @ weights),
            energy=float(self.energy + interface_energy @ weights) / 2,
            mean_error=float(np.sum((errors @ weights) ** 2)),
            std_error=float(np.sum(covariance**2 / (variance + np.finfo(float).tiny))),
            energy_error=float((self._clamped_energy + interface_energy) @ weights) / 2,
            mean_noise=noise,
            std_noise=noise,
        )
        return sums, variance

    def candidates(self) -> np.ndarray:
        """The errors' interior parts, weighted so that their Gram matrix is an expectation."""
        return self._clamped * np.sqrt(self._weights)
