"""The two updates of the alternating Rayleigh-Ritz algorithm."""

import functools
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import linalg

from sepfeti.coordinator import tuning
from sepfeti.coordinator.pcpg import as_one, by_column
from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.reduced.descent import descend
from sepfeti.coordinator.reduced.sampling import Batch
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated import products
from sepfeti.interface.messages import Blocks, Energies, Moments, Products
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.roles import (
    BlockRole,
    DescentRole,
    FactorsRole,
    ProposalRole,
    SpatialRole,
    UpdateRole,
    WorkerRole,
)
from sepfeti.interface.stopping import enough


@dataclass(frozen=True, eq=False)
class StochasticSystems:
    """What a deterministic update leaves for the stochastic one: each region's system, with its H_g and D_g."""

    local: Remote[UpdateRole]
    others: list[Moments]
    moments: list[Moments]
    energies: list[Energies]

    def couplings(self) -> list[Energies]:
        """D_g and its counterpart for the loads."""
        stiffness = products.coupling([m.gram for m in self.moments], [e.stiffness for e in self.energies])
        work = products.coupling([m.mean for m in self.moments], [e.work for e in self.energies])
        return [Energies(*pair) for pair in zip(stiffness, work)]

    def margin_gains(self) -> list[np.ndarray]:
        """For each region, the energy that each polynomial next to its chaos basis would gain."""
        return self.local.ask(UpdateRole.margin_gains, each(self.others), each(self.couplings()))


