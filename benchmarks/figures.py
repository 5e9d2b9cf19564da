"""The studies of sepfeti alone. Each takes a time limit for one run and gives the rows of a table."""

from benchmarks.product import Row, run_case

CHECKERBOARD = 'region.tile.coefficient.log_mean="log(1e6) * ((floor(x) + floor(y)) % 2)"'
COST = ("status", "seconds", "memory_mb")


def speedup(limit: float) -> list[Row]:
    """The beam at 160 cells a unit: one process on one core, then two and three on two."""
    rows: list[Row] = []
    for processes, cores in (1, 1), (2, 2), (3, 2):
        run = run_case("beam", cells=160, processes=processes, cores=cores, limit=limit)
        rows.append({"processes": processes, "cores": cores, **_pick(run, *COST, "rank")})
    return [row | {"speed-up": _ratio(rows[0], row, "seconds")} for row in rows]


def growth(limit: float) -> list[Row]:
    """Time and memory of the L-shape at a hundred thousand and at a million unknowns."""
    rows = [_pick(run_case("lshape", cells=cells, limit=limit), "unknowns", *COST, "rank") for cells in (182, 577)]
    first = rows[0]
    return [
        row | {"time_ratio": _ratio(row, first, "seconds"), "memory_ratio": _ratio(row, first, "memory_mb")}
        for row in rows
    ]


def tiles(limit: float) -> list[Row]:
    """The separated method on 8 by 8 tiles at 1e-2, on 1 and 65 processes, and at 1e-3; 16 by 16 tiles at 1e-2."""
    rows = []
    for side, tolerance, processes in (8, 1e-2, 1), (8, 1e-2, 65), (8, 1e-3, 1), (16, 1e-2, 1):
        overrides, cores = [*_square(side), "solver.method=separated"], min(processes, 2)
        run = run_case(
            "tiles-8x8", tolerance=tolerance, overrides=overrides, processes=processes, cores=cores, limit=limit
        )
        rows.append(
            {"tiles": f"{side}x{side}", "tolerance": tolerance, "processes": processes}
            | _pick(run, *COST, "rank", "estimate", "mean_error", "std_error")
        )
    return rows


def pcpg(limit: float) -> list[Row]:
    """PCPG iterations for the mean problem on 16 and 64 equal tiles, alike or in a checkerboard of contrast 1e6."""
    rows = []
    for contrast in 1, 1_000_000:
        for side in 4, 8:
            overrides = [*_square(side), "solver.rank=1", "solver.degree=1", *[CHECKERBOARD] * (contrast > 1)]
            run = run_case("tiles-8x8", cells=16, tolerance=0.1, overrides=overrides, limit=limit)
            rows.append({"contrast": contrast, **_pick(run, "subdomains", "status", "pcpg_iterations")})
    return rows


def solid(limit: float) -> list[Row]:
    """An elastic cube of 200,000 unknowns in 8 subdomains, to 1e-2, with two processes on two cores."""
    run = run_case("cube", tolerance=1e-2, processes=2, cores=2, limit=limit)
    return [_pick(run, "unknowns", "subdomains", *COST, "rank", "estimate")]


def _square(side: int) -> list[str]:
    return [f"region.tile.box=[[0, 0], [{side}, {side}]]", f"region.tile.tiles=[{side}, {side}]"]


def _ratio(above: Row, below: Row, key: str) -> float | str:
    """Empty unless both runs finished."""
    return above[key] / below[key] if above[key] and below[key] else ""


def _pick(run: Row, *keys: str) -> Row:
    return {key: run.get(key, "") for key in keys}


STUDIES = {study.__name__: study for study in (speedup, growth, tiles, pcpg, solid)}
