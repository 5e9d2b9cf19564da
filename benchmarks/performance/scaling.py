"""Scaling out: critical paths against one process, the same on real processes, and process 0's memory."""

import statistics
from dataclasses import dataclass

from benchmarks.memory import peaks
from benchmarks.performance.cells import duration, figure, if_converged, size
from benchmarks.performance.study import Options, Study
from benchmarks.product import Row, scale
from benchmarks.reference import CASES
from benchmarks.stopwatch import Failure
from benchmarks.tables import markdown

TIMES = "run_cpu_seconds", "critical_path_seconds", "coordinator_cpu_seconds"
KEYS = "subdomains", "processes", "unknowns", "status", *TIMES


@dataclass(frozen=True)
class Split:
    """A mesh, and the counts of subdomains that are run. The others are there to beat the last on one core."""

    title: str
    name: str
    subdomains: tuple[int, ...]
    settings: tuple[str, ...] = ()

    def runs(self, processes: list[int], limit: float) -> list[Row]:
        runs = scale("strong", self.name, self.settings, self.subdomains, processes, limit)
        return [{key: run[key] for key in KEYS} for run in runs]


SPLITS = {
    "beam@320": Split("Beam at 320", "beam", (2, 16, 256), ("mesh.cells_per_unit=320",)),
    "tiles-32x32": Split("32 by 32 tiles", "ladder/tiles-32x32", (1024,)),
    "beam@120": Split("Beam at 120", "beam", (2, 8, 32, 256), ("mesh.cells_per_unit=120",)),
    "one-field": Split("One field of 20 inputs", "one-field", (1, 4, 16)),
}
REAL = {"beam@160": Split("Beam at 160", "beam", (64,), ("mesh.cells_per_unit=160",))}
# The L-shape's regions have the areas 1 and 2, so these parts are all of about one size.
LARGE = {"lshape@1160": ("lshape", ["mesh.cells_per_unit=1160", "region.1.parts=21", "region.2.parts=43"], 65)}


def critical_paths(row: str, options: Options) -> Row:
    return {"runs": SPLITS[row].runs([1], options.limit)}


def scaling_table(kept: dict[str, Row]) -> dict[str, str]:
    head = [
        "Case",
        "Unknowns",
        "Fastest on one core",
        "Parts",
        "On one core",
        "Critical path",
        "Of that, the coordinator",
    ]
    rows = []
    for row, found in kept.items():
        last = found["runs"][-1]
        best = min(found["runs"], key=lambda run: (run["status"] != "converged", run["run_cpu_seconds"]))
        fastest = f"{duration(best['run_cpu_seconds'])}, in {best['subdomains']:,}"
        shorter = if_converged(last, figure(best["run_cpu_seconds"] / last["critical_path_seconds"]))
        times = (duration(last[key]) for key in TIMES)
        rows.append([SPLITS[row].title, f"{last['unknowns']:,}", fastest, f"{last['subdomains']:,}", *times, shorter])
    return {"scaling": markdown([*head, "**Speed-up**"], rows)}


def on_real_processes(row: str, options: Options) -> Row:
    return {"runs": REAL[row].runs([1, REAL[row].subdomains[0] + 1], options.limit)}


def accounting_table(kept: dict[str, Row]) -> dict[str, str]:
    rows = (
        [REAL[row].title, run["subdomains"], run["processes"], *(duration(run[key]) for key in TIMES[1:])]
        for row, found in kept.items()
        for run in found["runs"]
    )
    return {"accounting": markdown(["Case", "Parts", "Processes", "Critical path", "Of that, the coordinator"], rows)}


def peak_memories(row: str, options: Options) -> Row:
    """Each process's peak from its start to its end. That in a result's profile leaves out the closing lines."""
    name, settings, processes = LARGE[row]
    try:
        return {"peaks": peaks.measure(CASES / f"{name}.toml", settings, processes)["peaks"]}
    except RuntimeError as error:
        raise Failure(str(error)) from None


def memory_table(kept: dict[str, Row]) -> dict[str, str]:
    head = ["Processes", "Process 0", "The median worker", "The largest worker", "Process 0 over the median"]
    rows = []
    for first, *workers in (found["peaks"] for found in kept.values()):
        median = statistics.median(workers)
        rows.append([1 + len(workers), size(first), size(median), size(max(workers)), figure(first / median)])
    return {"memory": markdown(head, rows)}


SCALING = Study("scaling", SPLITS, critical_paths, scaling_table)
ACCOUNTING = Study("accounting", REAL, on_real_processes, accounting_table)
MEMORY = Study("memory", LARGE, peak_memories, memory_table)
