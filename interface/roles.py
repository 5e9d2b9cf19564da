"""What the coordinator may ask of a subdomain: one protocol for each role. `subdomain/` implements them.

An object that plays a role is complete when it is made, and is made by a call on an earlier one, so the types state
the order of the steps. Shapes: b interface unknowns, m basis vectors of which k are interface modes, r terms, n draws.
"""

from typing import Protocol

import numpy as np

from sepfeti.interface.messages import (
    BasisState,
    Blocks,
    Draws,
    Energies,
    ErrorSums,
    Moments,
    Products,
    Residual,
    SpatialFactors,
)


class SubstructureRole(Protocol):
    """A stiffness condensed on the interface: the local half of FETI. Each method maps (b, columns) to the same."""

    def pseudo_inverse(self, forces: np.ndarray) -> np.ndarray: ...

    def dirichlet(self, trace: np.ndarray) -> np.ndarray: ...

    def lumped(self, trace: np.ndarray) -> np.ndarray: ...


class DescentRole(Protocol):
    """The local half of conjugate gradients in the local bases."""

    def residual(self) -> Residual: ...

    def turn(self, amplitudes: np.ndarray, memory: np.ndarray, measured: bool) -> np.ndarray: ...

    def advance(self, step: np.ndarray) -> Residual: ...

    def solution(self, relaxation: float) -> np.ndarray: ...


class CandidatesRole(Protocol):
    """Vectors on the mesh that the local basis may take on."""

    def enrich(self, modes: np.ndarray, size: float, energy_fraction: float) -> BasisState: ...


class EnrichmentRole(Protocol):
    """The residuals on the mesh of some solves in the local basis."""

    def condensed(self) -> np.ndarray: ...

    def measure(self, traces: np.ndarray) -> ErrorSums: ...

    def candidates(self) -> CandidatesRole: ...


class WorkerRole(Protocol):
    """A factorised subdomain with its local basis. It makes the objects for all other roles."""

    def substructure(self) -> SubstructureRole: ...

    def mean_problem(self) -> "MeanProblemRole": ...

    def log_variance(self) -> float: ...

    def draw(self, seed: list[int], widened: np.ndarray) -> Draws: ...

    def solve(self, draws: Draws, start: np.ndarray | None) -> DescentRole: ...

    def enrichment(self, draws: Draws, coordinates: np.ndarray, weights: np.ndarray) -> EnrichmentRole: ...

    def first_spatial(self) -> "SpatialRole": ...

    def first_factors(self, degree: int | None, constant_first: bool) -> "FactorsRole": ...

    def block_problem(self, weights: Products) -> "BlockRole": ...


class MeanProblemRole(CandidatesRole, Protocol):
    """The problem with the mean coefficient and load, whose solution is the first candidate."""

    def condensed(self) -> np.ndarray: ...


class SpatialRole(Protocol):
    """The spatial factors U_s."""

    def descent(self, weights: Products, gram: np.ndarray, inverse: np.ndarray) -> DescentRole: ...

    def replace(self, coordinates: np.ndarray) -> None: ...

    def adopt(self, fields: np.ndarray, modes: np.ndarray) -> BasisState: ...

    def blocks(self, fields: np.ndarray | None) -> Blocks: ...

    def at(self, products: np.ndarray) -> np.ndarray: ...

    def scale(self, norms: np.ndarray) -> None: ...

    def add_terms(self, count: int) -> None: ...

    def combine_terms(self, mixing: np.ndarray) -> None: ...

    def interface_forces(self, weights: Products, inverse: np.ndarray) -> np.ndarray: ...

    def residual_norms(
        self, forces: np.ndarray, draws: Draws, weights: np.ndarray, products: np.ndarray
    ) -> tuple[float, float]: ...

    def comparison(self, mean: np.ndarray, covariance: np.ndarray) -> "ComparisonRole": ...

    def stored(self, compact: bool) -> SpatialFactors: ...


class BlockRole(SubstructureRole, Protocol):
    """The deterministic update on the mesh, with the paper's block matrix."""

    def condensed(self) -> np.ndarray: ...

    def solution(self, trace: np.ndarray) -> np.ndarray: ...


class FactorsRole(Protocol):
    """A region's stochastic factors Phi_g, held by its first part."""

    def moments(self) -> Moments: ...

    def weights(self, others: Moments) -> Products: ...

    def values(self, draws: Draws) -> np.ndarray: ...

    def update(self, blocks: Blocks, other_parts: Blocks | None) -> "UpdateRole": ...

    def extent(self) -> tuple[int, int]: ...

    def add_polynomials(self, chosen: np.ndarray) -> tuple[int, int]: ...

    def add_terms(self, seed: list[int], lively: np.ndarray, spread: float, decay: float) -> Moments: ...

    def keep_terms(self, kept: np.ndarray) -> Moments: ...

    def stored(self) -> tuple[np.ndarray, np.ndarray]: ...


class UpdateRole(Protocol):
    """A region's stochastic system, for spatial factors that stand still."""

    def energies(self) -> Energies: ...

    def margin_gains(self, others: Moments, coupling: Energies) -> np.ndarray: ...

    def propose(self, others: Moments, coupling: Energies, damping: float) -> "ProposalRole": ...


class ProposalRole(Protocol):
    """A change of a region's stochastic factors, of which the coordinator chooses the length."""

    def gain(self) -> float: ...

    def trial(self, step: float) -> tuple[Moments, Energies]: ...

    def accept(self, step: float) -> tuple[Moments, np.ndarray]: ...


class ComparisonRole(Protocol):
    """A subdomain's sums for the error estimate of the separated solution."""

    def differences(self, draws: Draws, exact: np.ndarray, products: np.ndarray) -> "DifferencesRole": ...

    def sums(self) -> ErrorSums: ...


class DifferencesRole(Protocol):
    """One batch of a comparison, waiting for the mean stiffness's answer on the interface modes."""

    def residual_on_modes(self) -> np.ndarray: ...

    def add(self, amplitudes: np.ndarray, weights: np.ndarray, unit: np.ndarray) -> None: ...
