"""Timed runs of the `sepfeti` command."""

import csv
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import sepfeti
from benchmarks.reference import CASES, Reference, has_reference
from benchmarks.stopwatch import output_of
from sepfeti.launch.mpi.programs import find_mpiexec

Row = dict[str, Any]
ENDS = 0, 3  # the statuses of a run that converged, and of one that did not


def run_case(
    name: str,
    *,
    cells: int | None = None,
    tolerance: float = 1e-3,
    overrides: Sequence[str] = (),
    processes: int = 1,
    cores: int = 1,
    repeats: int = 1,
    limit: float = 3600.0,
) -> Row:
    """The fastest of `repeats` whole runs, and its true errors if there is a table and there are no `overrides`."""
    settings = [f"solver.tolerance={tolerance}", *overrides, *[f"mesh.cells_per_unit={cells}"] * bool(cells)]
    launcher = [find_mpiexec(), "-n", str(processes)] if processes > 1 else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        outputs = [Path(folder, f"{number}.h5") for number in range(repeats)]
        timings = [
            output_of([*launcher, *_command(["run"], name, settings, out)], cores, limit, ENDS) for out in outputs
        ]
        best, output = min(zip(timings, outputs), key=lambda pair: pair[0].cpu_seconds)
        solution = sepfeti.load(output)
        profile = solution.profile
        row: Row = {
            "status": solution.status,
            "seconds": best.seconds,
            "cpu_seconds": best.cpu_seconds,
            "inner_seconds": profile["run_cpu"],
            "memory": best.memory,
            "method": solution.method,
            "rank": solution.rank,
            "regions": len(solution.regions),
            "unknowns": profile["unknowns"],
            "pcpg_iterations": next(iter(profile["pcpg_iterations"]), None),
        }
        if not overrides and has_reference(name, cells):
            reference = Reference(name, cells, solution.points)
            row |= {"error": max(reference.errors(solution.mean(), solution.std())), "noise": reference.noise}
    return row


def scale(
    kind: str, name: str, settings: Sequence[str], subdomains: Sequence[int], processes: Sequence[int], limit: float
) -> list[Row]:
    """The rows of `sepfeti scale`'s runs.csv. One process gets one core, and more get all."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        command = _command(["scale", kind], name, settings, Path(folder))
        command += ["--subdomains", *map(str, subdomains), "--processes", *map(str, processes)]
        output_of(command, min(max(processes), len(os.sched_getaffinity(0))), limit, ENDS)
        with Path(folder, "runs.csv").open(newline="") as file:
            return [{key: _parsed(text) for key, text in row.items()} for row in csv.DictReader(file)]


def tiled(side: int) -> list[str]:
    """The settings that make a case of tiles `side` by `side`."""
    return [f"region.tile.box=[[0, 0], [{side}, {side}]]", f"region.tile.tiles=[{side}, {side}]"]


def _command(words: list[str], name: str, settings: Sequence[str], output: Path) -> list[str]:
    start = [sys.executable, "-m", "sepfeti", *words, str(CASES / f"{name}.toml"), "-o", str(output)]
    return [*start, *(f"--set={setting}" for setting in settings)]


def _parsed(text: str) -> int | float | str | None:
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        return text or None
