"""Which way a run is likely to go. The rules are the run's own; only the outcomes of its pilots are guessed."""

from dataclasses import dataclass
from typing import Literal

from sepfeti.coordinator import tuning
from sepfeti.launch.run.methods.by_feti import FetiRun
from sepfeti.launch.run.methods.in_bases import BasesRun
from sepfeti.launch.run.methods.prospects import Prospects
from sepfeti.launch.run.methods.undivided import UndividedRun

Course = Literal["separated", "bases", "undivided", "feti"]
MEANS: dict[Course, str] = {
    "bases": BasesRun.description,
    "undivided": UndividedRun.description,
    "feti": FetiRun.description,
}

BASES_SECONDS = 2e-5  # of a solve in the local bases, for each subdomain; measured on tiles
CONTROL_SHARE = 0.2  # times the cube of the spread: the share of plain samples that is left with the linear control
SAMPLE_MARGIN = 5.0  # what the margin of the error estimate usually does to the number of samples
DOUBT = 4  # the guessed times are no better than this factor, so a way that is dearer by less may yet be taken
MANY_INPUTS = 10  # of a region; with fewer its basis is small, and a solve there is sure to be cheap


@dataclass(frozen=True)
class Forecast:
    """`method` is None where a pilot decides. `courses` are the ways that a run may take, the likeliest first."""

    method: str | None
    reason: str
    courses: tuple[Course, ...]

    @property
    def deals_samples(self) -> bool:
        """Whether processes beyond a coordinator and one for each subdomain are likely to have work."""
        return self.courses[0] in ("bases", "undivided")


def forecast(prospects: Prospects) -> Forecast:
    method, reason = prospects.first_method()
    if method == "separated":
        return Forecast(method, reason, ("separated",))
    ladders = _ladders(prospects)
    if method == "sampled":
        return Forecast(method, reason, ladders)
    ratio = prospects.separated_seconds / _sampling_seconds(prospects, ladders[0])
    if ratio < 1:
        return Forecast(method, reason, ("separated", *ladders))
    return Forecast(method, reason, (*ladders, "separated") if ratio < DOUBT else ladders)


def _ladders(prospects: Prospects) -> tuple[Course, ...]:
    on_mesh: Course = "undivided" if prospects.fits else "feti"
    if not prospects.tries_bases:
        return (on_mesh,)
    dearness = sum(min(1, max(len(prospects.models[g].families), 2) / MANY_INPUTS) for g in prospects.region_of)
    close = prospects.undivided_seconds < DOUBT * BASES_SECONDS * dearness
    return ("bases", on_mesh) if close or prospects.spread >= tuning.WIDE_SPREAD else ("bases",)


def _sampling_seconds(prospects: Prospects, ladder: Course) -> float:
    """Infinite if a pilot would find the samples to be too many."""
    settings, share = prospects.settings, min(1, CONTROL_SHARE * prospects.spread**3)
    samples = max(tuning.FEWEST_DRAWS, share * SAMPLE_MARGIN / 2 / settings.tolerance**2)
    if samples > tuning.HOPELESS_SAMPLES * settings.max_samples:
        return float("inf")
    if ladder == "bases":
        return samples * BASES_SECONDS * len(prospects.region_of)
    return samples * prospects.price.seconds * (tuning.FACTOR_PRICE if ladder == "feti" else 1)
