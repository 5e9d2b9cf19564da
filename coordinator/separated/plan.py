"""What to try next, and when to stop."""

import math
from dataclasses import dataclass, field
from typing import Literal

from sepfeti.coordinator.reduced.sampling import Scales
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated.estimate import Estimate
from sepfeti.problem.case.settings import Settings

FIRST_AIM, LAST_AIM = 1e-4, 1e-9  # tighter tolerances are approached in stages, in case the rank gives out first
SETTLED, SETTLED_AT_LAST_RANK = 0.04, 0.008  # a sweep's gain, as a fraction of the energy still in error
MIN_SWEEPS, MAX_SWEEPS = 3, 30
SAFETY = 0.8
LOW_RANK, HIGH_RANK = 60, 100
BEST_ORDER = 4  # at a high rank the error falls about as its square; give up if even this power would not do
SPARE_TERMS = 6  # in the first guess; at a low rank they cost less than a second estimate
PATIENCE = 3


@dataclass(frozen=True)
class Verdict:
    status: Literal["converged", "fixed rank", "not converged", "checkpoint"]
    converged: bool
    message: str


@dataclass
class Plan:
    """The state of the rank loop. It holds only numbers, so a checkpoint can keep it."""

    aim: float  # the accuracy that the bases and the samples are to serve
    rank: int = 0  # to sweep at; zero before the first is chosen
    target: float = math.inf  # the energy error that should meet the aim
    left: float = 0.0  # the energy error at the last estimate, less what has been gained since
    sweeps: int = 0  # at this rank
    need: list[float] = field(default_factory=list)  # the energy error by region
    polynomial_share: float = 0.1  # of the target that missing polynomials may take; they cost less than terms
    best_error: float = math.inf
    best_energy_error: float = math.inf
    stalled: int = 0

    @classmethod
    def first(cls, settings: Settings) -> "Plan":
        return cls(aim=max(settings.tolerance, FIRST_AIM))

    def begin(self, settings: Settings, rank: int, regions: Regions, scales: Scales) -> None:
        """Guess the first rank, unless there is one to resume from: a large step is far cheaper than many small."""
        if rank == 1 and math.isfinite(scales.energy):
            # A nearly linear response needs one term for each input that matters, and no more.
            nonlinear = 1 + (scales.std / scales.mean) ** 2 / self.aim
            rank = SPARE_TERMS + (round(regions.linear_terms * min(0.7 * (1e-2 / self.aim) ** 0.61, nonlinear, 3.5)))
        self.rank = min(rank, settings.rank or settings.max_rank)
        # The statistics err by about half the relative energy. At a low rank, aim well below that: sweeps and
        # polynomials then cost less than the samples that a close verdict would take.
        self.target = (1.5 if self.rank > LOW_RANK else 0.5) * self.aim * scales.energy
        self.need = [1.0] * len(regions)

    def settled(self, settings: Settings, gain: float) -> bool:
        """Count a sweep that gained `gain` in energy, and say whether more at this rank would be worth their cost."""
        self.sweeps += 1
        self.left -= gain
        if self.rank >= (settings.rank or settings.max_rank):
            enough = SETTLED_AT_LAST_RANK * max(self.left, self.target / 10)
        else:
            enough = SETTLED * max(self.left, self.target)
        return self.sweeps >= MAX_SWEEPS or (self.sweeps >= MIN_SWEEPS and gain <= enough)

    def judge(
        self, settings: Settings, estimate: Estimate, residual: float, rank: int, beyond_degree: float
    ) -> Verdict | None:
        """The verdict on the solution of this `rank`, or None after planning the next.

        `beyond_degree` is the energy that polynomials beyond a fixed degree would gain.
        """
        name, error, tolerance = "estimated error", estimate.error, settings.tolerance
        if settings.residual_tolerance is not None:
            name, error, tolerance = "residual", residual, settings.residual_tolerance
        met = error <= tolerance
        figures = f"the {name} {error:.2e} is {'within' if met else 'above'} the tolerance {tolerance:g}"
        improved = error < 0.8 * self.best_error or estimate.energy_error < 0.6 * self.best_energy_error
        self.stalled = 0 if improved else self.stalled + 1
        if error > 0.5 * self.best_error and error > 2 * tolerance:
            # More terms did little. Where the coefficient comes near zero, polynomials gain far more than they promise.
            self.polynomial_share /= 30
        if improved:
            self.best_error = min(error, self.best_error)
            self.best_energy_error = min(estimate.energy_error, self.best_energy_error)

        if settings.rank is not None:
            if self.rank >= settings.rank:
                fewer = f"; only {rank} of the {settings.rank} terms are independent" if rank < settings.rank else ""
                return Verdict("fixed rank", met, f"at rank {rank} {figures}{fewer}")
        elif met:
            return Verdict("converged", True, figures)
        elif rank >= settings.max_rank or (self.rank >= settings.max_rank and self.stalled):
            return Verdict("not converged", False, f"{figures}: the rank has reached max_rank = {settings.max_rank}")
        elif rank >= HIGH_RANK and error * (rank / settings.max_rank) ** BEST_ORDER > 10 * tolerance:
            return Verdict("not converged", False, f"{figures}: it is out of reach of max_rank = {settings.max_rank}")
        elif beyond_degree > 0.5 * estimate.energy_error and error > 2 * tolerance:
            return Verdict("not converged", False, f"{figures}: degree = {settings.degree} is too low for it")
        elif self.stalled >= PATIENCE or not math.isfinite(error):
            cause = "" if settings.degree is None else f" at degree = {settings.degree}"
            return Verdict("not converged", False, f"{figures}: a higher rank no longer lowers it{cause}")
        self._advance(settings, estimate, error / tolerance, rank)
        return None

    def _advance(self, settings: Settings, estimate: Estimate, excess: float, rank: int) -> None:
        if settings.residual_tolerance is None:
            self.aim = max(settings.tolerance, min(self.aim, estimate.error / 30), LAST_AIM)
            excess = estimate.error / self.aim
        else:
            excess = excess**2  # the statistics' error goes as the square of the residual
            self.aim = max(min(self.aim / 10**self.stalled, estimate.error / min(excess, 30) / 3), LAST_AIM)
        # The error falls roughly as the square of the rank, and in step with the energy error.
        growth = min(max(math.sqrt(excess / SAFETY), 1.15), 2.5)
        if settings.rank is not None:
            growth, rank = 2.5, self.rank
        self.rank = min(max(math.ceil(rank * growth), rank + 2), settings.rank or settings.max_rank)
        self.left, self.need = estimate.energy_error, estimate.by_region.tolist()
        self.target, self.sweeps = SAFETY * self.left / min(max(excess, 1), 30), 0
