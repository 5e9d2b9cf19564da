"""The two updates of the alternating Rayleigh-Ritz algorithm."""

import functools
from itertools import islice

import numpy as np
from scipy import linalg

from sepfeti.coordinator.feti import Feti
from sepfeti.coordinator.pcpg import as_one
from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.reduced.descent import descend
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated import products
from sepfeti.interface.messages import Energies, Moments
from sepfeti.interface.stopping import enough
from sepfeti.problem.case.settings import Settings

DEPENDENT = 1e-11  # a term whose stochastic part is this near the others' span, in mean square, is merged into them
FRESH = 1e-4  # the same for a new term, which is dropped: it would need huge spatial factors that cancel
MAX_STEPS, MAX_CLOSING_STEPS, MAX_TRIALS = 50, 300, 6
SHORTEST_STEP, FIRST_DAMPING = 0.3, 1e-6
RELAXATION = 1.5  # going past each minimum speeds the alternation up, and below 2 it still lowers the energy


class Sweeps:
    """The separated solution as the coordinator knows it: every region's `moments`, and the `energy`."""

    def __init__(self, regions: Regions, feti: Feti, bases: Bases, settings: Settings) -> None:
        self._regions, self._team, self._feti, self._bases = regions, regions.team, feti, bases
        self._settings = settings
        self.energy, self._rounding = np.inf, 0.0
        self._step, self._damping = 1.0, 0.0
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

    def admit(self, moments: list[Moments]) -> None:
        """Take on the terms that have just been appended to the factors, as far as they add anything."""
        old = self.rank
        gram = functools.reduce(np.multiply, [m.gram[:, old:] for m in moments])
        beyond = gram[old:] - gram[:old].T @ self._inverse @ gram[:old]
        _, order, independent, _ = linalg.lapack.dpstrf(beyond, tol=FRESH, lower=True)
        fresh = np.sort(order[:independent] - 1) if beyond.diagonal().max() > FRESH else order[:0]
        if len(fresh) < len(beyond):
            moments = self._regions.call("factors.keep_terms", np.concatenate([np.arange(old), old + fresh]))
        self._team.call("spatial.add_terms", len(fresh))
        self.use(moments)

    def deterministic_update(self, closing: tuple[float, float] | None = None, relaxed: bool = False) -> None:
        """Update the spatial factors with the stochastic ones frozen, in the local bases.

        Within a sweep a few steps do. A `closing` update goes on until a step's energy and squared size fall below
        the two numbers given.
        """
        weights = self._regions.weights(self._others)
        reports = self._team.call("start_spatial", self.gram, self._inverse, each=weights)
        steps = descend(self._team, self._bases.modes, reports, self._inverse, measured=closing is not None)
        gain, lengths = 0.0, [1.0]
        for step in islice(steps, MAX_STEPS if closing is None else MAX_CLOSING_STEPS):
            gain += step.gain[0]
            lengths.append(step.length[0])
            if closing is None and step.outlook[0] <= enough(lengths) * gain:
                break
            if closing is not None and step.outlook[0] <= closing[0] and step.size[0] <= closing[1]:
                break
        self._team.call("finish_spatial", RELAXATION if relaxed else 1.0)
        self._measure_energy()

    def block_update(self, closing: bool) -> None:
        """The same update as the paper does it: exactly, on the mesh, by PCPG on the interface problem of Khat.

        A `closing` one moves the result into the local bases, which grow to hold it.
        """
        loads, gluing = self._team.call("start_block", each=self._regions.weights(self._others)), self._feti.gluing
        traces = self._feti.solve("block", loads, self._settings.pcpg_tolerance, as_one)
        self._team.call("finish_block", each=gluing.split(traces[gluing.position]))
        if closing:
            self._bases.adopt(traces)
        self._measure_energy()

    def stochastic_update(self) -> None:
        """Update all regions' factors at once, each as if the others stood still, by a step that lowers the energy."""
        couplings = self.couplings()
        for _ in range(MAX_TRIALS):
            step = self._line_search(sum(self._regions.call("factors.propose", self._damping, each=couplings)))
            if step:
                break
            # With terms to spare, a region can make huge changes that cancel, until the others move as well.
            self._step, self._damping = 1.0, max(100 * self._damping, FIRST_DAMPING)
        if step >= 1:
            self._damping /= 4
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
        """A step that lowers the energy, or zero if it would be too short.

        The energy's slope at zero is known, so one trial gives a parabola.
        """
        faint = alone <= 10 * self._rounding  # too small for the energy to show, as with a tiny variance
        step = 1.0 if faint else self._step
        while step >= SHORTEST_STEP:
            moments, energies = zip(*self._regions.call("factors.trial", step))
            energy, _ = products.energy(moments, energies)
            if faint:
                return step if energy <= self.energy + 10 * self._rounding else 0.0
            curvature = (energy - self.energy + 2 * alone * step) / step**2
            best = alone / curvature if curvature > alone / 2 else 2.0 if np.isfinite(energy) else 0.0
            if energy < self.energy and step < 1.7 * best:
                self._step = float(np.clip(RELAXATION * best, max(step / 2, SHORTEST_STEP), min(2 * step, RELAXATION)))
                self.energy = energy
                return step
            step = min(max(best, step / 3), 0.7 * step)
        return 0.0

    def _measure_energy(self) -> None:
        self._energies = self._regions.energies()
        self.energy, self._rounding = products.energy(self._moments, self._energies)
