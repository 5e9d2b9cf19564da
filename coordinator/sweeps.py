"""The two updates of the alternating Rayleigh-Ritz algorithm."""

from itertools import islice

import numpy as np
from scipy import linalg

from sepfeti.coordinator import products
from sepfeti.coordinator.bases import Bases
from sepfeti.coordinator.descent import descend
from sepfeti.coordinator.feti import Feti
from sepfeti.coordinator.pcpg import as_one
from sepfeti.coordinator.regions import Regions
from sepfeti.interface.messages import Energies, Moments
from sepfeti.problem.settings import Settings

DEPENDENT = 1e-9  # a term whose stochastic part is this near the others' span, in mean square, is merged into them
ENOUGH = 0.15  # within a sweep, conjugate gradients stop when the next step would add less than this to the gain
MAX_STEPS, MAX_CLOSING_STEPS, MAX_TRIALS = 50, 300, 8
RELAXATION = 1.5  # going past each minimum speeds the alternation up, and below 2 it still lowers the energy


class Sweeps:
    """The separated solution as the coordinator knows it: every region's `moments`, and the `energy`."""

    def __init__(self, regions: Regions, feti: Feti, bases: Bases, settings: Settings) -> None:
        self._regions, self._team, self._feti, self._bases = regions, regions.team, feti, bases
        self._settings = settings
        self.energy, self._rounding = np.inf, 0.0
        self._step = 1.0
        self.use(regions.call("factors.moments"))

    @property
    def rank(self) -> int:
        return len(self.mean)

    def unit(self) -> np.ndarray:
        """The weights with which the terms' stochastic parts come nearest to the constant 1."""
        return self._inverse @ self.mean

    def use(self, moments: list[Moments]) -> None:
        """Form H_g, W and the terms' means from new `moments`, and merge terms that have become dependent."""
        self._moments = moments
        grams, means = [m.gram for m in moments], [m.mean for m in moments]
        self._others = [Moments(*pair) for pair in zip(products.all_but_one(grams), products.all_but_one(means))]
        self.gram, self.mean = self._others[0].gram * grams[0], self._others[0].mean * means[0]
        favoured = self.gram.copy()
        favoured[0, 0] *= 1 + 1e-12  # the first term may carry prescribed values, so it must be the first pivot
        _, order, independent, _ = linalg.lapack.dpstrf(favoured, tol=DEPENDENT, lower=True)
        kept = np.sort(order[:independent] - 1)
        factor = linalg.cho_factor(self.gram[np.ix_(kept, kept)], lower=True)
        if len(kept) < len(self.gram):
            mixing = linalg.cho_solve(factor, self.gram[kept]).T
            mixing[kept] = np.eye(len(kept))
            self._team.call("spatial.combine_terms", mixing)
            self.use(self._regions.call("factors.keep_terms", kept))
        else:
            self._inverse = linalg.cho_solve(factor, np.eye(len(kept)))

    def deterministic_update(self, closing: tuple[float, float] | None = None, relaxed: bool = False) -> None:
        """Update the spatial factors with the stochastic ones frozen.

        Within a sweep a few steps do. A `closing` update goes on until a step's energy and squared size fall below
        the two numbers given.
        """
        weights = self._regions.weights(self._others)
        if self._settings.local_operator == "block":
            self._solve_on_mesh(weights, closing is not None)
        else:
            self._descend(weights, closing, RELAXATION if relaxed else 1.0)
        self._energies = self._regions.energies()
        self.energy, self._rounding = products.energy(self._moments, self._energies)

    def stochastic_update(self) -> None:
        """Update all regions' factors at once, each as if the others stood still, by a step that lowers the energy."""
        alone = sum(self._regions.call("factors.propose", each=self.couplings()))
        step = self._line_search(alone)
        moments, norms = zip(*self._regions.call("factors.accept", step))
        self._team.call("spatial.scale", np.prod(norms, axis=0))
        self.use(list(moments))

    def couplings(self) -> list[tuple[Moments, Energies]]:
        """H_g and D_g for each region, valid after a deterministic update."""
        stiffness = products.coupling([m.gram for m in self._moments], [e.stiffness for e in self._energies])
        work = products.coupling([m.mean for m in self._moments], [e.work for e in self._energies])
        return [(others, Energies(*pair)) for others, pair in zip(self._others, zip(stiffness, work))]

    def update_forces(self) -> None:
        """Give each subdomain the multipliers on its interface, in equilibrium with its neighbours'."""
        gluing = self._feti.gluing
        forces = np.concatenate(
            self._team.call("interface_forces", self._inverse, each=self._regions.weights(self._others))
        )
        self._team.call("set_forces", each=gluing.split(forces - gluing.distribute(forces)))

    def _line_search(self, alone: float) -> float:
        """A step that lowers the energy. Its slope at zero is known, so one trial gives a parabola."""
        if alone <= 10 * self._rounding:
            return min(self._step, 1.0)  # too small for the energy to show, and so for the regions to interfere
        step = self._step
        for _ in range(MAX_TRIALS):
            moments, energies = zip(*self._regions.call("factors.trial", step))
            energy, _ = products.energy(moments, energies)
            curvature = (energy - self.energy + 2 * alone * step) / step**2
            best = alone / curvature if curvature > alone / 2 else 2.0 if np.isfinite(energy) else 0.0
            if energy < self.energy and step < 1.7 * best:
                self._step = float(np.clip(RELAXATION * best, step / 2, min(2 * step, RELAXATION)))
                self.energy = energy
                return step
            step = max(best, step / 3)
        return 0.0

    def _descend(self, weights: list[tuple], closing: tuple[float, float] | None, relaxation: float) -> None:
        reports = self._team.call("start_spatial", self.gram, self._inverse, each=weights)
        steps = descend(self._team, self._bases.modes, reports, self._inverse, measured=closing is not None)
        gain = 0.0
        for step in islice(steps, MAX_STEPS if closing is None else MAX_CLOSING_STEPS):
            gain += step.gain[0]
            if closing is None and step.outlook[0] <= ENOUGH * gain:
                break
            if closing is not None and step.outlook[0] <= closing[0] and step.size[0] <= closing[1]:
                break
        self._team.call("finish_spatial", relaxation)

    def _solve_on_mesh(self, weights: list[tuple], closing: bool) -> None:
        loads, gluing = self._team.call("start_block", each=weights), self._feti.gluing
        traces = self._feti.solve("block", loads, self._settings.pcpg_tolerance, as_one)
        self._team.call("finish_block", each=gluing.split(traces[gluing.position]))
        if closing:
            self._bases.adopt(traces)
