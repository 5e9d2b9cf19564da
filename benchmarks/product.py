"""Timed runs of the `sepfeti` command."""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import sepfeti
from benchmarks.reference import CASES, Reference, has_reference
from benchmarks.stopwatch import measure
from sepfeti.launch.mpi.programs import find_mpiexec

Row = dict[str, Any]


def run_case(
    name: str,
    *,
    cells: int | None = None,
    tolerance: float = 1e-3,
    overrides: Sequence[str] = (),
    solver: Sequence[str] = (),
    processes: int = 1,
    cores: int = 1,
    repeats: int = 1,
    limit: float = 3600.0,
) -> Row:
    """The fastest of `repeats` whole runs with the built-in local solver, and its true errors if there is a table.

    `overrides` change the problem, so that no table applies. `solver` holds settings of [solver], which do not.
    """
    settings = ["solver.backend=builtin", f"solver.tolerance={tolerance}", *overrides]
    settings += [f"solver.{setting.removeprefix('solver.')}" for setting in solver]
    settings += [f"mesh.cells_per_unit={cells}"] * bool(cells)
    launcher = [find_mpiexec(), "-n", str(processes)] if processes > 1 else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        output = Path(folder, "result.h5")
        command = [*launcher, sys.executable, "-m", "sepfeti", "run", str(CASES / f"{name}.toml"), "-o", str(output)]
        command += [word for setting in settings for word in ("--set", setting)]
        timings = [measure(command, cores, limit)]
        while len(timings) < repeats and timings[-1].status == 0:
            timings.append(measure(command, cores, limit))
        best = min(timings, key=lambda timing: timing.seconds) if timings[-1].status == 0 else timings[-1]
        if best.status is None:
            return {"status": f"stopped after {limit:g} s"}
        if best.status not in (0, 3):
            print(f"{' '.join(command)} ended with status {best.status}:\n{best.errors}", file=sys.stderr)
            return {"status": "failed"}
        solution = sepfeti.load(output)
    profile = solution.profile
    row: Row = {
        "status": solution.status,
        "seconds": best.seconds,
        "cpu_seconds": best.cpu_seconds,
        "method": getattr(solution, "method", "separated"),
        "regions": len(solution.regions),
        "memory_mb": round(best.memory / 1e6),
        "unknowns": profile.get("unknowns", ""),
        "subdomains": profile.get("subdomains", ""),
        "rank": solution.rank,
        "estimate": solution.error_estimate,
        "pcpg_iterations": next(iter(profile.get("pcpg_iterations", [])), ""),
    }
    if not overrides and has_reference(name, cells):
        reference = Reference(name, cells, solution.points)
        row |= dict(zip(("mean_error", "std_error"), reference.errors(solution.mean(), solution.std())))
        row |= {"reference_noise": reference.noise} if reference.noise else {}
    return row
