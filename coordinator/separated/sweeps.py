"""The two updates of the alternating Rayleigh-Ritz algorithm."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import linalg

from sepfeti.coordinator import tuning
from sepfeti.coordinator.pcpg import as_one, by_column
from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.reduced.descent import descend
from sepfeti.coordinator.reduced.sampling import Batch
from sepfeti.coordinator.separated.holders import Holders
from sepfeti.interface.messages import Products, Rows
from sepfeti.interface.remote import NUMBER, Remote
from sepfeti.interface.roles import (
    BlockRole,
    DescentRole,
    FactorsRole,
    ProposalRole,
    RowProductsRole,
    SpatialRole,
    UpdateRole,
    WorkerRole,
)
from sepfeti.interface.stopping import enough


@dataclass(frozen=True, eq=False)
class StochasticSystems:
    """What a deterministic update leaves for the stochastic one: each holder's share of its region's system."""

    local: Remote[UpdateRole]
    firsts: Remote[UpdateRole]  # the same, on the regions' first holders
    moments: Remote[RowProductsRole]
    energies: Remote[Rows]

    @cached_property
    def couplings(self) -> Remote[Rows]:
        """D_g and its counterpart for the loads."""
        return self.moments.keep(RowProductsRole.couplings, self.energies.here).deliver(self.local.subdomains)

    def margin_gains(self) -> list[np.ndarray]:
        """For each region, the energy that each polynomial next to its chaos basis would gain."""
        couplings = self.couplings
        forces = self.local.keep(UpdateRole.margin_forces).deliver(self.firsts.subdomains)
        return self.firsts.ask(UpdateRole.margin_gains, forces.here, couplings.here)


class Sweeps:
    """The separated solution: its `spatial` and stochastic `factors`, the terms' `mean` and `gram`, its `energy`.

    All `holders` have `copies` of their region's factors, and every change must go to all. `factors` are the first's.
    """

    def __init__(
        self, holders: Holders, bases: Bases, spatial: Remote[SpatialRole], copies: Remote[FactorsRole]
    ) -> None:
        self.holders, self._bases, self.spatial, self.copies = holders, bases, spatial, copies
        self.factors = copies.among([own[0] for own in holders.by_region])
        self.energy, self._rounding = np.inf, 0.0
        self._step, self._damping = 1.0, 0.0
        self._single_failed = False
        self.use(self.factors.ask(FactorsRole.rank)[0])

    @property
    def rank(self) -> int:
        return len(self.mean)

    def unit(self) -> np.ndarray:
        """The weights with which the terms' stochastic parts come nearest to the constant 1."""
        return self._inverse @ self.mean

    def products(self, batch: Batch) -> np.ndarray:
        """Each term's product of stochastic factors at a batch's inputs, (r, n)."""
        takers = self.holders.takers(self.rank, len(batch.weights))
        values = self._row_products(self.copies.keep(FactorsRole.values, batch.draws.here, takers), takers)
        return np.vstack(values.ask(RowProductsRole.of_all))

    def at(self, batch: Batch) -> Remote[np.ndarray]:
        """The solution's coordinates (m, n) at a batch's inputs."""
        return self.spatial.keep(SpatialRole.at, self.products(batch))

    def use(self, rank: int) -> None:
        """Form H_g, W and the terms' means from `rank` new factors, and merge terms that have become dependent."""
        self._moments, self.gram, self.mean = self._multiplied(rank)
        favoured = self.gram.copy()
        favoured[0, 0] *= 1 + 1e-12  # the first term may carry prescribed values, so it must be the first pivot
        _, order, independent, _ = linalg.lapack.dpstrf(favoured, tol=tuning.DEPENDENT, lower=True)
        kept = np.sort(order[:independent] - 1)
        factor = linalg.cho_factor(self.gram[np.ix_(kept, kept)], lower=True)
        if len(kept) < len(self.gram):
            mixing = linalg.cho_solve(factor, self.gram[kept]).T
            mixing[kept] = np.eye(len(kept))
            self.spatial.tell(SpatialRole.combine_terms, mixing)
            self.copies.tell(FactorsRole.keep_terms, kept)
            self.use(len(kept))
        else:
            lower, _ = linalg.lapack.dtrtri(np.tril(factor[0]), lower=True)
            self._inverse = lower.T @ lower
            self._others = self._moments.keep(RowProductsRole.of_others).deliver(self.holders.all)

    def admit(self, rank: int) -> None:
        """Take on the terms up to `rank` that have just been appended to the factors, as far as they add anything."""
        old = self.rank
        gram = self._multiplied(rank)[1][:, old:]
        beyond = gram[old:] - gram[:old].T @ self._inverse @ gram[:old]
        _, order, independent, _ = linalg.lapack.dpstrf(beyond, tol=tuning.FRESH, lower=True)
        fresh = np.sort(order[:independent] - 1) if beyond.diagonal().max() > tuning.FRESH else order[:0]
        if len(fresh) < len(beyond):
            self.copies.tell(FactorsRole.keep_terms, np.concatenate([np.arange(old), old + fresh]))
        self.spatial.tell(SpatialRole.add_terms, len(fresh))
        self.use(old + len(fresh))

    def deterministic_update(
        self, closing: tuple[float, float] | None = None, relaxed: bool = False, rough: bool = False
    ) -> StochasticSystems:
        """Update the spatial factors with the stochastic ones frozen, in the local bases.

        Within a sweep a few steps do. A `closing` update goes on until a step's energy and squared size fall below
        the two numbers given. In a `rough` one the random part of the stiffness may have single precision.
        """
        precision = np.float32 if rough and self._bears_single() else np.float64
        descent = self.spatial.keep(SpatialRole.descent, self.weights(precision).here, self.gram, self._inverse)
        steps = descend(descent, self._bases.modes, self._inverse, measured=closing is not None)
        gain, lengths = 0.0, [1.0]
        for step in islice(steps, tuning.MAX_SWEEP_STEPS if closing is None else tuning.MAX_CLOSING_STEPS):
            gain += step.gain[0]
            lengths.append(step.length[0])
            if closing is None and step.outlook[0] <= enough(lengths) * gain:
                break
            if closing is not None and step.outlook[0] <= closing[0] and step.size[0] <= closing[1]:
                break
        relaxation = tuning.RELAXATION if relaxed else 1.0
        solution = descent.keep(DescentRole.solution, relaxation)
        self.spatial.tell(SpatialRole.replace, solution.here)
        del descent, steps  # with them go the weights, which are as large as the blocks that come next
        expected, systems = self.energy - relaxation * (2 - relaxation) * gain, self.systems(None, precision)
        self._single_failed |= precision is np.float32 and not abs(self.energy - expected) < tuning.SINGLE_MISS * gain
        return systems

    def block_update(self, tolerance: float, closing: bool) -> StochasticSystems:
        """The same update as the paper does it: exactly, on the mesh, by PCPG on the interface problem of Khat.

        A `closing` one moves the result into the local bases, which grow to hold it.
        """
        bases = self._bases
        problem = bases.workers.keep(WorkerRole.block_problem, self.weights().here, self.gram)
        traces = bases.feti.solve(problem, problem.keep(BlockRole.condensed), tolerance, as_one)
        fields = problem.keep(BlockRole.solution, traces.here)
        del problem
        if not closing:
            return self.systems(fields.here)
        modes = bases.interface.add(1 / (np.sqrt(traces.apply(by_column, traces.here).sum()) + 1e-300) * traces, 0)
        bases.update(self.spatial.keep(SpatialRole.adopt, fields.here, modes.here))
        return self.systems()

    def stochastic_update(self, systems: StochasticSystems) -> None:
        """Update all regions' factors at once, each as if the others stood still, by a step that lowers the energy."""
        for _ in range(tuning.MAX_TRIALS):
            proposals = self.propose(systems, self._damping)
            step = self._line_search(proposals)
            if step:
                break
            # With terms to spare, a region can make huge changes that cancel, until the others move as well.
            self._step, self._damping = 1.0, max(tuning.MORE_DAMPING * self._damping, tuning.FIRST_DAMPING)
        if step >= 1:
            self._damping /= tuning.LESS_DAMPING
        norms = proposals.keep(ProposalRole.accept, step).among(self.factors.subdomains).fetch()
        self.spatial.tell(SpatialRole.scale, np.prod(norms, axis=0))
        self.use(self.rank)

    def propose(self, systems: StochasticSystems, damping: float) -> Remote[ProposalRole]:
        """Solve each region's system. A lone holder does so at once; several share each step of conjugate gradients."""
        proposals = systems.local.keep(UpdateRole.propose, systems.couplings.here, damping)
        shared = proposals.among(self.holders.sharing)
        while any(shared.ask(ProposalRole.unfinished)):
            responses = shared.send(ProposalRole.respond)
            shared.tell(ProposalRole.follow, shared.send(ProposalRole.lead, responses.here).here)
        return proposals

    def trial(self, proposals: Remote[ProposalRole], step: float) -> float:
        """The energy after a fraction `step` of the proposed changes."""
        takers = self._moments.subdomains
        energies = proposals.keep(ProposalRole.trial_energies, step, takers).deliver(takers)
        moments = proposals.among(self.factors.subdomains).keep(ProposalRole.trial_moments, step, takers)
        return _energy(self._row_products(moments, takers), energies)[0]

    def interface_forces(self) -> Remote[np.ndarray]:
        """The multipliers (b, r) on each subdomain's interface, in equilibrium with its neighbours'."""
        forces = self.spatial.keep(SpatialRole.interface_forces, self.weights().here, self.gram, self._inverse)
        return self._bases.feti.sharing.reactions(forces)

    def weights(self, precision: type = np.float64) -> Remote[Products]:
        """T_gj o H_g, which each region's holders send to all its parts."""
        letters = self.copies.keep(FactorsRole.weights, self._others.here, precision)
        mail = letters.deliver(self.spatial.subdomains)
        return mail.make(Products.joined, mail.here)

    def systems(self, fields: np.ndarray | None = None, precision: type = np.float64) -> StochasticSystems:
        """Have each region's holders sum A_gj over its parts, and measure the energy."""
        blocks = self.spatial.keep(SpatialRole.blocks, fields, precision).deliver(self.holders.all)
        takers = self._moments.subdomains
        local = self.copies.keep(FactorsRole.update, blocks.here, self._others.here)
        del blocks
        energies = local.keep(UpdateRole.energies, takers).deliver(takers)
        self.energy, self._rounding = _energy(self._moments, energies)
        return StochasticSystems(local, local.among(self.factors.subdomains), self._moments, energies)

    def _bears_single(self) -> bool:
        """Whether the terms are far from dependent, the units moderate, and nothing has gone wrong so far."""
        independent = self._inverse.diagonal().max() < tuning.SINGLE_CONDITION
        moderate = 1 / tuning.SINGLE_RANGE < abs(self.energy) < tuning.SINGLE_RANGE
        return independent and moderate and not self._damping and not self._single_failed

    def _multiplied(self, rank: int) -> tuple[Remote[RowProductsRole], np.ndarray, np.ndarray]:
        """The regions' moments with their takers, and from them W and the terms' means."""
        takers = self.holders.takers(rank + 1, rank)
        moments = self._row_products(self.factors.keep(FactorsRole.moments, takers), takers)
        product = np.vstack(moments.ask(RowProductsRole.of_all))
        return moments, product[:-1], product[-1]

    def _row_products(self, letters: Remote[Rows], takers: Sequence[int]) -> Remote[RowProductsRole]:
        rows = letters.deliver(takers)
        return self.copies.among(takers).keep(FactorsRole.row_products, rows.here, self.holders.by_region)

    def _line_search(self, proposals: Remote[ProposalRole]) -> float:
        """A step that lowers the energy, or zero if it would be too short.

        The energy's slope at zero is known, so one trial gives a parabola.
        """
        alone, visible = (
            sum(proposals.among(self.factors.subdomains).ask(ProposalRole.gain)),
            tuning.VISIBLE_GAIN * self._rounding,
        )
        faint = alone <= visible  # as with a tiny variance
        step = 1.0 if faint else self._step
        while step >= tuning.SHORTEST_STEP:
            energy = self.trial(proposals, step)
            if faint:
                return step if energy <= self.energy + visible else 0.0
            curvature = (energy - self.energy + 2 * alone * step) / step**2
            if curvature > alone / tuning.LONGEST_STEP:
                best = alone / curvature
            else:
                best = tuning.LONGEST_STEP if np.isfinite(energy) else 0.0
            if energy < self.energy and step < tuning.OVERSHOOT * best:
                bounds = max(step / 2, tuning.SHORTEST_STEP), min(2 * step, tuning.RELAXATION)
                self._step, self.energy = float(np.clip(tuning.RELAXATION * best, *bounds)), energy
                return step
            step = float(np.clip(best, *np.multiply(tuning.BACKTRACK, step)))
        return 0.0


def _energy(moments: Remote[RowProductsRole], energies: Remote[Rows]) -> list[float]:
    """The energy pi, and the rounding error to expect in it."""
    return moments.total(RowProductsRole.energy, energies.here, moments.subdomains[-1], NUMBER).tolist()
