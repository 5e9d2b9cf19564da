"""Running a case on some processes: the entry points under the command line and the Python interface."""

import os
import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from sepfeti.coordinator.separated.plan import LAST_AIM
from sepfeti.interface.processes import Processes
from sepfeti.interface.team import Team
from sepfeti.launch.mpi import job, threads
from sepfeti.launch.run import paths
from sepfeti.launch.run.owner import Member
from sepfeti.launch.run.run import Lead, Report
from sepfeti.problem.case.case import Case
from sepfeti.problem.errors import InputError
from sepfeti.solution.data.records import RunRecord
from sepfeti.solution.solution import Solution


def solve(case: Case, comm: Any = None, output: str | os.PathLike[str] | None = None) -> Solution:
    """Solve a case, on the processes of the mpi4py communicator `comm` or in this one alone.

    Every process must call it with the same case, and every one gets the whole solution. With `output` it is also
    written there. A run that misses its tolerance returns its best solution, with `converged` false. Bad input
    raises `InputError`; that and any other failure is raised on every process.
    """
    if not isinstance(case, Case):
        raise TypeError(f"solve needs a case from read_case or make_case, not {type(case).__name__}")
    processes = Processes(comm)
    team = _team(case, processes, abort=False)

    def task() -> tuple:
        if output is not None:
            paths.try_writing(Path(output), [])
        lead = Lead(case, team, lambda event, row: None)
        lead.start(None)
        lead.iterate(lambda: "go", None)
        run = lead.run_record() if output is None else lead.write(Path(output))
        return _portable(run), lead.region_records(), list(lead.subdomain_records())

    with threads.shared_out(processes):
        run, regions, subdomains = team.serve() if processes.index else team.lead(task)
    return Solution(replace(run, case=case), regions, subdomains)


def run(
    case: Case,
    processes: Processes,
    *,
    output: Path | None = None,
    checkpoint: Path | None = None,
    resume: Path | None = None,
    control: Callable[[], str] = lambda: "go",
    report: Report = lambda event, row: None,
    abort: bool = False,
) -> RunRecord:
    """Solve a case on every process and write the result to `output`, without gathering it anywhere.

    Process 0 asks `control` after each step whether to "go", "save" a `checkpoint`, or "stop" with one. `resume` is a
    checkpoint or result to start from. With `abort`, an unexpected exception ends the whole job at once instead of
    waiting for the other processes to finish their step.
    """
    team = _team(case, processes, abort)

    def task() -> RunRecord:
        lead = Lead(case, team, report)
        record = lead.finished_already(resume, output) if resume is not None and output is not None else None
        if record is None:
            lead.start(resume)
            finished = lead.iterate(control, checkpoint)
            record = lead.write(output) if finished and output is not None else lead.run_record()
        return _portable(record)

    return replace(team.serve() if processes.index else team.lead(task), case=case)


def _portable(record: RunRecord) -> RunRecord:
    """Without the case, which every process has and which may hold the user's functions."""
    return replace(record, case=None, restart={})  # type: ignore[arg-type]


def _team(case: Case, processes: Processes, abort: bool) -> Team:
    # The subdomains compress lognormal fields to suit the tolerance. The residual sees that at first order, the
    # statistics only at second; and past what can be reached at all, more terms would only cost time.
    solver = case.solver
    tolerance = max(min(solver.tolerance, (solver.residual_tolerance or 1) ** 2), LAST_AIM)
    case = replace(case, solver=replace(solver, tolerance=tolerance))

    def on_failure(error: BaseException) -> BaseException:
        if isinstance(error, InputError | OSError) or getattr(error, "forwarded", False):
            return error
        cause = f"process {processes.index} failed: {type(error).__name__}: {error}"
        if abort and processes.count > 1:
            job.abort(processes, cause, 1)
        # The exception itself may not survive the trip to the other processes.
        failure = RuntimeError(cause)
        failure.add_note("".join(traceback.format_exception(error)))
        failure.forwarded = True  # type: ignore[attr-defined]
        return failure

    return Team(processes, lambda index: Member(case, index, processes), on_failure)
