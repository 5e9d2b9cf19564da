"""A scaling study's measurements, as rows and as CSV files."""

import csv
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from sepfeti.launch.check.forecast import MEANS
from sepfeti.launch.scaling.study import Study, Trial
from sepfeti.problem.errors import InputError
from sepfeti.solution.data.records import RunRecord
from sepfeti.solution.files import storage

Row = dict[str, Any]
PHASE = "phase_"
SHOWN = {
    "subdomains": ("subdomains", "d"),
    "processes": ("processes", "d"),
    "unknowns": ("unknowns", ",d"),
    "method": ("method", "s"),
    "ladder": ("ladder", "s"),
    "rank": ("rank", "d"),
    "samples": ("samples", ",d"),
    "pcpg_iterations": ("PCPG", "d"),
    "wall_seconds": ("wall s", ".2f"),
    "critical_path_seconds": ("critical path s", ".2f"),
    "coordinator_cpu_seconds": ("coordinator s", ".2f"),
    "speed_up": ("speed-up", ".1f"),
    "peak_memory_mb": ("peak MB", ".0f"),
    "status": ("status", "s"),
}


def gather(study: Study, folder: Path) -> tuple[list[Row], list[Row], list[str]]:
    """A row for each finished run, a row for each of its processes, and a line about each missing run."""
    runs, processes, missing = [], [], []
    for trial in study.trials:
        result, logs = folder / f"{trial.name}.h5", sorted(folder.glob(f"{trial.name}[-.]*log"))
        if not result.exists():
            missing.append(f"{trial.name}: " + (f"no result; see {logs[-1]}" if logs else "not started"))
            continue
        try:
            run = storage.read_run(result)[0]
        except InputError as error:
            missing.append(f"{trial.name}: {error}")
            continue
        runs.append(_row(trial, run))
        processes += [{"run": trial.name, "process": p, **used} for p, used in enumerate(run.profile["processes"])]
    # Only a strong study's runs share a mesh, and only a run that met its tolerance is worth beating.
    done = [run for run in runs if study.kind == "strong" and run["status"] == "converged"]
    if alone := [run["run_cpu_seconds"] for run in done if run["processes"] == 1 and run["run_cpu_seconds"]]:
        for row in done:
            row["speed_up"] = min(alone) / row["critical_path_seconds"]
    return runs, processes, missing


def _row(trial: Trial, run: RunRecord) -> Row:
    """None stands for what the run does not have."""
    profile, sampled = run.profile, run.method == "sampled"
    used, iterations = profile["processes"], profile["pcpg_iterations"]
    peaks = [process["peak_memory"] / 1e6 for process in used]
    return {
        "run": trial.name,
        "subdomains": profile["subdomains"],
        "processes": len(used),
        "unknowns": profile["unknowns"],
        "interface_unknowns": profile["interface_unknowns"],
        "status": run.status,
        "error_estimate": run.error_estimate,
        "method": run.method,
        "ladder": next((name for name, means in MEANS.items() if means == profile.get("means")), None),
        "rank": None if sampled else int(run.history[-1]["rank"]),
        "samples": sum(rung["samples"] for rung in run.rungs) if sampled else None,
        "mesh_samples": run.rungs[-1]["samples"] if sampled else None,
        "pcpg_iterations": iterations[0] if iterations else None,
        "pcpg_iterations_total": sum(iterations),
        "wall_seconds": sum(profile["phases"].values()),
        "critical_path_seconds": profile["critical_path"],
        "speed_up": None,
        "run_cpu_seconds": profile.get("run_cpu"),
        "coordinator_cpu_seconds": profile["coordinator_cpu"],
        "busiest_subdomain_cpu_seconds": max(profile["subdomain_cpu"]),
        "busiest_process_cpu_seconds": max(process["cpu_seconds"] for process in used),
        "peak_memory_mb": max(peaks),
        "first_memory_mb": peaks[0],
        "median_memory_mb": statistics.median(peaks[1:]) if peaks[1:] else None,
        "bytes_sent": sum(process["bytes_sent"] for process in used),
        **{PHASE + name.replace(" ", "_").replace("-", "_"): seconds for name, seconds in profile["phases"].items()},
    }


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list({key: None for row in rows for key in row}), restval=0)
        writer.writeheader()
        writer.writerows({key: f"{v:.6g}" if isinstance(v, float) else v for key, v in row.items()} for row in rows)


def table(runs: Sequence[Row]) -> Iterator[str]:
    """The main columns that any run has, aligned for a terminal."""
    columns = [
        [title, *("-" if run[key] is None else format(run[key], form) for run in runs)]
        for key, (title, form) in SHOWN.items()
        if any(run[key] is not None for run in runs)
    ]
    for line in zip(*columns):
        yield "  ".join(cell.rjust(max(map(len, column))) for cell, column in zip(line, columns))


def way(run: Row) -> str:
    """The run's method and ladder. Only runs that share them show scaling."""
    return ", ".join(filter(None, (run["method"], run["ladder"])))


def mixture(runs: Sequence[Row]) -> str:
    """A warning if the runs went different ways, or else nothing."""
    ways = dict.fromkeys(map(way, runs))
    if len(ways) < 2:
        return ""
    listed = "; ".join(f"{own}: {' '.join(run['run'] for run in runs if way(run) == own)}" for own in ways)
    return (
        f"these runs did not all take the same method ({listed}), so their times do not show scaling; fix it with "
        "--set solver.method=..., and for the ladder --set solver.undivided=..."
    )
