"""The closing lines of a run: the verdict first, then the quantities and where the result lies."""

import math
import shlex
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from sepfeti.launch import status
from sepfeti.launch.run.paths import RunFiles
from sepfeti.problem.errors import InputError

if TYPE_CHECKING:
    from sepfeti.solution.data.records import RunRecord

SHOWN = 12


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
    if run.case.quantities:
        yield from _quantities(run, files.result)
    yield f"Wrote {files.result}. Next: sepfeti report {shlex.quote(str(files.result))}"


def _criterion(run: "RunRecord") -> str:
    """What the verdict was judged by."""
    solver = run.case.solver
    if solver.residual_tolerance is None:
        return f"tolerance {solver.tolerance:g}"
    residual = f"residual {run.history[-1]['residual']:.1e}, " if run.history else ""
    return f"{residual}residual tolerance {solver.residual_tolerance:g}"


def _quantities(run: "RunRecord", result: Path) -> Iterator[str]:
    from sepfeti.solution.solution import glance

    # Flux and stress have to be sampled, which can take longer than the whole run. So can new solves.
    names = [quantity.name for quantity in run.case.quantities if quantity.field == "solution"][:SHOWN]
    if names:
        solution, width = glance(result), max(map(len, names))
        for name in list(names):
            try:
                if not (quantity := solution.quantity(name)).free:
                    names.remove(name)
                    continue
                yield f"  {name:{width}}  mean {quantity.mean:.5g}, standard deviation {quantity.std:.4g}"
            except InputError as error:
                yield f"  {error}"
    if others := [quantity.name for quantity in run.case.quantities if quantity.name not in names]:
        yield f"  in the report: {textwrap.shorten(', '.join(others), 100, placeholder=' ...')}"
