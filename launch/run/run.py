"""Process 0's part in a run: follow the coordinator, and write checkpoints and the result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from sepfeti.coordinator.outcome import Event, Verdict
from sepfeti.interface.gluing import Gluing
from sepfeti.launch.run.distribution import Layout
from sepfeti.launch.run.fingerprint import refuse_changed
from sepfeti.launch.run.meter import Meter
from sepfeti.launch.run.owner import Owner
from sepfeti.launch.run.separated import SeparatedRun, Stored
from sepfeti.problem.case.case import Case
from sepfeti.solution.data.records import RegionRecord, RunRecord, SubdomainRecord
from sepfeti.solution.files import storage

Report = Callable[[str, dict[str, Any]], None]
PHASES = {"basis": "local bases", "sweep": "sweeps", "closed": "sweeps", "rank": "error estimate"}
STOPPED = Verdict("checkpoint", False, "stopped before the end; resume to go on")


def announce(layout: Layout, report: Report) -> None:
    team, inputs = layout.owners.team, sum(len(model.families) for model in layout.models)
    counts = {"subdomains": len(team), "regions": len(layout.models), "inputs": inputs, "unknowns": layout.unknowns}
    report("start", {**counts, "processes": team.processes.count})
    for note in layout.notes:
        report("note", {"text": note})


def read_stored(path: Path, layout: Layout) -> Stored:
    """A checkpoint or result to resume from. One of another problem is refused."""
    run, regions = storage.read_run(path)
    refuse_changed(run.fingerprint, layout.fingerprint, path)
    return path, run, regions


def reuse(stored: Stored, case: Case, layout: Layout, output: Path) -> RunRecord | None:
    """If a stored result meets the tolerance as it stands, write it with the present case and return it."""
    path, run, regions = stored
    alike = replace(run.case.solver, tolerance=case.solver.tolerance) == case.solver
    if run.status != "converged" or not alike or case.solver.tolerance < run.case.solver.tolerance:
        return None
    run = replace(run, case=case)
    storage.write(output, run, regions, (storage.read_subdomain(path, s) for s in layout.subdomains.subdomains))
    return run


class Run:
    """One run of a case whose subdomains have been dealt out, afresh or from what is `stored`."""

    def __init__(
        self, case: Case, layout: Layout, gluing: Gluing, stored: Stored | None, meter: Meter, report: Report
    ) -> None:
        self._case, self._layout, self._meter, self._report = case, layout, meter, report
        self._history: list[dict[str, Any]] = [] if stored is None else list(stored[1].history)
        self._notes = list(layout.notes)
        self._verdict: Verdict | None = None
        self._method = SeparatedRun(case, layout, gluing, stored)
        meter.lap("factorisation")

    def iterate(self, control: Callable[[], str], checkpoint: Path | None) -> bool:
        """Run the coordinator. Returns false if `control` stopped it."""
        for event, row in self._events():
            self._meter.lap(PHASES[event])
            if event == "closed":
                continue
            last = row.pop("last", False)
            row["seconds"] = self._meter.seconds
            if event == "rank":
                row["bytes"] = self._meter.bytes
                self._history.append(row)
            self._report(event, row)
            action = "go" if last else control()
            if action != "go" and checkpoint is not None:
                self._save(checkpoint, stopping=action == "stop")
            if action == "stop":
                return False
        if missed := self._method.bases.feti.missed:
            self._note(f"{missed} PCPG solves reached their iteration limit before their tolerance")
        return True

    def run_record(self) -> RunRecord:
        method, verdict = self._method, self._verdict or STOPPED
        profile = self._meter.profile(self._layout.owners.ask(Owner.usage)) | {
            "pcpg_iterations": list(method.bases.feti.iterations),
            "unknowns": self._layout.unknowns,
            "interface_unknowns": method.bases.feti.gluing.size,
            "backends": method.backends,
        }
        return RunRecord(
            self._case,
            verdict.status,
            verdict.converged,
            verdict.message,
            error_estimate=self._history[-1]["error_estimate"] if self._history else math.inf,
            energy=method.sweeps.energy,
            history=list(self._history),
            profile=profile,
            fingerprint=self._layout.fingerprint,
            notes=list(self._notes),
            restart=method.restart() if self._verdict is None else {},
        )

    def region_records(self) -> list[RegionRecord]:
        return self._method.region_records()

    def subdomain_records(self) -> Iterator[SubdomainRecord]:
        return self._method.subdomain_records(checkpoint=self._verdict is None)

    def write(self, path: Path) -> RunRecord:
        run = self.run_record()
        storage.write(path, run, self.region_records(), self.subdomain_records())
        return run

    def _events(self) -> Iterator[Event]:
        self._verdict = yield from self._method.run()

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
