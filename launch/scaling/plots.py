"""One figure for a scaling study."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sepfeti.launch.scaling.tables import PHASE, Row, mixture, way

TIMES = {
    "wall_seconds": "wall clock",
    "critical_path_seconds": "critical path",
    "coordinator_cpu_seconds": "coordinator CPU",
    "busiest_subdomain_cpu_seconds": "busiest subdomain CPU",
}
WIDE = 10  # Times that are further apart than this get a logarithmic axis.
COUNTS = {
    "rank": "rank",
    "samples": "samples",
    "mesh_samples": "of those, on the mesh",
    "pcpg_iterations": "PCPG iterations, mean problem",
}


def figure(title: str, runs: Sequence[Row], processes: Sequence[Row]) -> Figure:
    """Six panels with the runs side by side."""
    page = Figure(figsize=(max(13.0, 1.5 * len(runs)), 7.5), layout="constrained")
    mixed = bool(mixture(runs))
    method = "THE METHODS DIFFER, and lines join only runs of the same one" if mixed else way(runs[0])
    page.suptitle(f"{title}: {method}", parse_math=False)
    phases, times, counts, cpu, memory, sent = page.subplots(2, 3, sharex=True).flat

    bottom = np.zeros(len(runs))
    for key in {key: None for run in runs for key in run if key.startswith(PHASE)}:
        heights = [run.get(key, 0.0) for run in runs]
        phases.bar(range(len(runs)), heights, bottom=bottom, label=key.removeprefix(PHASE).replace("_", " "))
        bottom = bottom + heights
    phases.set(title="Wall time by phase", ylabel="seconds")
    _lines(times, runs, TIMES)
    times.set(title="Time", ylabel="seconds")
    if max(run["wall_seconds"] for run in runs) > WIDE * min(run["critical_path_seconds"] for run in runs):
        times.set_yscale("log")
    for place, run in enumerate(runs):
        if run["speed_up"]:
            point = place, run["critical_path_seconds"]
            times.annotate(f"speed-up {run['speed_up']:.1f}", point, (0, 7), textcoords="offset points", ha="center")
    _lines(counts, runs, COUNTS)
    if any(run["samples"] for run in runs):
        counts.set(title="Samples and other counts", yscale="log")
    else:
        counts.set(title="Rank and iterations")
        counts.yaxis.set_major_locator(MaxNLocator(integer=True))

    for axes, key, scale, heading, unit in (
        (cpu, "cpu_seconds", 1, "CPU time of each process", "seconds"),
        (memory, "peak_memory", 1e6, "Peak memory of each process", "MB"),
        (sent, "bytes_sent", 1e6, "Sent by each process", "MB"),
    ):
        _each_process(axes, runs, processes, key, scale)
        axes.set(title=heading, ylabel=unit, xlabel="subdomains / processes")
        marks = [
            f"\n{run['ladder'] or run['method']}" * mixed + "\nnot converged" * (run["status"] == "not converged")
            for run in runs
        ]
        axes.set_xticks(range(len(runs)), [f"{r['subdomains']} / {r['processes']}{m}" for r, m in zip(runs, marks)])
    for axes in page.axes:
        low, top = axes.get_ylim()  # the top is raised, for the legend
        low = min(low, 1)
        axes.set_ylim((low, top * (top / low) ** 0.3) if axes.get_yscale() == "log" else (0, 1.3 * top))
        axes.legend(fontsize="small", ncols=2, loc="upper left", frameon=False)
    return page


def _lines(axes: Axes, runs: Sequence[Row], labels: dict[str, str]) -> None:
    """A line breaks where the method changes."""
    breaks = [number for number in range(1, len(runs)) if way(runs[number]) != way(runs[number - 1])]
    places = np.insert(np.arange(len(runs), dtype=float), breaks, np.nan)
    for key, label in labels.items():
        values = np.array([run[key] for run in runs], dtype=float)
        if not np.isnan(values).all():
            axes.plot(places, np.insert(values, breaks, np.nan), "o-", label=label)


def _each_process(axes: Axes, runs: Sequence[Row], processes: Sequence[Row], key: str, scale: float) -> None:
    position = {run["run"]: number for number, run in enumerate(runs)}
    for first, style, label in ((True, "s", "process 0 (coordinator)"), (False, ".", "the others")):
        chosen = [row for row in processes if (row["process"] == 0) == first]
        axes.plot([position[row["run"]] for row in chosen], [row[key] / scale for row in chosen], style, label=label)
