"""The alternating Rayleigh-Ritz algorithm: Algorithm 1 of the paper, with rank and degree led by the error."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sepfeti.coordinator.feti import Feti
from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.reduced.sampling import Sampler, Scales
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated.estimate import Estimate, Estimator
from sepfeti.coordinator.separated.growth import Growth
from sepfeti.coordinator.separated.plan import Plan, Verdict
from sepfeti.coordinator.separated.sweeps import Sweeps
from sepfeti.interface.gluing import Gluing
from sepfeti.interface.messages import Border
from sepfeti.interface.modes import InterfaceModes
from sepfeti.problem.case.settings import Settings

Event = tuple[str, dict[str, Any]]
SECOND_WAVE = 3  # the sweep at which the rest of a rank's new terms join


class Arr:
    """The coordinator. The workers must already hold their first factors, and their bases if resuming."""

    def __init__(
        self,
        regions: Regions,
        borders: Sequence[Border],
        gluing: Gluing,
        settings: Settings,
        unknowns: int,
    ) -> None:
        self._regions, self._borders, self._settings = regions, borders, settings
        modes = InterfaceModes(gluing)
        sampler = Sampler(regions, modes, settings.seed)
        self.feti = Feti(regions.team, gluing, borders, settings.preconditioner)
        self.bases = Bases(regions.team, self.feti, modes, sampler, unknowns)
        self.sweeps = Sweeps(regions, self.feti, self.bases, settings)
        self.growth = Growth(regions, self.sweeps, settings.seed)
        self.plan = Plan.first(settings)
        self.verdict: Verdict | None = None
        self._estimator = Estimator(regions, self.bases, sampler)

    def run(self) -> Iterator[Event]:
        """Solve. After each event but "closed", a checkpoint can keep the workers' state and this object's."""
        settings, plan, bases, sweeps = self._settings, self.plan, self.bases, self.sweeps
        if not bases.version:
            bases.start(self._borders, settings.pcpg_tolerance)
        while self.verdict is None:
            for _ in bases.refine(plan.aim):
                yield "basis", self._basis_row()
            scales = bases.scales
            assert scales is not None
            if not plan.rank:
                plan.begin(settings, sweeps.rank, self._regions, scales)
                sweeps.deterministic_update(self._closing(scales))
            if math.isfinite(plan.target):  # otherwise nothing is random
                yield from self._sweep_until_settled(scales)
            if settings.local_operator == "block":
                sweeps.block_update(closing=False)
                sweeps.stochastic_update()
                sweeps.block_update(closing=True)
            else:
                sweeps.deterministic_update(self._closing(scales))
            yield "closed", {}
            estimate = self._estimator(sweeps, plan.aim)
            residual = math.nan if settings.residual_tolerance is None else self._estimator.residual(sweeps)
            beyond_degree = 0.0 if settings.degree is None else self.growth.beyond_degree()
            row = self._rank_row(estimate, residual)
            self.verdict = plan.judge(settings, estimate, residual, sweeps.rank, beyond_degree)
            yield "rank", row
        sweeps.update_forces()

    def _sweep_until_settled(self, scales: Scales) -> Iterator[Event]:
        """Grow to the planned rank, and alternate the two updates until the energy stops falling much."""
        plan, sweeps, growth = self.plan, self.sweeps, self.growth
        adaptive = adapting = self._settings.degree is None
        while True:
            before = sweeps.energy
            # The terms for the linear part settle in a few sweeps if left alone, and are a better start for the rest.
            if plan.sweeps == 0:
                first = plan.rank if sweeps.rank > 1 else min(plan.rank, 1 + self._regions.linear_terms)
                growth.add_terms(first, np.array(plan.need))
            elif plan.sweeps == SECOND_WAVE:
                growth.add_terms(plan.rank, np.array(plan.need))
            sweeps.deterministic_update(relaxed=plan.sweeps not in (0, SECOND_WAVE))
            if (adapting and (plan.sweeps % 2 or plan.sweeps > 5)) or (adaptive and plan.sweeps == SECOND_WAVE + 2):
                allowed = plan.polynomial_share * plan.target
                adapting = growth.add_polynomials(allowed) > allowed and plan.sweeps < 20
            sweeps.stochastic_update()
            settled = plan.settled(self._settings, min(before - sweeps.energy, scales.energy))
            if settled and not adapting and (sweeps.rank == plan.rank or plan.sweeps > SECOND_WAVE):
                return
            yield "sweep", {"rank": sweeps.rank, "energy": sweeps.energy}

    def _closing(self, scales: Scales) -> tuple[float, float]:
        """The error left by the closing update shows in the statistics at first order, so it must be small."""
        return 1e-4 * self.plan.target, (0.1 * self.plan.aim * min(scales.std, scales.mean)) ** 2

    def _basis_row(self) -> dict[str, Any]:
        return {
            "round": self.bases.rounds,
            "basis_size": max(self.bases.sizes),
            "basis_error": float(self.bases.error),
            "pcpg_iterations": self.feti.iterations[-1] if self.feti.iterations else 0,
        }

    def _rank_row(self, estimate: Estimate, residual: float) -> dict[str, Any]:
        row = self._basis_row()
        del row["round"]
        return {
            "rank": self.sweeps.rank,
            "energy": self.sweeps.energy,
            "error_estimate": estimate.error,
            "mean_error": estimate.mean,
            "std_error": estimate.std,
            "residual": residual,
            "degree": self.growth.degree,
            "sweeps": self.plan.sweeps,
            **row,
        }
