"""Process 0's part in a run: follow the coordinator, and write checkpoints and the result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sepfeti.coordinator.outcome import Event, Verdict
from sepfeti.interface.remote import Remote
from sepfeti.launch.run.demands import Tick, aimed, answered, by_own_tolerance, has_demands, same_demands
from sepfeti.launch.run.distribution import Layout
from sepfeti.launch.run.fingerprint import GROUPING, changed_problem, refuse_changed
from sepfeti.launch.run.meter import Meter
from sepfeti.launch.run.methods.method import Method
from sepfeti.launch.run.methods.partitioned import Stored
from sepfeti.launch.run.owner import Owner, Subdomain
from sepfeti.launch.run.recorder import Recorder, WithOwners
from sepfeti.problem.case.case import Case
from sepfeti.solution.data.records import RegionRecord, RunRecord, SubdomainRecord
from sepfeti.solution.files import storage
from sepfeti.solution.files.parcels import AtHand
from sepfeti.subdomain.random.wiring import Wiring

Report = Callable[[str, dict[str, Any]], None]
Records = tuple[Remote[RegionRecord], Remote[SubdomainRecord]]
PHASES = {
    "method": "choice of method",
    "note": "choice of method",
    "factorised": "factorisation",
    "basis": "local bases",
}
PHASES |= {"sweep": "sweeps", "closed": "sweeps", "rank": "error estimate", "sampling": "samples", "samples": "samples"}
ESTIMATES = ("rank", "samples")  # the events that the history keeps
TICK_SECONDS = 0.5
STOPPED = Verdict("checkpoint", False, "stopped before the end; resume to go on")


def announce(layout: Layout, report: Report) -> None:
    team, inputs = layout.owners.team, len(Wiring(layout.models, len(layout.case.variables)))
    counts = {"subdomains": len(team), "regions": len(layout.models), "inputs": inputs, "unknowns": layout.unknowns}
    counts["interface_unknowns"] = layout.gluing.size
    report("start", {**counts, "processes": team.processes.count})
    for note in layout.notes:
        report("note", {"text": note})


def read_stored(path: Path, layout: Layout) -> Stored:
    """A checkpoint or result to resume from. One of another problem is refused."""
    run, regions = storage.read_run(path)
    stored, current = dict(run.fingerprint), dict(layout.fingerprint)
    # The readers have learnt more groups and joints since format 1, so such a file is judged by its subdomains.
    by_pieces = GROUPING in current and storage.version_of(path) == 1
    if by_pieces:
        del current[GROUPING]
        stored.pop(GROUPING, None)
    refuse_changed(stored, current, path)
    if by_pieces and not all(layout.subdomains.ask(Subdomain.is_stored_in, path)):
        raise changed_problem([f"{GROUPING} differs"], path)
    return path, run, regions


def reuse(stored: Stored, case: Case, layout: Layout, output: Path, tick: Tick) -> RunRecord | None:
    """If a stored solution meets the tolerance as it stands, write it with the present case's answers and return it."""
    path, run, regions = stored
    old, new = aimed(run.case).solver, aimed(case).solver
    if run.status != "converged" or replace(old, tolerance=new.tolerance) != new or new.tolerance < old.tolerance:
        return None
    if not _groups(case) <= _groups(run.case):  # The result holds no others.
        return None
    recorders = layout.subdomains.keep(Subdomain.recorder)
    subdomains = recorders.keep(Recorder.stored, path)
    if same_demands(case, run.case):
        run = replace(run, case=case)
    else:
        run = replace(run, case=case, measured={}, quantities={}, fields={})
        if has_demands(case):
            try:
                run = answered(run, regions, storage.read(path, case=case)[2], tick)
            except Stopped:
                return replace(run, **vars(STOPPED))
    held = AtHand(map(storage.tree_of, regions)), WithOwners(recorders, subdomains)
    return storage.write_in_pieces(output, lambda: run, *held)


def _groups(case: Case) -> set[str]:
    return set().union(*(own.groups for own in case.boundaries), *(own.groups for own in case.quantities))


def _one_by_one(records: Remote[SubdomainRecord]) -> list[SubdomainRecord]:
    """Made all at once, but fetched singly, since one message cannot hold a large body."""
    records.wait()
    return [records.among([s]).fetch()[0] for s in records.subdomains]


class Stopped(Exception):
    """The control has asked for a stop while the answers were being worked out."""


def ticking(report: Report, meter: Meter, proceed: Callable[[], bool]) -> Tick:
    """Reports on the answers now and then, and raises `Stopped` unless it may `proceed`."""
    last = -math.inf

    def tick(name: str, error: float) -> None:
        nonlocal last
        if (now := meter.seconds) - last >= TICK_SECONDS:
            last = now
            report("answering", {"name": name, "error_estimate": error, "seconds": now})
            if not proceed():
                raise Stopped

    return tick


