"""What to try next, and when to stop."""

import math
from dataclasses import dataclass, field

from sepfeti.coordinator import tuning
from sepfeti.coordinator.outcome import Verdict
from sepfeti.coordinator.reduced.sampling import Scales
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated.estimate import ErrorEstimate
from sepfeti.problem.case.settings import Settings


def first_rank(regions: Regions, aim: float, variation: float) -> int:
    """A guess at the rank for an `aim`, where the standard deviation is `variation` times the mean."""
    # A nearly linear response needs one term for each input that matters, and no more.
    nonlinear = 1 + variation**2 / aim
    fitted = tuning.FIRST_RANK * (tuning.FIRST_RANK_AIM / aim) ** tuning.FIRST_RANK_POWER
    if regions.many and fitted > (tuning.NEARLY_LINEAR if regions.linear_terms <= tuning.HIGH_RANK else 1):
        fitted = 1 + tuning.MORE_INTERACTIONS * max(fitted - 1, 0)
    return tuning.SPARE_TERMS + round(regions.linear_terms * min(fitted, nonlinear, tuning.MAX_FIRST_RANK))


@dataclass
class Plan:
    """The state of the rank loop. It holds only numbers, so a checkpoint can keep it."""

    aim: float  # the accuracy that the bases and the samples are to serve
    rank: int = 0  # to sweep at; zero before the first is chosen
    target: float = math.inf  # the energy error that should meet the aim
    left: float = 0.0  # the energy error at the last estimate, less what has been gained since
    sweeps: int = 0  # at this rank
    need: list[float] = field(default_factory=list)  # the energy error by region
    polynomial_share: float = tuning.POLYNOMIAL_SHARE
    adding_polynomials: bool = True  # at this rank
    best_error: float = math.inf
    best_energy_error: float = math.inf
    stalled: int = 0

    @classmethod
    def first(cls, settings: Settings) -> "Plan":
        return cls(aim=max(settings.tolerance, tuning.FIRST_AIM))

    def begin(self, settings: Settings, rank: int, regions: Regions, scales: Scales) -> None:
        """Guess the first rank, unless there is one to resume from: a large step is far cheaper than many small."""
        if rank == 1 and math.isfinite(scales.energy):
            rank = first_rank(regions, self.aim, scales.std / scales.mean)
        self.rank = min(rank, settings.rank or settings.max_rank)
        share = tuning.HIGH_RANK_TARGET if self.rank > tuning.LOW_RANK else tuning.LOW_RANK_TARGET
        self.target = share * self.aim * scales.energy
        self.need = [1.0] * len(regions)

    @property
    def joining(self) -> bool:
        """Whether new terms join in this sweep."""
        return self.sweeps in (0, tuning.SECOND_WAVE)

    def rough(self, regions: Regions) -> bool:
        """Whether single precision may do. With few regions the stochastic systems are too nearly singular for it."""
        return self.aim >= tuning.SINGLE_AIM and regions.many

    def terms_wanted(self, rank: int, regions: Regions) -> int:
        """The terms for the linear part settle in a few sweeps if left alone, and are a better start for the rest."""
        return min(self.rank, 1 + regions.linear_terms) if self.sweeps == 0 and rank == 1 else self.rank

    def wants_polynomials(self, settings: Settings) -> bool:
        """Whether to look for polynomials in this sweep: while they gain enough, and once after the second wave."""
        due = self.adding_polynomials and self.sweeps not in (0, tuning.SECOND_WAVE + 1)  # new terms are then too raw
        return settings.degree is None and (due or self.sweeps == tuning.SECOND_WAVE + 2)

    @property
    def left_to_polynomials(self) -> float:
        """The energy that the polynomials not taken may be worth."""
        return self.polynomial_share * self.target

    def note_polynomials(self, gain: float) -> None:
        self.adding_polynomials = gain > self.left_to_polynomials and self.sweeps < tuning.LAST_POLYNOMIAL_SWEEP

    def closing(self, scales: Scales) -> tuple[float, float]:
        """The energy and the squared size of a step at which the closing update may stop."""
        return tuning.CLOSING_ENERGY * self.target, (tuning.CLOSING_SIZE * self.aim * min(scales.std, scales.mean)) ** 2

    def settled(self, settings: Settings, regions: Regions, gain: float, rank: int) -> bool:
        """Count a sweep that gained `gain` in energy, and say whether more at this rank would be worth their cost."""
        self.sweeps += 1
        self.left -= gain
        if self.rank >= (settings.rank or settings.max_rank):
            enough = tuning.SETTLED_AT_LAST_RANK * max(self.left, tuning.LAST_RANK_TARGET * self.target)
        else:
            well_started = regions.many and rank > regions.linear_terms and self.best_error == math.inf
            enough = (tuning.SETTLED_AT_FIRST_RANK if well_started else tuning.SETTLED) * max(self.left, self.target)
        if (self.adding_polynomials and settings.degree is None) or (
            rank != self.rank and self.sweeps <= tuning.SECOND_WAVE
        ):
            return False
        return self.sweeps >= tuning.MAX_SWEEPS or (self.sweeps >= tuning.MIN_SWEEPS and gain <= enough)

    def judge(
        self,
        settings: Settings,
        estimate: ErrorEstimate,
        residual: float,
        rank: int,
        beyond_degree: float,
        basis_error: float = 0.0,
    ) -> Verdict | None:
        """The verdict on the solution of this `rank`, or None after planning the next.

        `beyond_degree` is the energy that polynomials beyond a fixed degree would gain. `basis_error` is the part
        of the estimate that no rank can lower.
        """
        name, error, tolerance = "estimated error", estimate.error, settings.tolerance
        if settings.residual_tolerance is not None:
            name, error, tolerance = "residual", residual, settings.residual_tolerance
        met = error <= tolerance
        figures = f"the {name} {error:.2e} is {'within' if met else 'above'} the tolerance {tolerance:g}"
        improved = (
            error < tuning.BETTER_ERROR * self.best_error
            or estimate.energy_error < tuning.BETTER_ENERGY * self.best_energy_error
        )
        self.stalled = 0 if improved else self.stalled + 1
        if error > tuning.LITTLE_GAIN * self.best_error and error > tuning.FAR * tolerance:
            self.polynomial_share /= tuning.POLYNOMIAL_CUT
        if improved:
            self.best_error = min(error, self.best_error)
            self.best_energy_error = min(estimate.energy_error, self.best_energy_error)

        if settings.rank is not None:
            if self.rank >= settings.rank:
                fewer = f"; only {rank} of the {settings.rank} terms are independent" if rank < settings.rank else ""
                return Verdict("fixed rank", met, f"at rank {rank} {figures}{fewer}")
        elif met:
            return Verdict("converged", True, figures)
        elif settings.residual_tolerance is None and basis_error > max(tolerance, self.aim):
            cause = f"the local bases leave an error of {basis_error:.1e}, which no rank can lower"
            return Verdict("not converged", False, f"{figures}: {cause}")
        elif rank >= settings.max_rank or (self.rank >= settings.max_rank and self.stalled):
            return Verdict("not converged", False, f"{figures}: the rank has reached max_rank = {settings.max_rank}")
        elif (
            rank >= tuning.HIGH_RANK
            and error * (rank / settings.max_rank) ** tuning.BEST_ORDER > tuning.OUT_OF_REACH * tolerance
        ):
            return Verdict("not converged", False, f"{figures}: it is out of reach of max_rank = {settings.max_rank}")
        elif beyond_degree > tuning.DEGREE_TO_BLAME * estimate.energy_error and error > tuning.FAR * tolerance:
            return Verdict("not converged", False, f"{figures}: degree = {settings.degree} is too low for it")
        elif self.stalled >= tuning.RANK_PATIENCE or not math.isfinite(error):
            cause = "" if settings.degree is None else f" at degree = {settings.degree}"
            return Verdict("not converged", False, f"{figures}: a higher rank no longer lowers it{cause}")
        self._advance(settings, estimate, error / tolerance, rank)
        return None

    def _advance(self, settings: Settings, estimate: ErrorEstimate, excess: float, rank: int) -> None:
        if settings.residual_tolerance is None:
            self.aim = max(settings.tolerance, min(self.aim, estimate.error / tuning.STAGE), tuning.LAST_AIM)
            excess = estimate.error / self.aim
        else:
            excess = excess**2  # the statistics' error goes as the square of the residual
            expected = estimate.error / min(excess, tuning.STAGE)
            self.aim = max(min(self.aim / 10**self.stalled, expected / tuning.RESIDUAL_AIM), tuning.LAST_AIM)
        # The error falls roughly as the square of the rank, and in step with the energy error.
        growth = min(max(math.sqrt(excess / tuning.UNDERSHOOT), tuning.LEAST_GROWTH), tuning.MOST_GROWTH)
        if settings.rank is not None:
            growth, rank = tuning.MOST_GROWTH, self.rank
        self.rank = min(
            max(math.ceil(rank * growth), rank + tuning.FEWEST_NEW_TERMS), settings.rank or settings.max_rank
        )
        self.left, self.need = estimate.energy_error, estimate.by_region.tolist()
        self.target = tuning.UNDERSHOOT * self.left / min(max(excess, 1), tuning.STAGE)
        self.sweeps, self.adding_polynomials = 0, True
