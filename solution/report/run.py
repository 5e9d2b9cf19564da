"""The report's sections on how the answer came about: convergence, time, and the inputs."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from sepfeti.problem.case.matrices import storable
from sepfeti.solution.plot.figures import Plots
from sepfeti.solution.report.markup import Markup, drawing, folded, grid, number, picture, remark, table, tag
from sepfeti.solution.statistics.statistics import Statistics

LONGEST_VALUE = 2000
HISTORY = {  # heading and significant digits
    "rank": ("Rank", 9),
    "error_estimate": ("Error estimate", 2),
    "energy": ("Energy", 8),
    "degree": ("Degree", 9),
    "basis_size": ("Local basis", 9),
    "sweeps": ("Sweeps", 9),
    "pcpg_iterations": ("PCPG iterations", 9),
    "seconds": ("Seconds", 3),
}
SAMPLING_HISTORY = {
    "samples": ("Samples", 12),
    "error_estimate": ("Error estimate", 2),
    "mean_error": ("Of the mean", 2),
    "std_error": ("Of the std", 2),
    "seconds": ("Seconds", 3),
}


def convergence(solution: Statistics, plots: Plots) -> Iterator[Markup]:
    history, profile = solution.history, solution.profile
    measure = "samples" if solution.method == "sampled" else "rank"
    charts = [drawing(plots.convergence(), f"Estimated error against {measure}")] if history else []
    if profile.get("phases"):
        charts.append(drawing(plots.time(), "Time by phase"))
    yield grid(*charts)
    yield remark(
        "The estimate is the solver's own, of the relative error in the mean and the standard deviation over all ",
        "nodes. It leaves out the error of the mesh and of truncating the random fields. ",
        tag("code", "sepfeti verify"),
        " measures the same error with direct solves.",
    )
    if rungs := solution.run.rungs:
        rows = [[rung["name"], f"{rung['samples']:,.0f}", number(rung["error"], 2)] for rung in rungs]
        yield table(["Rung", "Samples", "Its share of the error"], rows)
        yield remark("The first rung samples the cheapest model, and each further one what the one before leaves out.")
    for title, columns in (("Each rank", HISTORY), ("Each round of samples", SAMPLING_HISTORY)):
        if chosen := [row for row in history if ("samples" in row) == ("samples" in columns)]:
            rows = [[number(row.get(key, math.nan), digits) for key, (_, digits) in columns.items()] for row in chosen]
            yield folded(title, table([heading for heading, _ in columns.values()], rows))
    if processes := profile.get("processes"):
        rows = [
            [
                str(index),
                f"{use['cpu_seconds']:,.2f}",
                *(f"{use[key] / 1e6:,.1f}" for key in ("peak_memory", "bytes_sent")),
            ]
            for index, use in enumerate(processes)
        ]
        yield folded("Each process", table(["Process", "CPU seconds", "Peak memory, MB", "Sent, MB"], rows))


def inputs(solution: Statistics, plots: Plots) -> Iterator[Markup]:
    if solution.cells:
        yield grid(
            picture(plots.coefficient_mean(), "The coefficient's mean"),
            picture(plots.coefficient_std(), "The coefficient's standard deviation"),
        )
    parts = Counter(subdomain.piece.region for subdomain in solution.subdomains)
    chaos = ["Chaos degree", "Polynomials"] if solution.method == "separated" else []
    rows = [
        [
            str(index),
            region.model.name,
            ", ".join(f"{count:,} {family}" for family, count in Counter(region.model.families).items()) or "none",
            *([str(region.indices.sum(axis=1).max()), str(len(region.indices))] if chaos else []),
            str(parts[index]),
        ]
        for index, region in enumerate(solution.regions)
    ]
    yield table(["Number", "Region", "Random inputs", *chaos, "Subdomains"], rows, "words")
    if solution.cells:
        cells = ", ".join(f"{len(block):,} {kind}" for kind, block in solution.cells.items())
        yield remark(f"The mesh has {len(solution.points):,} nodes. Its cells: {cells}.")
        if len(solution.subdomains) > 1:
            yield folded("Subdomains", grid(picture(plots.subdomains(), "Subdomains")))
    settings = {key: value for key, value in asdict(solution.case.solver).items() if value is not None}
    yield tag("h3", "The case as solved")
    yield tag("pre", "\n\n".join(_tables({**solution.case.table, "solver": settings})))


def _tables(case: Mapping[str, Any]) -> Iterator[str]:
    """The case's tables in the notation of a case file."""
    for name, content in case.items():
        if isinstance(content, Mapping):
            heading, entries = f"[{name}]", [content]
        elif isinstance(content, list | tuple):
            heading, entries = f"[[{name}]]", list(content)
        else:
            yield f"{name} = {_value(content)}"
            continue
        for entry in entries:
            texts = {key: _value(storable(value) if key == "matrices" else value) for key, value in entry.items()}
            lines = (
                f"{key} = {text[:LONGEST_VALUE]}{' …' * (len(text) > LONGEST_VALUE)}" for key, text in texts.items()
            )
            yield "\n".join([heading, *lines])


def _value(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_value(item)}' for key, item in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, default=str, ensure_ascii=False)