class Run:
    """One run of a case whose subdomains have been dealt out, afresh or from what is `stored`."""

    def __init__(self, case: Case, layout: Layout, stored: Stored | None, meter: Meter, report: Report) -> None:
        self._case, self._layout, self._meter, self._report = case, layout, meter, report
        self._notes = list(layout.notes)
        self._verdict: Verdict | None = None
        self._answered: RunRecord | None = None
        self._final: Records | None = None
        self._choice: dict[str, str] = {}
        self._method = Method(case, layout, stored)
        self._history: list[dict[str, Any]] = [] if stored is None or self._method.dropped else list(stored[1].history)
        self._pace: tuple[float, float] | None = None  # the clock and the work done when the method's work began

    def iterate(self, control: Callable[[], str], checkpoint: Path | None) -> bool:
        """Run the coordinator. Returns false if `control` stopped it."""
        for event, row in self._events():
            self._meter.lap(PHASES[event])
            if event in ("closed", "factorised"):
                continue
            if event in ("method", "note"):
                self._announce(event, row)
                continue
            last = row.pop("last", False)
            row["seconds"] = self._meter.seconds
            if "work" in row:
                row["seconds_left"] = self._seconds_left(row.pop("work"), row.pop("work_left"))
            if event in ESTIMATES:
                row["bytes"] = self._meter.bytes
                self._history.append(row)
            self._report(event, row)
            if not last and not self._proceed(control, checkpoint):
                return False
        if missed := self._method.missed:
            self._note(f"{missed} PCPG solves reached their iteration limit before their tolerance")
        return not has_demands(self._case) or self._answer(partial(self._proceed, control, checkpoint))

    def run_record(self) -> RunRecord:
        method, verdict = self._method.current, self._verdict or STOPPED
        profile = self._meter.profile(self._layout.posts.ask(Owner.usage)) | self._method.profile()
        profile |= {"unknowns": self._layout.unknowns, "interface_unknowns": self._layout.gluing.size}
        estimate: dict[str, Any] = {
            "error_estimate": self._history[-1]["error_estimate"] if self._history else math.inf
        }
        record = RunRecord(
            self._case,
            verdict.status,
            verdict.converged,
            verdict.message,
            history=list(self._history),
            profile=profile | self._choice,
            fingerprint=self._layout.fingerprint,
            notes=list(self._notes),
            restart=method.restart() if self._verdict is None else {},
            design=self._method.design,
            **(estimate | method.summary()),
        )
        return record if self._answered is None else replace(self._answered, profile=record.profile, notes=record.notes)

    def gathered(self) -> tuple[list[RegionRecord], list[SubdomainRecord]]:
        """All the records, on process 0."""
        regions, subdomains = self._records()
        return regions.fetch(), _one_by_one(subdomains)

    def write(self, path: Path) -> RunRecord:
        """Have the owners write their records. The profile counts all but the writing of itself and the last sync."""

        def record() -> RunRecord:
            self._meter.lap("checkpoints" if self._verdict is None else "writing")
            return self.run_record()

        recorders = self._method.current.recorders
        return storage.write_in_pieces(path, record, *(WithOwners(recorders, own) for own in self._records()))

    def _records(self) -> Records:
        method = self._method.current
        if self._verdict is None:
            return method.region_records(), method.subdomain_records(checkpoint=True)
        self._final = self._final or (method.region_records(), method.subdomain_records(checkpoint=False))
        return self._final

    def _events(self) -> Iterator[Event]:
        verdict = yield from self._method.run()
        error = self._history[-1]["error_estimate"] if self._history else math.inf
        self._verdict = by_own_tolerance(verdict, self._case, error)

    def _proceed(self, control: Callable[[], str], checkpoint: Path | None) -> bool:
        action = control()
        if action != "go" and checkpoint is not None:
            self._save(checkpoint, stopping=action == "stop")
        return action != "stop"

    def _answer(self, proceed: Callable[[], bool]) -> bool:
        """Gather the solution and work out what the case demands. Meanwhile a checkpoint holds the method's state."""
        run, gathered = self.run_record(), self.gathered()
        verdict, self._verdict = self._verdict, None
        try:
            self._answered = answered(run, *gathered, ticking(self._report, self._meter, proceed))
        except Stopped:
            return False
        finally:
            self._meter.lap("answers")
        self._verdict = verdict
        return True

    def _announce(self, event: str, row: dict[str, Any]) -> None:
        if event == "note":
            self._note(row["text"])
        else:
            self._choice, self._pace = {"choice": row["reason"], "means": row["means"]}, None
            self._report(event, row)

    def _seconds_left(self, work: float, left: float) -> float:
        """From the seconds by formula that are done and `left`, at the pace that the clock has shown."""
        now = self._meter.seconds
        start, done = self._pace = self._pace or (now, work)
        return left * ((now - start) / (work - done) if work > done else 1.0)

    def _save(self, path: Path, stopping: bool) -> None:
        try:
            self.write(path)
        except OSError as error:
            if stopping:
                raise
            self._note(f"going on without this checkpoint: {error}")
        else:
            self._report("checkpoint", {"path": str(path)})
        self._meter.lap("checkpoints")

    def _note(self, text: str) -> None:
        self._notes.append(text)
        self._report("note", {"text": text})
