"""How a run ended, in the words and the colour that every page, figure and export carries."""

import math
from dataclasses import dataclass

from sepfeti.solution.data.records import RunRecord


@dataclass(frozen=True)
class Wording:
    """`tone` names the page's style. `stamp` goes on each figure; it is empty if the tolerance was met."""

    tone: str
    headline: str
    advice: str
    stamp: str


def wording_of(run: RunRecord) -> Wording:
    estimate = f"error estimate {run.error_estimate:.1e}" if math.isfinite(run.error_estimate) else "no error estimate"
    if run.status == "checkpoint":
        advice = "Do not rely on these numbers: the same command with --resume finishes the run."
        return Wording("checkpoint", "UNFINISHED: this is a checkpoint", advice, f"UNFINISHED CHECKPOINT, {estimate}")
    if run.status == "fixed rank":
        advice = "The case fixed the rank, so the solver did not work towards the tolerance."
        if run.converged:
            return Wording("fixed", "Fixed rank, within the tolerance", advice, "")
        return Wording("fixed missed", "Fixed rank, TOLERANCE NOT MET", advice, f"TOLERANCE NOT MET, {estimate}")
    if run.converged:
        return Wording("converged", "Converged", "", "")
    advice = "This is the best solution found. Every number and figure below is less accurate than the case asked for."
    return Wording("failed", "NOT CONVERGED", advice, f"NOT CONVERGED, {estimate}")


def samples_of(run: RunRecord) -> int:
    """How many samples the run took, on all its rungs."""
    return int(sum(rung["samples"] for rung in run.rungs))


def effort_of(run: RunRecord, rank: int) -> str:
    """The rank, or the number of samples, in words."""
    return f"{samples_of(run):,} samples" if run.method == "sampled" else f"rank {rank}"
