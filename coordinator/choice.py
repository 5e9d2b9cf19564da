"""What `method = "auto"` knows in advance about the price of the separated method."""

from sepfeti.coordinator import tuning
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated.plan import first_rank


def expected_rank(regions: Regions, tolerance: float, spread: float) -> float:
    """The rank for a tolerance, where no logarithm of a stiffness or load scatters by more than `spread`."""
    aim = max(tolerance, tuning.FIRST_AIM)
    wider = max(1, spread / tuning.FITTED_SPREAD) ** tuning.SPREAD_POWER
    return first_rank(regions, aim, spread or 1) * (aim / tolerance) ** tuning.TIGHTER_POWER * wider


def rank_to_go(rank: int, error: float, tolerance: float) -> float:
    """The rank that should meet the tolerance, from the error at this one."""
    return rank * max(1, error / tolerance) ** tuning.TIGHTER_POWER


def separated_seconds(rank: float, blocks: int) -> float:
    """The work of sweeping to a rank, with so many stiffness `blocks` in all subdomains."""
    return tuning.SWEEP_SECONDS * blocks * rank**2 * (1 + rank / tuning.CUBIC_RANK)
