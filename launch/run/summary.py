"""The closing lines of a run: the verdict first, then the quantities and where the result lies."""

import math
import shlex
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

from sepfeti.launch import status
from sepfeti.launch.run.paths import RunFiles
from sepfeti.problem.errors import InputError

if TYPE_CHECKING:
    from sepfeti.solution.data.records import RunRecord
    from sepfeti.solution.solution import Solution
    from sepfeti.solution.statistics.estimate import Estimate
    from sepfeti.solution.statistics.quantity import RandomQuantity

SHOWN = 12
LITTLE = 0.5  # of a field's variance: with less, the effect on the quantities is worth its time in every run
MISSED, ROUGH = "  TOLERANCE NOT MET", "  ROUGH: give it a tolerance"
SMALL_SOLVE, BRIEF_SECONDS = 2e-3, 0.2  # With solves this quick, any quantity gets so long.
LARGEST_GLANCE = 1_000_000  # unknowns


def glances(unknowns: int, processes: int, gathered: bool) -> bool:
    """Whether process 0 reads the quantities off the result, for which it puts the whole mesh together."""
    return processes == 1 or unknowns <= LARGEST_GLANCE or gathered


def exit_status(run: "RunRecord") -> int:
    return {"checkpoint": status.STOPPED, "not converged": status.NOT_CONVERGED}.get(run.status, status.DONE)


def summary(run: "RunRecord", files: RunFiles, stop_reason: str, seconds: float) -> Iterator[str]:
    """The lines to print, each as soon as it is known."""
    rank = f" at rank {run.history[-1]['rank']:.0f}" if run.history else ""
    if run.method == "sampled":
        rank = f" with {sum(rung['samples'] for rung in run.rungs):,} samples"
    estimate = f"error estimate {run.error_estimate:.1e}" if math.isfinite(run.error_estimate) else "no estimate yet"
    figures = f"{estimate}, {_criterion(run)}, {seconds:.1f} s"
    if run.status == "checkpoint":
        yield f"Stopped by {stop_reason}{rank}: {figures}."
        yield f"The same command with --resume carries on from {files.checkpoint}"
        return
    verdict = {"converged": "Converged", "fixed rank": "Finished as asked", "not converged": "NOT CONVERGED"}
    yield f"{verdict[run.status]}{rank}: {figures}."
    if run.status != "converged" and run.message:
        yield f"  {run.message}"
    solution, gathered = None, bool(run.quantities or run.fields)
    if run.case.quantities and glances(run.profile["unknowns"], len(run.profile["processes"]), gathered):
        from sepfeti.solution.solution import glance

        solution = glance(files.result)
        yield from _answers(run, solution)
    elif run.case.quantities:
        yield _left_to_report([own.name for own in run.case.quantities])
    for name, field in run.fields.items():
        yield f"  the {name} in every cell: error estimate {field.error:.1e}"
    if solution is not None and any(" variance" in note for note in run.notes):
        yield from _truncation(solution)
    yield f"Wrote {files.result}. Next: sepfeti report {shlex.quote(str(files.result))}"


def _criterion(run: "RunRecord") -> str:
    """What the verdict was judged by."""
    solver = run.case.solver
    if solver.residual_tolerance is None:
        return f"tolerance {solver.tolerance:g}"
    residual = f"residual {run.history[-1]['residual']:.1e}, " if run.history else ""
    return f"{residual}residual tolerance {solver.residual_tolerance:g}"


def _answers(run: "RunRecord", solution: "Solution") -> Iterator[str]:
    """What is stored or free, and on a small mesh the rest too. Elsewhere new solves could outlast the whole run."""
    answered = (own for own in run.case.quantities if not own.demanding or own.name in run.quantities)
    quantities = sorted(answered, key=lambda own: not own.demanding)
    tried, shown = {own.name for own in quantities[:SHOWN]}, []
    if tried:
        width = max(map(len, tried))
        at_once, briefly = solution.hurried(0), solution.hurried(BRIEF_SECONDS)
        small = solution.chain.problems.price.seconds <= SMALL_SOLVE
        for own in (own for own in run.case.quantities if own.name in tried):
            try:
                quantity = at_once.quantity(own.name) if small or own.demanding or own.field == "solution" else None
                lines = _moments(quantity) if quantity and _is_ready(quantity) else []
                lines = lines or (_moments(briefly.quantity(own.name)) if small else [])
                lines += _probability(quantity) if quantity and own.level is not None else []
            except InputError as error:
                lines = [str(error)]
            yield from (f"  {'' if number else own.name:{width}}  {line}" for number, line in enumerate(lines))
            shown += [own.name] * bool(lines)
    if others := [own.name for own in run.case.quantities if own.name not in shown]:
        yield _left_to_report(others)


def _left_to_report(names: list[str]) -> str:
    return f"  in the report: {textwrap.shorten(', '.join(names), 100, placeholder=' ...')}"


def _truncation(solution: "Solution") -> Iterator[str]:
    from sepfeti.solution.answers.truncation import truncation_notes
    from sepfeti.subdomain.random.losses import least_share

    if least_share([region.model for region in solution.regions]) < LITTLE:
        yield from (f"note: {note}" for note in truncation_notes(solution))


def _is_ready(quantity: "RandomQuantity") -> bool:
    return quantity.free and (not quantity.mean.note or not quantity.converged)


def _moments(quantity: "RandomQuantity") -> list[str]:
    mean, std, unit = quantity.mean, quantity.std, f" {quantity.unit}" * bool(quantity.unit)
    own = quantity.definition.level is None and not quantity.converged
    flag = (MISSED if own else ROUGH) * bool(mean.note or std.note)
    return [f"mean {mean:.5g}, standard deviation {std:.4g}{unit} (+- {_margin(mean)} and {_margin(std)}){flag}"]


def _probability(quantity: "RandomQuantity") -> list[str]:
    definition, found, unit = quantity.definition, quantity.probability, f" {quantity.unit}" * bool(quantity.unit)
    (low, high), side = found.interval, "above" if definition.below is None else "below"
    figures = f"{found:.3g} ({low:.3g} to {high:.3g}), reliability index {quantity.reliability_index:.2f}"
    figures = f"{found:g}" if low == high else figures if found else f"less than {high:.1g}"
    return [f"{side} {definition.level:g}{unit}: probability {figures}{MISSED * bool(found.note)}"]


def _margin(number: "Estimate") -> str:
    low, high = number.interval
    return f"{max(high - number, number - low):.2g}"
