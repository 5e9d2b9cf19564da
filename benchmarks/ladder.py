"""Many regions, wide spreads and rough fields: sepfeti's cost beside undivided solves and three samplers.

Each measurement is kept in a file of its own, so that the tables can be filled row by row.
"""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks import prices, tables
from benchmarks.monte_carlo.pricing import MIRRORED, MONTE_CARLO, MULTILEVEL
from benchmarks.product import Row, run_case
from benchmarks.reference import case_table
from benchmarks.stopwatch import measure

COLUMNS = ("status", "method", "regions", "seconds", "cpu_seconds", "memory_mb", "estimate", "mean_error", "std_error")
NOTE = """The peers are priced, not run, for a standard error equal to the tolerance. Ratios are of CPU times.
A region's cost is compared with that on tiles-8x8, and a solve is the fastest undivided one."""


@dataclass(frozen=True)
class LadderCase:
    name: str
    cells: int | None = None
    samplers: bool = False  # whether the Monte Carlo peers are priced
    tiled: bool = False  # whether its regions are those of tiles-8x8

    @property
    def tolerance(self) -> float:
        return case_table(self.name).get("solver", {}).get("tolerance", 1e-3)


ROWS = {
    "tiles-8x8": LadderCase("tiles-8x8", tiled=True),
    "tiles-16x16": LadderCase("ladder/tiles-16x16", tiled=True),
    "tiles-32x32": LadderCase("ladder/tiles-32x32", tiled=True),
    "tiles-8x8@32": LadderCase("tiles-8x8", 32),
    "wall": LadderCase("ladder/wall"),
    "bar": LadderCase("ladder/bar"),
    **{name: LadderCase(f"ladder/{name}", samplers=True) for name in ("block", "tiles-wide", "darcy", "footing")},
    "darcy@128": LadderCase("ladder/darcy", 128, samplers=True),
}


def run_product(row: str, folder: Path, processes: int, limit: float, overrides: Sequence[str] = ()) -> None:
    case, cores = ROWS[row], min(processes, len(os.sched_getaffinity(0)))
    print(f"running {row}", flush=True)
    where = {"processes": processes, "cores": cores}
    run = run_case(case.name, cells=case.cells, tolerance=case.tolerance, limit=limit, solver=overrides, **where)
    _keep(folder / f"{row}.run-{processes}.json", where | run)


def price_peers(row: str, folder: Path, pilot: float) -> None:
    case = ROWS[row]
    print(f"pricing the peers on {row}", flush=True)
    function, more = (prices.samplers, (case.tolerance, pilot, True)) if case.samplers else (prices.undivided, ())
    timing = measure(prices.command(function, case.name, case.cells, *more))
    if timing.status != 0:
        raise SystemExit(f"the peers failed on {row}:\n{timing.errors}")
    _keep(folder / f"{row}.peers.json", json.loads(timing.output))


def collect(folder: Path) -> tuple[list[Row], list[Row]]:
    """The rows of sepfeti and of the peers, from all that has been measured into the folder."""
    runs, peers = [], []
    for label, case in ROWS.items():
        start, priced = {"case": label, "tolerance": case.tolerance}, _kept(folder / f"{label}.peers.json")
        if priced:
            solve = {"solver": priced["solver"], "solve_ms": 1e3 * priced["solve"]}
            peers += [start | solve | peer for peer in priced.get("peers", [{}])]
        for run in map(_kept, sorted(folder.glob(f"{label}.run-*.json"))):
            row = start | {key: run[key] for key in ("processes", *COLUMNS, "reference_noise") if key in run}
            # A run that missed its tolerance has no cost to compare.
            if run["status"] == "converged":
                first = _kept(folder / f"tiles-8x8.run-{run['processes']}.json") if case.tiled else {}
                row |= _ratios(run, first, priced)
            runs.append(row)
    return runs, peers


def report(folder: Path) -> None:
    for rows, stem in zip(collect(folder), ("sepfeti", "peers")):
        if rows:
            tables.save(rows, folder / stem, NOTE if stem == "sepfeti" else "")


def _ratios(run: Row, first: Row, priced: Row) -> Row:
    seconds = run["cpu_seconds"]
    ratios = {"ms_a_region": 1e3 * seconds / run["regions"]}
    if first.get("status") == "converged":
        ratios["region_cost_ratio"] = seconds / run["regions"] / (first["cpu_seconds"] / first["regions"])
    if priced:
        ratios["undivided_solves"] = seconds / priced["solve"]
    for peer in priced.get("peers", []):
        name = {MONTE_CARLO: "plain", MIRRORED: "mirrored", MULTILEVEL: "multilevel"}[peer["method"]]
        ratios[f"{name}_over_sepfeti"] = peer["seconds"] / seconds
    return ratios


def _keep(path: Path, content: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=1))


def _kept(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text()) if path.exists() else {}
