"""Process 0's part in a run: set up, resume, follow the coordinator, and write checkpoints and the result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated import restart
from sepfeti.coordinator.separated.arr import Arr
from sepfeti.coordinator.separated.plan import Verdict
from sepfeti.interface.team import Team
from sepfeti.launch.run.distribution import distribute
from sepfeti.launch.run.fingerprint import refuse_changed
from sepfeti.launch.run.meter import Meter
from sepfeti.launch.run.support import glue
from sepfeti.problem.case.case import Case
from sepfeti.solution.data.records import RegionRecord, RunRecord, SubdomainRecord
from sepfeti.solution.files import storage

Report = Callable[[str, dict[str, Any]], None]
STATIONS, FEWEST_STATIONS = 600, 24  # unknowns at which the error is sampled: in the body, and in one subdomain
PHASES = {"basis": "local bases", "sweep": "sweeps", "closed": "sweeps", "rank": "error estimate"}
STOPPED = Verdict("checkpoint", False, "stopped before the end; resume to go on")


class Lead:
    """One run of a case, seen from process 0."""

    def __init__(self, case: Case, team: Team, report: Report) -> None:
        self._case, self._team, self._report = case, team, report
        self._meter = Meter(team)
        self._history: list[dict[str, Any]] = []
        self._layout = layout = distribute(case, team)
        self._notes = list(layout.notes)
        self._borders, self._sizes, prescribed = zip(*team.call("describe"))
        self._gluing = glue(case, self._borders, layout.region_of)
        inputs = [len(model.families) for model in layout.models]
        self._regions = Regions(team, layout.region_of, inputs)
        # A constant first term carries any prescribed values. It costs a term, so a fixed rank has it only for them.
        self._anchored = case.solver.rank is None or any(prescribed)
        counts = {"subdomains": len(team), "regions": len(inputs), "inputs": sum(inputs), "unknowns": layout.unknowns}
        report("start", {**counts, "processes": team.processes.count})
        for note in self._notes:
            report("note", {"text": note})
        self._meter.lap("set-up")

    def finished_already(self, resume: Path, output: Path) -> RunRecord | None:
        """If the result to resume meets the tolerance as it stands, write it with the present case and return it."""
        stored, regions = self._read(resume)
        solver = self._case.solver
        alike = replace(stored.case.solver, tolerance=solver.tolerance) == solver
        if stored.status != "converged" or not alike or solver.tolerance < stored.case.solver.tolerance:
            return None
        self._report("note", {"text": f"{resume} already meets the tolerance"})
        run = replace(stored, case=self._case)
        storage.write(output, run, regions, (storage.read_subdomain(resume, s) for s in range(len(self._team))))
        return run

    def start(self, resume: Path | None) -> None:
        """Factorise, and take the first factors: a constant, or those in the file `resume`."""
        solver, team, sizes = self._case.solver, self._team, self._sizes
        stored = None if resume is None else self._read(resume)
        stations = [(max(FEWEST_STATIONS, STATIONS * size // sum(sizes)),) for size in sizes]
        self._backends = team.call("factorise", each=stations)
        self._meter.lap("factorisation")
        bases = None
        if stored is None:
            self._regions.call("start_factors", solver.degree, self._anchored)
        else:
            run, regions = stored
            self._history = list(run.history)
            if run.restart:
                bases = team.call("restore_basis", resume)
            self._restore_factors(regions, has_coordinates=bases is not None)
        self._arr = Arr(self._regions, self._borders, self._gluing, solver, self._layout.unknowns)
        if bases is not None:
            restart.restore(self._arr, run.restart, bases, solver.rank or solver.max_rank)
            self._arr.sweeps.energy = run.energy

    def iterate(self, control: Callable[[], str], checkpoint: Path | None) -> bool:
        """Run the coordinator. Returns false if `control` stopped it."""
        for event, row in self._arr.run():
            self._meter.lap(PHASES[event])
            if event == "closed":
                continue
            row["seconds"] = self._meter.seconds
            if event == "rank":
                row["bytes"] = self._meter.bytes
                self._history.append(row)
            self._report(event, row)
            action = "go" if self._arr.verdict is not None else control()
            if action != "go" and checkpoint is not None:
                self._save(checkpoint, stopping=action == "stop")
            if action == "stop":
                return False
        if self._arr.feti.missed:
            self._note(f"{self._arr.feti.missed} PCPG solves reached their iteration limit before their tolerance")
        return True

    def run_record(self) -> RunRecord:
        arr = self._arr
        verdict = arr.verdict or STOPPED
        profile = self._meter.profile() | {
            "pcpg_iterations": list(arr.feti.iterations),
            "unknowns": self._layout.unknowns,
            "interface_unknowns": self._gluing.size,
            "backends": sorted(set(self._backends)),
        }
        return RunRecord(
            self._case,
            verdict.status,
            verdict.converged,
            verdict.message,
            error_estimate=self._history[-1]["error_estimate"] if self._history else math.inf,
            energy=arr.sweeps.energy,
            history=list(self._history),
            profile=profile,
            fingerprint=self._layout.fingerprint,
            notes=list(self._notes),
            restart=restart.save(arr) if arr.verdict is None else {},
        )

    def region_records(self) -> list[RegionRecord]:
        return self._regions.call("region_record")

    def subdomain_records(self) -> Iterator[SubdomainRecord]:
        """One at a time, so that process 0 never holds them all."""
        for s in range(len(self._team)):
            yield from self._team.call("record", self._arr.verdict is None, among=[s])

    def write(self, path: Path) -> RunRecord:
        run = self.run_record()
        storage.write(path, run, self.region_records(), self.subdomain_records())
        return run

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

    def _read(self, path: Path) -> tuple[RunRecord, list[RegionRecord]]:
        run, regions = storage.read_run(path)
        refuse_changed(run.fingerprint, self._layout.fingerprint, path)
        return run, regions

    def _restore_factors(self, regions: list[RegionRecord], has_coordinates: bool) -> None:
        """Fit the stored terms to the present settings: a constant one first if need be, and no more than allowed."""
        solver, factors = self._case.solver, [region.factors for region in regions]
        mixing = np.eye(factors[0].shape[1])
        if self._anchored and any(own[1:, 0].any() for own in factors):
            factors = [np.hstack([np.eye(len(own), 1), own]) for own in factors]
            mixing = np.pad(mixing, [(0, 0), (1, 0)])
            mixing[0, :2] = 1, 0  # the first term holds the lift, whichever it is
        limit = solver.rank or solver.max_rank
        each = [(region.indices, own[:, :limit]) for region, own in zip(regions, factors)]
        self._regions.call("restore_factors", self._anchored, each=each)
        self._team.call("spatial.combine_terms", mixing[: None if has_coordinates else 1, :limit])
