"""What all ladders of the sampled method share: their records for the file, and going on from a checkpoint."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any, ClassVar

import numpy as np

from sepfeti.coordinator.outcome import Event, Verdict
from sepfeti.coordinator.sampled.estimate import Assessment, Mixing
from sepfeti.coordinator.sampled.ladder import Ladder
from sepfeti.interface.points import Design
from sepfeti.interface.remote import Remote
from sepfeti.launch.run.distribution import Layout
from sepfeti.launch.run.methods.partitioned import Stored
from sepfeti.launch.run.owner import Owner, Subdomain
from sepfeti.launch.run.recorder import Recorder, Sums
from sepfeti.problem.case.case import Case
from sepfeti.solution.data.records import RegionRecord, SubdomainRecord

Arrays = dict[str, np.ndarray]


class SampledRun(ABC):
    """A `ladder` that is ready to climb. The names in `restart` are part of the file format."""

    kind: ClassVar[int]  # tells the ladders apart in a checkpoint
    description: ClassVar[str]

    def __init__(self, case: Case, layout: Layout, design: Design, ladder: Ladder) -> None:
        self._case, self._layout, self.design, self.ladder = case, layout, design, ladder
        self.recorders = layout.subdomains.keep(Subdomain.recorder)
        self._carried: Remote[Arrays] | None = None
        self._assessed_at: list[int] = []
        self.basis_size, self.energy = 0, 0.0
        self.measured_names: list[str] = []

    @abstractmethod
    def _choices(self) -> Arrays:
        """What the ladder was built from, for a checkpoint."""

    @abstractmethod
    def _sums(self) -> Remote[Sums]:
        """What the rungs have summed at all of each subdomain's unknowns."""

    def _completed(self, records: Remote[SubdomainRecord], checkpoint: bool) -> Remote[SubdomainRecord]:
        """The records with whatever else this ladder keeps of the subdomains."""
        return records

    def resume(self, stored: Stored) -> None:
        """Take over the sums of a checkpoint, whose choices this ladder was built from."""
        saved = stored[1].restart
        for number, rung in enumerate(self.ladder.rungs):
            rung.count, rung.target = saved["counts"][number].tolist()
            rung.totals, rung.carried = np.array(saved["totals"][number]), np.array(saved["at_nodes"][number])
        self._carried = self._layout.owners.keep(Owner.read_restart, stored[0])
        self.ladder.wanted = np.array(saved["wanted"])
        self.ladder.assess(self._case.solver.tolerance)

    def run(self) -> Generator[Event, None, Verdict]:
        constant = {"rank": 1, "degree": 0, "energy": self.energy, "residual": np.nan, "basis_size": self.basis_size}
        steps = self.ladder.climb(self._case.solver)
        while True:
            try:
                event, row = next(steps)
            except StopIteration as end:
                return end.value
            yield event, constant | row

    def summary(self) -> dict[str, Any]:
        """The run record's own fields."""
        rungs, found = self.ladder.rungs, self._assessed()
        errors = np.full(len(rungs), np.inf) if found is None else np.sqrt(found.squares[int(found.std > found.mean)])
        return {
            "method": "sampled",
            "energy": self.energy,
            "error_estimate": np.inf if found is None else found.error,
            "rungs": [
                {"name": rung.name, "samples": rung.count * rung.solves, "error": float(error)}
                for rung, error in zip(rungs, errors)
            ],
            "measured": {} if found is None else dict(zip(self.measured_names, found.measured.tolist())),
        }

    def _assessed(self) -> Assessment | None:
        """Of the samples so far. The records and the summary of one file share it."""
        if (counts := [rung.count for rung in self.ladder.rungs]) != self._assessed_at:
            self._assessed_at = counts
            self.ladder.assess(self._case.solver.tolerance)
        return self.ladder.assessment

    def restart(self) -> Arrays:
        rungs = self.ladder.rungs
        return self._choices() | {
            **self.design.to_arrays(),
            "ladder": np.array([self.kind]),
            "counts": np.array([[rung.count, rung.target] for rung in rungs]),
            "wanted": self.ladder.wanted,
            "totals": np.array([rung.totals for rung in rungs]),
            "at_nodes": np.array([rung.at_nodes() for rung in rungs]),
        }

    def region_records(self) -> Remote[RegionRecord]:
        return self.recorders.among(self._layout.regions.firsts).keep(Recorder.region, None)

    def subdomain_records(self, checkpoint: bool) -> Remote[SubdomainRecord]:
        ladder, first = self.ladder, self.ladder.rungs[0]
        found = self._assessed()
        weight = first.totals.sum() / first.count if first.count else 1.0
        mixing = found.mixing if found else Mixing(weight, np.zeros(len(ladder.rungs)))
        counts = np.array([max(rung.count, 1) for rung in ladder.rungs])
        sums, carried = self._sums(), None if self._carried is None else self._carried.here
        records = self.recorders.keep(Recorder.sampled, sums.here, carried, mixing, counts, checkpoint)
        return self._completed(records, checkpoint)
