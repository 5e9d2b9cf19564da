"""A region's half of the stochastic update: its Galerkin system, and the change that it proposes."""

import copy
import functools
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sepfeti.interface.messages import Interactions, Rows, TermBlocks, Turn
from sepfeti.interface.stopping import enough
from sepfeti.subdomain.separated.expansion import ChaosFactors, load_coefficients
from sepfeti.subdomain.separated.products import by_rows, whole

MAX_STEPS = 100  # two usually do, but a lognormal with a wide spread needs dozens
DAMPING = 1e-9  # the least shift, relative to the diagonal, that makes a semi-definite matrix factorise
MAX_DEGREE = {"normal": 24, "uniform": 80}  # Hermite polynomials of higher degree reach too far into the tails
LIVELY = 0.5  # a factor whose mean is below this makes the term its region's own

# Conjugate gradients, which ask for sum_j E_j X (A_j o H): first with X = Phi, and then for each direction. They end
# with their last step and their gain.
Search = Generator[Turn, np.ndarray, tuple[float, float]]


@dataclass(frozen=True)
class _System:
    """The stochastic system sum_j E_j Phi (A_j o H) + Phi D = load without its fluctuations."""

    mean: np.ndarray  # (r, r) the mean block, joined to D
    load: np.ndarray  # (1 + L, r), to be multiplied by the loads' chaos coefficients
    charge: np.ndarray  # (r,) for changing each factor
    inverse: np.ndarray  # of `mean` and the charge, zero for a term that is held


class Update:
    """A holder's share of the stochastic system of the `factors`: its own `blocks` A_gj, and `others`, H_g over h_g."""

    def __init__(self, factors: ChaosFactors, blocks: TermBlocks, others: Rows) -> None:
        self._factors, self._blocks, self._others = factors, blocks, others

    def energies(self, takers: Sequence[int]) -> Rows:
        """Its share of S_g and b_g."""
        return by_rows(_energies(self._blocks, self._factors), takers)

    def propose(self, coupling: Rows, damping: float) -> "Proposal":
        """Solve for the change of the factors with all else frozen.

        `coupling` holds D_g and d_g. A change of a factor is charged `damping` times its term's own energy.
        """
        search = self._search(self._system(coupling, damping)) if self._factors.leads else None
        proposal = Proposal(self._factors, self._blocks, self._fluctuations(), search)
        while len(self._factors.deal.holders) == 1 and proposal.unfinished():
            proposal.follow(proposal.lead(proposal.respond()))
        return proposal

    def margin_forces(self) -> dict[int, np.ndarray]:
        """For the first holder: what its terms add to the system's rows in the margin of the chaos basis."""
        factors = self._factors
        forces = factors.galerkin.beyond(factors.margin(), factors.coefficients, self._fluctuations())
        return {factors.deal.parts[0]: forces}

    def margin_gains(self, forces: dict[int, np.ndarray], coupling: Rows) -> np.ndarray:
        """The energy that each polynomial in the margin would gain."""
        model, margin, system = self._factors.model, self._factors.margin(), self._system(coupling)
        residual = load_coefficients(model, margin)[1:].T @ system.load[1:]
        for share in forces.values():
            residual -= share
        allowed = margin @ [1 / MAX_DEGREE[family] for family in model.families] < 1 + 1e-9
        return np.einsum("ij,ij->i", residual @ system.inverse, residual) / 2 * allowed

    def interactions(self, count: int, power: float) -> Interactions:
        """The `count` most promising, while the terms are linear.

        An input scales the region's stiffness, and so acts on whatever strain the other regions' terms cause there.
        The promise is that strain's energy times a `power` of the input's strength.
        """
        stiffness, lively = self._blocks.mean, np.abs(self._factors.coefficients[0]) < LIVELY
        own, foreign = np.flatnonzero(lively), 1 + np.flatnonzero(~lively[1:])
        energies, vectors = np.linalg.eigh(stiffness[np.ix_(foreign, foreign)])
        strengths = np.abs(stiffness[own, own]) / (abs(stiffness.trace()) or 1)
        promise = np.outer(strengths**power, energies).ravel() * bool(len(self._factors.model.stiffness_terms))
        best = np.argsort(-promise, kind="stable")[: min(count, np.count_nonzero(promise > 0))]
        term, vector = np.divmod(best, max(len(foreign), 1))
        mixes = np.zeros((len(stiffness), len(best)))
        mixes[foreign] = vectors[:, vector]
        return Interactions(promise[best], own[term], mixes)

    def _search(self, system: _System) -> Search:
        coefficients = self._factors.coefficients
        residual = self._factors.loads.T @ system.load - coefficients @ system.mean - (yield 0.0, coefficients)
        direction, previous, gain, step = np.zeros_like(residual), np.inf, 0.0, 0.0
        lengths = [1.0]
        # Every region could rescale a term, and together they would overshoot N times. The spatial factors can do it
        # as well, so each change is kept orthogonal to its own factor.
        rescaling = _damped_factor(system.inverse * (coefficients.T @ coefficients))
        for _ in range(MAX_STEPS):
            correction = residual @ system.inverse
            if rescaling is not None:
                overlap = np.einsum("ij,ij->j", coefficients, correction)
                reaction = coefficients * lapack.dpotrs(rescaling, overlap, lower=True)[0]
                residual -= reaction
                correction -= reaction @ system.inverse
            energy = np.vdot(correction, residual)
            if energy <= 2 * enough(lengths) * gain:
                break
            direction = correction + energy / previous * direction
            response = direction @ system.mean + direction * system.charge + (yield step, direction)
            curvature = np.vdot(direction, response)
            if curvature <= 0:
                return 0.0, gain
            step = float(energy / curvature)
            lengths.append(step)
            residual -= step * response
            previous, gain = energy, gain + float(step * energy / 2)
        return step, gain

    def _fluctuations(self) -> np.ndarray:
        return self._blocks.stiffness * whole(self._others)[:-1].astype(self._blocks.stiffness.dtype)

    def _system(self, coupling: Rows, damping: float = 0.0) -> _System:
        others, rest = whole(self._others), whole(coupling)
        mean, load = self._blocks.mean * others[:-1] + rest[:-1], self._blocks.load * others[-1]
        load[0] += rest[-1]
        charge, inverse = damping * np.abs(mean.diagonal()), np.zeros_like(mean)
        free = slice(int(self._factors.constant_first), None)
        if len(self._factors.indices) > 1 and (factor := _damped_factor(mean[free, free], charge[free])) is not None:
            lower, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
            inverse[free, free] = lower.T @ lower
        return _System(mean, load, charge, inverse)