class Sweeps:
    """The separated solution: its `spatial` and stochastic `factors`, the terms' `mean` and `gram`, its `energy`."""

    def __init__(
        self, regions: Regions, bases: Bases, spatial: Remote[SpatialRole], factors: Remote[FactorsRole]
    ) -> None:
        self._regions, self._bases, self.spatial, self.factors = regions, bases, spatial, factors
        self.energy, self._rounding = np.inf, 0.0
        self._step, self._damping = 1.0, 0.0
        self.use(factors.ask(FactorsRole.moments))

    @property
    def rank(self) -> int:
        return len(self.mean)

    def unit(self) -> np.ndarray:
        """The weights with which the terms' stochastic parts come nearest to the constant 1."""
        return self._inverse @ self.mean

    def products(self, batch: Batch) -> np.ndarray:
        """Each term's product of stochastic factors at a batch's inputs, (r, n)."""
        return functools.reduce(np.multiply, self.factors.ask(FactorsRole.values, batch.draws.here))

    def at(self, batch: Batch) -> Remote[np.ndarray]:
        """The solution's coordinates (m, n) at a batch's inputs."""
        return self.spatial.keep(SpatialRole.at, self.products(batch))

    def use(self, moments: list[Moments]) -> None:
        """Form H_g, W and the terms' means from new `moments`, and merge terms that have become dependent."""
        self._moments = moments
        grams, means = [m.gram for m in moments], [m.mean for m in moments]
        self._others = [Moments(*pair) for pair in zip(products.all_but_one(grams), products.all_but_one(means))]
        self.gram, self.mean = self._others[0].gram * grams[0], self._others[0].mean * means[0]
        favoured = self.gram.copy()
        favoured[0, 0] *= 1 + 1e-12  # the first term may carry prescribed values, so it must be the first pivot
        _, order, independent, _ = linalg.lapack.dpstrf(favoured, tol=tuning.DEPENDENT, lower=True)
        kept = np.sort(order[:independent] - 1)
        factor = linalg.cho_factor(self.gram[np.ix_(kept, kept)], lower=True)
        if len(kept) < len(self.gram):
            mixing = linalg.cho_solve(factor, self.gram[kept]).T
            mixing[kept] = np.eye(len(kept))
            self.spatial.tell(SpatialRole.combine_terms, mixing)
            self.use(self.factors.ask(FactorsRole.keep_terms, kept))
        else:
            self._inverse = linalg.cho_solve(factor, np.eye(len(kept)))

    def admit(self, moments: list[Moments]) -> None:
        """Take on the terms that have just been appended to the factors, as far as they add anything."""
        old = self.rank
        gram = functools.reduce(np.multiply, [m.gram[:, old:] for m in moments])
        beyond = gram[old:] - gram[:old].T @ self._inverse @ gram[:old]
        _, order, independent, _ = linalg.lapack.dpstrf(beyond, tol=tuning.FRESH, lower=True)
        fresh = np.sort(order[:independent] - 1) if beyond.diagonal().max() > tuning.FRESH else order[:0]
        if len(fresh) < len(beyond):
            moments = self.factors.ask(FactorsRole.keep_terms, np.concatenate([np.arange(old), old + fresh]))
        self.spatial.tell(SpatialRole.add_terms, len(fresh))
        self.use(moments)

    def deterministic_update(
        self, closing: tuple[float, float] | None = None, relaxed: bool = False
    ) -> StochasticSystems:
        """Update the spatial factors with the stochastic ones frozen, in the local bases.

        Within a sweep a few steps do. A `closing` update goes on until a step's energy and squared size fall below
        the two numbers given.
        """
        descent = self.spatial.keep(SpatialRole.descent, each(self._weights()), self.gram, self._inverse)
        steps = descend(descent, self._bases.modes, self._inverse, measured=closing is not None)
        gain, lengths = 0.0, [1.0]
        for step in islice(steps, tuning.MAX_SWEEP_STEPS if closing is None else tuning.MAX_CLOSING_STEPS):
            gain += step.gain[0]
            lengths.append(step.length[0])
            if closing is None and step.outlook[0] <= enough(lengths) * gain:
                break
            if closing is not None and step.outlook[0] <= closing[0] and step.size[0] <= closing[1]:
                break
        solution = descent.keep(DescentRole.solution, tuning.RELAXATION if relaxed else 1.0)
        self.spatial.tell(SpatialRole.replace, solution.here)
        del descent, steps  # with them go the weights, which are as large as the blocks that come next
        return self._stochastic_systems(None)

    def block_update(self, tolerance: float, closing: bool) -> StochasticSystems:
        """The same update as the paper does it: exactly, on the mesh, by PCPG on the interface problem of Khat.

        A `closing` one moves the result into the local bases, which grow to hold it.
        """
        bases = self._bases
        problem = bases.workers.keep(WorkerRole.block_problem, each(self._weights()))
        traces = bases.feti.solve(problem, problem.keep(BlockRole.condensed), tolerance, as_one)
        fields = problem.keep(BlockRole.solution, traces.here)
        del problem
        if not closing:
            return self._stochastic_systems(fields.here)
        modes = bases.interface.add(1 / (np.sqrt(traces.apply(by_column, traces.here).sum()) + 1e-300) * traces, 0)
        bases.update(self.spatial.keep(SpatialRole.adopt, fields.here, modes.here))
        return self._stochastic_systems(None)

    def stochastic_update(self, systems: StochasticSystems) -> None:
        """Update all regions' factors at once, each as if the others stood still, by a step that lowers the energy."""
        couplings = systems.couplings()
        for _ in range(tuning.MAX_TRIALS):
            proposals = systems.local.keep(UpdateRole.propose, each(systems.others), each(couplings), self._damping)
            step = self._line_search(proposals)
            if step:
                break
            # With terms to spare, a region can make huge changes that cancel, until the others move as well.
            self._step, self._damping = 1.0, max(tuning.MORE_DAMPING * self._damping, tuning.FIRST_DAMPING)
        if step >= 1:
            self._damping /= tuning.LESS_DAMPING
        moments, norms = zip(*proposals.ask(ProposalRole.accept, step))
        self.spatial.tell(SpatialRole.scale, np.prod(norms, axis=0))
        self.use(list(moments))

    def interface_forces(self) -> Remote[np.ndarray]:
        """The multipliers (b, r) on each subdomain's interface, in equilibrium with its neighbours'."""
        forces = self.spatial.keep(SpatialRole.interface_forces, each(self._weights()), self._inverse)
        return self._bases.feti.sharing.reactions(forces)

    def _weights(self) -> list[Products]:
        """T_gj o H_g for each subdomain. They travel only to the parts that do not hold their region's factors."""
        regions, weights = self._regions, self.factors.keep(FactorsRole.weights, each(self._others))
        sent = dict(zip(regions.divided, weights.among([regions.firsts[g] for g in regions.divided]).fetch()))
        return [weights.here if s == regions.firsts[g] else sent[g] for s, g in enumerate(regions.region_of)]

    def _stochastic_systems(self, fields: np.ndarray | None) -> StochasticSystems:
        """Sum A_gj over the parts of each region, and measure the energy."""
        regions, blocks = self._regions, self.spatial.keep(SpatialRole.blocks, fields)
        summed: dict[int, Blocks] = {}
        for s, share in zip(regions.others, blocks.among(regions.others).fetch()):
            g = regions.region_of[s]
            summed[g] = summed[g] + share if g in summed else share
        local = self.factors.keep(FactorsRole.update, blocks.here, each(map(summed.get, range(len(regions)))))
        energies = local.ask(UpdateRole.energies)
        self.energy, self._rounding = products.energy(self._moments, energies)
        return StochasticSystems(local, self._others, self._moments, energies)

    def _line_search(self, proposals: Remote[ProposalRole]) -> float:
        """A step that lowers the energy, or zero if it would be too short.

        The energy's slope at zero is known, so one trial gives a parabola.
        """
        alone, visible = sum(proposals.ask(ProposalRole.gain)), tuning.VISIBLE_GAIN * self._rounding
        faint = alone <= visible  # as with a tiny variance
        step = 1.0 if faint else self._step
        while step >= tuning.SHORTEST_STEP:
            moments, energies = zip(*proposals.ask(ProposalRole.trial, step))
            energy, _ = products.energy(moments, energies)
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
