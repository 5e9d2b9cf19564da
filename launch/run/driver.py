"""Running a case on some processes: the entry points under the command line and the Python interface."""

import os
import traceback
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from sepfeti.coordinator.tuning import LAST_AIM
from sepfeti.interface.processes import Processes, is_communicator
from sepfeti.interface.team import Team
from sepfeti.launch.mpi import job, threads
from sepfeti.launch.run import paths
from sepfeti.launch.run.agreement import raise_together, require_same_case
from sepfeti.launch.run.demands import aimed
from sepfeti.launch.run.distribution import Layout, distribute
from sepfeti.launch.run.meter import Meter
from sepfeti.launch.run.owner import Owner
from sepfeti.launch.run.run import Report, Run, announce, read_stored, reuse, ticking
from sepfeti.problem.case.case import Case
from sepfeti.problem.errors import InputError
from sepfeti.solution.data.records import RunRecord
from sepfeti.solution.files import storage
from sepfeti.solution.files.split_mesh import inputs_of
from sepfeti.solution.solution import Solution


def _quiet(event: str, row: dict[str, Any]) -> None:
    """Report nothing."""


def solve(case: Case, comm: Any = None, output: str | os.PathLike[str] | None = None) -> Solution:
    """Solve a case to its tolerance, and return the `Solution`.

    case: from `read_case` or `make_case`.
    comm: an mpi4py communicator. All its processes must call with the same case, and each gets the whole solution.
        Cases that differ are refused, though functions that give matrices cannot be compared. Without `comm`, this
        process works alone and needs no MPI.
    output: a file to which process 0 also writes the result. It may not be one that the case is read from.

    Bad input raises `InputError`; that and any other failure is raised on every process.

    >>> solution = sepfeti.solve(sepfeti.make_case(bar), output="bar.h5")
    >>> solution.converged, sepfeti.load("bar.h5").rank == solution.rank
    (True, True)

    A missed tolerance is not an exception. The run returns its best solution, and says so:

    >>> rough = sepfeti.solve(sepfeti.make_case(bar | {"solver": {"method": "separated", "max_rank": 1}}))
    >>> rough.converged, rough.status
    (False, 'not converged')
    """
    if comm is not None and not is_communicator(comm):
        hint = f"; to write a file, give output={comm!r}" if isinstance(comm, str | os.PathLike) else ""
        raise TypeError(
            f"solve's second argument, comm, must be an mpi4py intracommunicator that holds this process, "
            f"not {type(comm).__name__}{hint}"
        )
    with closing(Processes(comm)) as processes:
        raise_together(processes, _wrong_argument(case, output))
        require_same_case(case, processes)
        return _solve(case, processes, output)


def _wrong_argument(case: object, output: object) -> TypeError | None:
    if not isinstance(case, Case):
        return TypeError(f"solve needs a case from read_case or make_case, not {type(case).__name__}")
    if not isinstance(output, str | os.PathLike | None):
        return TypeError(f"solve's output must be the name of a file, not {type(output).__name__}")
    return None


def _solve(case: Case, processes: Processes, output: str | os.PathLike[str] | None) -> Solution:
    team = _team(case, processes, abort=False)

    def task() -> tuple:
        if output is not None:
            paths.try_writing(Path(output), inputs_of(case))
        meter = Meter(team)
        layout = _set_up(case, team, meter, _quiet)
        solving = Run(layout.case, layout, None, meter, _quiet)
        solving.iterate(lambda: "go", None)
        run = solving.run_record() if output is None else solving.write(Path(output))
        return _portable(run, case), *solving.gathered()

    with threads.limited():
        run, regions, subdomains = team.serve() if processes.index else team.coordinate(task)
    return Solution(replace(run, case=run.case or case), regions, subdomains)


def run(
    case: Case,
    processes: Processes,
    *,
    output: Path | None = None,
    checkpoint: Path | None = None,
    resume: Path | None = None,
    control: Callable[[], str] = lambda: "go",
    report: Report = _quiet,
    abort: bool = False,
) -> RunRecord:
    """Solve a case on every process and write the result to `output`, without gathering it anywhere.

    Process 0 asks `control` after each step whether to "go", "save" a `checkpoint`, or "stop" with one. `resume` is a
    checkpoint or result to start from. With `abort`, an unexpected exception ends the whole job at once instead of
    waiting for the other processes to finish their step.
    """
    team = _team(case, processes, abort)

    def task() -> RunRecord:
        meter = Meter(team)
        layout = _set_up(case, team, meter, report, resume)
        stored = None if resume is None else read_stored(resume, layout)
        tick = ticking(report, meter, lambda: control() != "stop")
        if stored is not None and output is not None and (record := reuse(stored, layout.case, layout, output, tick)):
            report("note", {"text": f"{resume} already meets the tolerance"})
            return _portable(record, case)
        solving = Run(layout.case, layout, stored, meter, report)
        finished = solving.iterate(control, checkpoint)
        return _portable(solving.write(output) if finished and output is not None else solving.run_record(), case)

    found = team.serve() if processes.index else team.coordinate(task)
    return replace(found, case=found.case or case)


def _set_up(case: Case, team: Team, meter: Meter, report: Report, resume: Path | None = None) -> Layout:
    layout = distribute(case, team, None if resume is None else storage.read_run(resume)[0].fingerprint)
    announce(layout, report)
    meter.lap("set-up")
    return layout


def _portable(record: RunRecord, given: Case) -> RunRecord:
    """Without the case if it is the `given` one, which every process has and which may hold the user's functions."""
    return replace(record, case=None if record.case is given else record.case, restart={})  # type: ignore[arg-type]


def _team(case: Case, processes: Processes, abort: bool) -> Team:
    # The subdomains compress lognormal fields to suit the tolerance. The residual sees that at first order, the
    # statistics only at second; and past what can be reached at all, more terms would only cost time.
    solver = aimed(case).solver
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

    return Team(processes, lambda index: Owner(case, index, processes), on_failure)
