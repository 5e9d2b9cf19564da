"""The alternating Rayleigh-Ritz algorithm: Algorithm 1 of the paper, with rank and degree led by the error."""

import math
from collections.abc import Callable, Generator

import numpy as np

from sepfeti.coordinator.outcome import Event, Verdict
from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated.estimate import ErrorEstimate, Estimator
from sepfeti.coordinator.separated.growth import Growth
from sepfeti.coordinator.separated.plan import Plan
from sepfeti.coordinator.separated.sweeps import Sweeps
from sepfeti.problem.case.settings import Settings

# Tests the bases in the tails for an aim, enriches them there, and returns the error that they leave.
Prover = Callable[[float], Generator[Event, None, float]]


def alternating_rayleigh_ritz(
    settings: Settings, regions: Regions, bases: Bases, sweeps: Sweeps, plan: Plan, prove: Prover | None = None
) -> Generator[Event, None, Verdict]:
    """Raise the rank until the `plan` gives a verdict. After each event but "closed", a checkpoint can be written."""
    growth, estimator = Growth(regions, sweeps, settings.seed), Estimator(regions, bases, sweeps)
    proved = math.inf
    while True:
        # Not in the paper: local bases that are good for the present aim stand in for the mesh.
        for row in bases.refine(plan.aim, sweeps.at):
            yield "basis", row
        if prove is not None and proved != plan.aim:
            bases.tail_error, proved = (yield from prove(plan.aim)), plan.aim
        scales = bases.scales
        assert scales is not None
        if not plan.rank:
            plan.begin(settings, sweeps.rank, regions, scales)
            sweeps.deterministic_update(plan.closing(scales))

        while math.isfinite(plan.target):  # it is infinite if nothing is random
            before = sweeps.energy
            # 1. New terms, where the paper has a random one.
            if plan.joining:
                growth.grow(plan.terms_wanted(sweeps.rank, regions), np.array(plan.need))
            # 2. The deterministic update: the spatial factors, with the stochastic ones frozen.
            systems = sweeps.deterministic_update(relaxed=not plan.joining, rough=plan.rough(regions))
            if plan.wants_polynomials(settings):
                plan.note_polynomials(growth.add_polynomials(systems, plan.left_to_polynomials))
            # 3. The stochastic update of every region, with the spatial factors frozen; normalisation.
            sweeps.stochastic_update(systems)
            del systems
            # 4. Alternate until the energy stops falling much.
            if plan.settled(settings, regions, min(before - sweeps.energy, scales.energy), sweeps.rank):
                break
            yield "sweep", {"rank": sweeps.rank, "energy": sweeps.energy}

        # 5. A last, accurate deterministic update.
        if settings.local_operator == "block":
            sweeps.stochastic_update(sweeps.block_update(settings.pcpg_tolerance, closing=False))
            systems = sweeps.block_update(settings.pcpg_tolerance, closing=True)
        else:
            systems = sweeps.deterministic_update(plan.closing(scales), rough=plan.rough(regions))
        beyond_degree = 0.0 if settings.degree is None else float(np.concatenate(systems.margin_gains()).sum())
        del systems
        yield "closed", {}

        # 6. Stop if the error is small enough; otherwise the plan holds the next rank.
        estimate = estimator(plan.aim)
        residual = math.nan if settings.residual_tolerance is None else estimator.residual()
        row = _row(sweeps, estimate, residual) | {"degree": growth.degree, "sweeps": plan.sweeps} | bases.row()
        verdict = plan.judge(settings, estimate, residual, sweeps.rank, beyond_degree, bases.worst_error)
        yield "rank", row | {"last": verdict is not None}
        if verdict is not None:
            return verdict


def _row(sweeps: Sweeps, estimate: ErrorEstimate, residual: float) -> dict[str, float]:
    errors = {"error_estimate": estimate.error, "mean_error": estimate.mean, "std_error": estimate.std}
    return {"rank": sweeps.rank, "energy": sweeps.energy, **errors, "residual": residual}