class Proposal:
    """A change (P, r) of the factors. The first holder leads the `search` for it, and all apply their own terms."""

    def __init__(
        self, factors: ChaosFactors, blocks: TermBlocks, fluctuations: np.ndarray, search: Search | None
    ) -> None:
        self._factors, self._blocks, self._fluctuations, self._search = factors, blocks, fluctuations, search
        self._direction: np.ndarray | None = factors.coefficients if search is None else next(search)[1]
        self._images, self._gain = factors.images, 0.0
        self._change, self._change_images = np.zeros(factors.coefficients.shape), np.zeros(factors.images.shape)
        self._tried: tuple[float, ChaosFactors, np.ndarray] | None = None

    def unfinished(self) -> bool:
        return self._direction is not None

    def respond(self) -> dict[int, np.ndarray]:
        """For the first holder: the sum of E_j X (A_j o H) over this one's terms, for the present direction X."""
        if self._direction is None:
            return {}
        forces = self._factors.galerkin.apply(self._direction, self._images, self._fluctuations)
        return {self._factors.deal.parts[0]: forces}

    def lead(self, responses: dict[int, np.ndarray]) -> dict[int, Turn]:
        """Take a step of the search, and tell all holders."""
        if self._search is None or not responses:
            return {}
        try:
            turn = self._search.send(functools.reduce(np.add, responses.values()))
        except StopIteration as end:
            turn, self._gain = (end.value[0], None), end.value[1]
        return dict.fromkeys(self._factors.deal.holders, turn)

    def follow(self, turns: dict[int, Turn]) -> None:
        for step, direction in turns.values():
            if step and self._direction is not None:
                self._change += step * self._direction
                self._change_images += step * self._images
            self._direction = direction
            if direction is None:
                self._fluctuations = self._images = np.empty(0)
            else:
                self._images = self._factors.galerkin.images(direction)

    def gain(self) -> float:
        """What the whole change would gain in energy if no other region moved."""
        return self._gain

    def trial_moments(self, step: float, takers: Sequence[int]) -> Rows:
        """G_g and m_g after a fraction `step` of the change."""
        moved, norms = self._after(step)
        return by_rows(moved.expectations() * np.outer(np.append(norms, 1), norms), takers)

    def trial_energies(self, step: float, takers: Sequence[int]) -> Rows:
        """Likewise this holder's share of S_g and b_g."""
        moved, norms = self._after(step)
        return by_rows(_energies(self._blocks, moved) * np.outer(np.append(norms, 1), norms), takers)

    def accept(self, step: float) -> np.ndarray:
        """Take the step and normalise. Returns the norms that the spatial factors must absorb."""
        moved, norms = self._after(step)
        self._factors.use(moved.coefficients, moved.images, moved.kept_products)
        return norms

    def _after(self, step: float) -> tuple[ChaosFactors, np.ndarray]:
        """The factors after a `step`, normalised, and the norms that they had."""
        if self._tried is None or self._tried[0] != step:
            self._tried = self._factors.kept_products = None  # to make room for the new ones
            moved = copy.copy(self._factors)
            coefficients, images = moved.coefficients + step * self._change, step * self._change_images
            norms = np.linalg.norm(coefficients, axis=0)
            images += moved.images
            images /= norms
            moved.use(coefficients / norms, images)
            self._tried = step, moved, norms
        return self._tried[1:]


def _energies(blocks: TermBlocks, factors: ChaosFactors) -> np.ndarray:
    products, coefficients = factors.products(blocks.stiffness.dtype.type), factors.coefficients
    work = np.einsum("jk,jk->k", blocks.load, products.load)
    energies = np.vstack([np.einsum("jkl,jkl->kl", blocks.stiffness, products.stiffness), work])
    if factors.leads:
        energies[:-1] += blocks.mean * (coefficients.T @ coefficients)
    return energies


def _damped_factor(matrix: np.ndarray, charge: np.ndarray | float = 0.0) -> np.ndarray | None:
    """Cholesky's of a semi-definite matrix, damped where terms are dependent or carry next to no energy."""
    diagonal = np.abs(matrix.diagonal() + charge)
    for damping in DAMPING * 100.0 ** np.arange(6 * diagonal.any()):
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] += charge + damping * (diagonal + 1e-9 * diagonal.max())
        factor, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)
        if not failed:
            return factor
    return None
