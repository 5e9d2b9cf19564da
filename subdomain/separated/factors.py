"""A region's stochastic factors, and their Galerkin update."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sepfeti.interface.messages import Blocks, Energies, Moments, Products
from sepfeti.interface.stopping import enough
from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.random.galerkin import GalerkinMatrices, chaos_coefficients
from sepfeti.subdomain.random.model import RegionModel

MAX_STEPS = 100  # two usually do, but a lognormal with a wide spread needs dozens
DAMPING = 1e-9
MAX_DEGREE = {"normal": 24, "uniform": 80}  # Hermite polynomials of higher degree reach too far into the tails


@dataclass(frozen=True)
class _System:
    """The stochastic system sum_j E_j Phi (A_j o H) + Phi D = load, with the mean block joined to D."""

    mean: np.ndarray  # (r, r)
    fluctuations: np.ndarray  # (J, r, r)
    load: np.ndarray  # (1 + L, r), to be multiplied by the loads' chaos coefficients
    charge: np.ndarray  # (r,) for changing each factor
    inverse: np.ndarray  # of `mean` and the charge, zero for a term that is held

    def apply(self, coefficients: np.ndarray, weighted: np.ndarray) -> np.ndarray:
        return coefficients @ self.mean + np.matmul(weighted, self.fluctuations).sum(axis=0)


class Factors:
    """Phi_g: the chaos `coefficients` (P, r) of a region's r factors, each with unit second moment.

    When `anchored`, the first factor stays constant. The parts of a region share one `Factors`, on the first part.
    """

    coefficients: np.ndarray
    _weighted: np.ndarray  # E_j Phi, (J, P, r)

    def __init__(self, model: RegionModel, indices: np.ndarray, coefficients: np.ndarray, anchored: bool) -> None:
        self._model, self._anchored = model, anchored
        self._use(indices, coefficients)

    def moments(self) -> Moments:
        return Moments(self.coefficients.T @ self.coefficients, self.coefficients[0])

    def products(self) -> Products:
        """T_gj. They are formed anew each time: reading J r^2 numbers back from memory would cost as much."""
        return self._products(self.coefficients, self._weighted)

    def values(self, xi: np.ndarray) -> np.ndarray:
        """The factors at the inputs `xi` (n, d), as (r, n)."""
        return self.coefficients.T @ chaos.evaluate(self._model.families, self.indices, xi).T

    def energies(self, blocks: Blocks) -> Energies:
        """S_g and b_g, from the region's blocks A_gj, which are kept for the update."""
        self._blocks: Blocks | None = blocks
        return _energies(blocks, self.products())

    def propose(self, damping: float, others: Moments, coupling: Energies) -> float:
        """Solve for the change of the factors with all else frozen. Returns what it alone would gain in energy.

        `others` holds H_g and `coupling` D_g, each with its counterpart for the loads. A change of a factor is charged
        `damping` times its term's own energy.
        """
        system = self._system(others, coupling, damping)
        residual = self._loads.T @ system.load - system.apply(self.coefficients, self._weighted)
        self._change, self._weighted_change = np.zeros_like(self.coefficients), np.zeros_like(self._weighted)
        direction, previous, gain = np.zeros_like(residual), np.inf, 0.0
        lengths = [1.0]
        # Every region could rescale a term, and together they would overshoot N times. The spatial factors can do it
        # as well, so each change is kept orthogonal to its own factor.
        rescaling = _damped_inverse(system.inverse * (self.coefficients.T @ self.coefficients))
        for _ in range(MAX_STEPS):
            correction = residual @ system.inverse
            reaction = self.coefficients * (rescaling @ np.einsum("ij,ij->j", self.coefficients, correction))
            residual -= reaction
            correction -= reaction @ system.inverse
            energy = np.vdot(correction, residual)
            if energy <= 2 * enough(lengths) * gain:
                break
            direction = correction + energy / previous * direction
            weighted = self._galerkin(direction)
            response = system.apply(direction, weighted) + direction * system.charge
            curvature = np.vdot(direction, response)
            if curvature <= 0:
                break
            step = energy / curvature
            lengths.append(float(step))
            self._change += step * direction
            self._weighted_change += step * weighted
            residual -= step * response
            previous, gain = energy, gain + step * energy / 2
        return float(gain)

    def trial(self, step: float) -> tuple[Moments, Energies]:
        """The region's expectations after a fraction `step` of the proposed change."""
        assert self._blocks is not None
        coefficients = self.coefficients + step * self._change
        products = self._products(coefficients, self._weighted + step * self._weighted_change)
        return Moments(products.stiffness[0].copy(), coefficients[0]), _energies(self._blocks, products)

    def accept(self, step: float) -> tuple[Moments, np.ndarray]:
        """Take the step and normalise. Returns the new moments and the norms that the spatial factors must absorb."""
        coefficients = self.coefficients + step * self._change
        norms = np.linalg.norm(coefficients, axis=0)
        self.coefficients = coefficients / norms
        self._weighted = (self._weighted + step * self._weighted_change) / norms
        self._blocks = None
        return self.moments(), norms

    def margin_gains(self, others: Moments, coupling: Energies) -> np.ndarray:
        """The energy that each polynomial in the margin of the chaos basis would gain."""
        system, size = self._system(others, coupling), len(self.indices)
        indices = np.vstack([self.indices, chaos.margin(self.indices)])
        padded = np.pad(self.coefficients, [(0, len(indices) - size), (0, 0)])
        weighted = GalerkinMatrices(self._model.stiffness_terms, indices)(padded)[:, size:]
        residual = self._load_coefficients(indices)[:, size:].T @ system.load - system.apply(padded[size:], weighted)
        allowed = indices[size:] @ [1 / MAX_DEGREE[family] for family in self._model.families] < 1 + 1e-9
        return np.einsum("ij,ij->i", residual @ system.inverse, residual) / 2 * allowed

    def add_polynomials(self, chosen: np.ndarray) -> tuple[int, int]:
        """Add the `chosen` part of the margin. Returns the basis's size and degree."""
        if chosen.any():
            indices = np.vstack([self.indices, chaos.margin(self.indices)[chosen]])
            self._use(indices, np.pad(self.coefficients, [(0, len(indices) - len(self.indices)), (0, 0)]))
        return self.extent()

    def extent(self) -> tuple[int, int]:
        """The chaos basis's size and highest degree."""
        return len(self.indices), int(self.indices.sum(axis=1).max())

    def add_terms(self, seed: list[int], lively: np.ndarray, spread: float, decay: float) -> Moments:
        """Append factors: random with zero mean where `lively`, and constant within `spread` elsewhere.

        Their coefficients shrink by `decay` with each degree.
        """
        rng = np.random.default_rng(seed)
        new = rng.standard_normal((len(self.indices), len(lively))) * decay ** self.indices.sum(axis=1)[:, None]
        new[0] = 0
        if len(new) > 1:
            new *= np.where(lively, 1, spread) / np.linalg.norm(new, axis=0)
        new[0] = np.sqrt(np.maximum(1 - np.sum(new**2, axis=0), 0))
        self._set(np.hstack([self.coefficients, new]))
        return self.moments()

    def keep_terms(self, kept: np.ndarray) -> Moments:
        self._set(self.coefficients[:, kept])
        return self.moments()

    def _use(self, indices: np.ndarray, coefficients: np.ndarray) -> None:
        self.indices = indices
        self._galerkin = GalerkinMatrices(self._model.stiffness_terms, indices)
        self._loads = self._load_coefficients(indices)
        self._set(coefficients)

    def _set(self, coefficients: np.ndarray) -> None:
        self.coefficients = np.ascontiguousarray(coefficients)
        self._weighted = self._galerkin(self.coefficients)

    def _load_coefficients(self, indices: np.ndarray) -> np.ndarray:
        return np.vstack([np.eye(1, len(indices)), chaos_coefficients(self._model.load_terms, indices)])

    def _products(self, coefficients: np.ndarray, weighted: np.ndarray) -> Products:
        rank = coefficients.shape[1]
        stiffness = np.empty((1 + len(weighted), rank, rank))
        stiffness[0] = coefficients.T @ coefficients
        np.matmul(coefficients.T, weighted, out=stiffness[1:])
        return Products(stiffness, self._loads @ coefficients)

    def _system(self, others: Moments, coupling: Energies, damping: float = 0.0) -> _System:
        assert self._blocks is not None
        stiffness, load = self._blocks.stiffness * others.gram, self._blocks.load * others.mean
        mean = stiffness[0] + coupling.stiffness
        load[0] += coupling.work
        charge, inverse = damping * np.abs(mean.diagonal()), np.zeros_like(mean)
        if len(self.indices) > 1:
            free = slice(int(self._anchored), None)
            inverse[free, free] = _damped_inverse((mean + np.diag(charge))[free, free])
        return _System(mean, stiffness[1:], load, charge, inverse)


def _energies(blocks: Blocks, products: Products) -> Energies:
    stiffness = np.einsum("jkl,jkl->kl", blocks.stiffness, products.stiffness)
    return Energies(stiffness, np.einsum("jk,jk->k", blocks.load, products.load))


def _damped_inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a semi-definite matrix, damped where terms are dependent or carry next to no energy."""
    diagonal = np.abs(matrix.diagonal())
    if not diagonal.any():
        return np.zeros_like(matrix)
    for damping in DAMPING * 100.0 ** np.arange(6):
        shift = damping * (diagonal + 1e-9 * diagonal.max())
        factor, failed = lapack.dpotrf(matrix + np.diag(shift), lower=True)
        if not failed:
            lower, _ = lapack.dtrtri(factor, lower=True)
            return lower.T @ lower
    return np.zeros_like(matrix)
