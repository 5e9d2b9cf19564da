"""Many regions, wide spreads and rough fields: sepfeti's cost beside undivided solves and three samplers."""

from dataclasses import dataclass

from benchmarks.peers import prices
from benchmarks.performance.cells import duration, figure, if_converged, lead, size, small
from benchmarks.performance.study import Options, Study
from benchmarks.product import Row, run_case
from benchmarks.reference import case_table
from benchmarks.tables import markdown


@dataclass(frozen=True)
class LadderCase:
    title: str
    name: str
    cells: int | None = None

    @property
    def tolerance(self) -> float:
        return case_table(self.name).get("solver", {}).get("tolerance", 1e-3)

    def run(self, limit: float) -> Row:
        return run_case(self.name, cells=self.cells, tolerance=self.tolerance, limit=limit)


MANY = {
    "tiles-8x8": LadderCase("8 by 8 tiles", "tiles-8x8"),
    "tiles-16x16": LadderCase("16 by 16 tiles", "ladder/tiles-16x16"),
    "tiles-32x32": LadderCase("32 by 32 tiles", "ladder/tiles-32x32"),
    "tiles-8x8@32": LadderCase("8 by 8 tiles at 32 cells a unit", "tiles-8x8", 32),
    "wall": LadderCase("A wall of elastic bricks", "ladder/wall"),
    "bar": LadderCase("A bar of elastic links", "ladder/bar"),
}
WIDE = {
    "block": LadderCase("Thermal block, conductivities from 0.1 to 10", "ladder/block"),
    "tiles-wide": LadderCase("64 tiles with a `log_std` of 1", "ladder/tiles-wide"),
    "darcy": LadderCase("Flow through a whole field of log-variance 3", "ladder/darcy"),
    "darcy@128": LadderCase("The same at 128 cells a unit", "ladder/darcy", 128),
    "footing": LadderCase("A footing on a whole field", "ladder/footing"),
}


def many_regions(row: str, options: Options) -> Row:
    case = MANY[row]
    return case.run(options.limit) | prices.call(prices.undivided, case.name, case.cells)


def regions_table(kept: dict[str, Row]) -> dict[str, str]:
    head = ["Case", "Regions", "Method", "Time", "For a region", "In solves", "Memory", "True error"]
    rows = [
        [
            MANY[row].title,
            f"{run['regions']:,}",
            run["method"],
            duration(run["cpu_seconds"]),
            *(if_converged(run, text) for text in _costs(run)),
            size(run["memory"]),
            small(run.get("error")),
        ]
        for row, run in kept.items()
    ]
    return {"regions": markdown(head, rows)}


def _costs(run: Row) -> tuple[str, str]:
    return duration(run["cpu_seconds"] / run["regions"]), figure(run["cpu_seconds"] / run["solve"])


def beside_samplers(row: str, options: Options) -> Row:
    case = WIDE[row]
    return case.run(options.limit) | prices.call(
        prices.samplers, case.name, case.cells, case.tolerance, options.pilot, True
    )


def samplers_table(kept: dict[str, Row]) -> dict[str, str]:
    head = ["Case", "Tolerance", "Time", "True error", "Plain Monte Carlo", "Mirrored", "Multilevel"]
    rows = [
        [
            WIDE[row].title,
            small(WIDE[row].tolerance),
            duration(run["cpu_seconds"]),
            small(run["error"]),
            *(if_converged(run, lead(peer["seconds"], run["cpu_seconds"])) for peer in run["peers"]),
        ]
        for row, run in kept.items()
    ]
    return {"samplers": markdown(head, rows)}


REGIONS = Study("regions", MANY, many_regions, regions_table)
SAMPLERS = Study("samplers", WIDE, beside_samplers, samplers_table)
