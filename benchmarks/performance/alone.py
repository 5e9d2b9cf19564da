"""Small studies of sepfeti alone."""

import os

from benchmarks.performance.cells import duration, size
from benchmarks.performance.study import Options, Study
from benchmarks.product import Row, run_case, scale, tiled
from benchmarks.stopwatch import Failure
from benchmarks.tables import markdown

WALL_CLOCK = {
    "beam": ("The paper's beam", "beam", None),
    "lshape": ("The paper's L-shape", "lshape", None),
    "beam@160": ("The beam at 160", "beam", 160),
}
CONTRASTS = {
    "even": ("None", []),
    "checkerboard": (
        "1e6, in a checkerboard",
        ['region.tile.coefficient.log_mean="log(1e6) * ((floor(x) + floor(y)) % 2)"'],
    ),
}


def on_two_cores(row: str, options: Options) -> Row:
    """One process on one core, then two and three on two."""
    if len(os.sched_getaffinity(0)) < 2:
        raise Failure("this study needs two cores")
    _, name, cells = WALL_CLOCK[row]
    runs = [run_case(name, cells=cells, processes=n, cores=min(n, 2), limit=options.limit) for n in (1, 2, 3)]
    return {"runs": [{key: run[key] for key in ("seconds", "memory")} for run in runs]}


def cores_table(kept: dict[str, Row]) -> dict[str, str]:
    rows = (
        [WALL_CLOCK[row][0], *(f"{duration(run['seconds'])}, {size(run['memory'])}" for run in found["runs"])]
        for row, found in kept.items()
    )
    return {"cores": markdown(["Case", "One process", "Two on two cores", "Three on two cores"], rows)}


def pcpg(row: str, options: Options) -> Row:
    """PCPG iterations for the mean problem on 16 and 64 equal tiles."""
    settings = ["solver.rank=1", "solver.degree=1", *CONTRASTS[row][1]]
    runs = [run_case("tiles-8x8", cells=16, tolerance=0.1, overrides=[*tiled(side), *settings]) for side in (4, 8)]
    return {"iterations": [run["pcpg_iterations"] for run in runs]}


def pcpg_table(kept: dict[str, Row]) -> dict[str, str]:
    rows = ([CONTRASTS[row][0], *found["iterations"]] for row, found in kept.items())
    return {"pcpg": markdown(["Contrast between neighbours", "16 subdomains", "64 subdomains"], rows)}


def separated(row: str, options: Options) -> Row:
    """Weak scaling of the separated method over tiles."""
    settings = [*tiled(2), "mesh.cells_per_unit=32", "solver.tolerance=1e-2", "solver.method=separated"]
    runs = scale("weak", "tiles-8x8", settings, [4, 16, 64], [1], options.limit)
    keys = "subdomains", "rank", "run_cpu_seconds", "critical_path_seconds", "coordinator_cpu_seconds"
    return {"runs": [[run[key] for key in keys] for run in runs]}


def separated_table(kept: dict[str, Row]) -> dict[str, str]:
    rows = ([*run[:2], *map(duration, run[2:])] for found in kept.values() for run in found["runs"])
    return {"separated": markdown(["Regions", "Rank", "One core", "Critical path", "Of that, the coordinator"], rows)}


CORES = Study("cores", WALL_CLOCK, on_two_cores, cores_table)
PCPG = Study("pcpg", CONTRASTS, pcpg, pcpg_table)
SEPARATED = Study("separated", ["tiles"], separated, separated_table)
