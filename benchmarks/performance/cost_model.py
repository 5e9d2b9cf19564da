"""A cost model: each figure is a sum of a few constants times counts, fitted to small runs and checked on large."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import log2, sqrt

import numpy as np
from scipy.optimize import nnls

from benchmarks.performance.cells import duration, size
from benchmarks.performance.study import Options, Study
from benchmarks.product import Row, scale, tiled
from benchmarks.stopwatch import Failure
from benchmarks.tables import markdown
from sepfeti.problem.case import limits

ONE_CORE, COORDINATOR, WORKERS, MEMORY = "One core", "Coordinator", "Slowest subdomains", "Memory"


@dataclass(frozen=True)
class Size:
    """N, n and S."""

    subdomains: int
    unknowns: int
    samples: int


COUNTS: dict[str, Callable[[Size], float]] = {
    "1": lambda size: 1,
    "N": lambda size: size.subdomains,
    "n": lambda size: size.unknowns,
    "n / N": lambda size: size.unknowns / size.subdomains,
    "√(n N)": lambda size: sqrt(size.unknowns * size.subdomains),
    "log₂ N": lambda size: log2(size.subdomains),
    "S N": lambda size: size.samples * size.subdomains,
    "S log₂ N": lambda size: size.samples * log2(size.subdomains),
}
Law = dict[str, str]  # from a count to what its constant pays for


@dataclass(frozen=True)
class Family:
    """Runs of one case, each with its subdomains and its settings, and the `goal` that their laws are to reach."""

    title: str
    name: str
    fitted: dict[str, tuple[int, list[str]]]
    checked: dict[str, tuple[int, list[str]]]
    laws: dict[str, Law]
    goal: Size
    components: int  # unknowns at a node

    @property
    def runs(self) -> dict[str, tuple[int, list[str]]]:
        return self.fitted | self.checked


def _tiles(side: int, tolerance: float = 1e-3) -> tuple[str, tuple[int, list[str]]]:
    settings = [*tiled(side), f"solver.tolerance={tolerance}", "solver.method=sampled", "solver.undivided=false"]
    return f"tiles-{side**2}" + "-rough" * (tolerance > 1e-3), (side**2, settings)


def _beam(cells: int, parts: int) -> tuple[str, tuple[int, list[str]]]:
    return f"beam@{cells}-{parts}", (parts, [f"mesh.cells_per_unit={cells}", "solver.method=separated"])


FAMILIES = [
    Family(
        "Tiles",
        "tiles-8x8",
        dict([_tiles(6), _tiles(8), _tiles(8, 3e-3), _tiles(12), _tiles(16), _tiles(16, 3e-3)]),
        dict([_tiles(22), _tiles(32)]),
        {
            ONE_CORE: {"N": "a region's set-up, bases and solves on the mesh", "S N": "a sample in a region's basis"},
            COORDINATOR: {"1": "leading the steps", "N": "setting up each region", "S N": "drawing the inputs"},
            WORKERS: {
                "1": "one region's own work",
                "S log₂ N": "the samples' way through the tree",
                "S N": "the samples at the top of the tree",
            },
            MEMORY: {"1": "Python and the libraries", "N": "a region's matrices and its batch of samples"},
        },
        Size(10_000, 801**2, 0),
        1,
    ),
    Family(
        "Beam",
        "beam",
        dict([_beam(40, 8), _beam(40, 64), _beam(80, 16), _beam(80, 256), _beam(160, 16), _beam(160, 128)]),
        dict([_beam(320, 128), _beam(240, 1024)]),
        {
            ONE_CORE: {"n": "the work on the mesh", "N": "a part's calls and its small matrices"},
            COORDINATOR: {"1": "leading the steps", "N": "setting up each part", "√(n N)": "setting up the interfaces"},
            WORKERS: {
                "n / N": "one part's work on the mesh",
                "log₂ N": "the way through the tree",
                "N": "the top of the tree",
            },
            MEMORY: {"1": "Python and the libraries", "n": "factors and bases", "N": "a part's small matrices"},
        },
        Size(limits.SUBDOMAINS, 10**8, 0),
        2,
    ),
]


def measure(row: str, options: Options) -> Row:
    family = next(family for family in FAMILIES if row in family.runs)
    subdomains, settings = family.runs[row]
    (run,) = scale("strong", family.name, settings, [subdomains], [1], options.limit)
    if run["status"] != "converged":
        raise Failure(f"{row} ended as {run['status']}, so its cost says nothing")
    return {
        "size": [run["subdomains"], run["unknowns"], run["samples"] or 0],
        ONE_CORE: run["run_cpu_seconds"],
        COORDINATOR: run["coordinator_cpu_seconds"],
        WORKERS: run["critical_path_seconds"] - run["coordinator_cpu_seconds"],
        MEMORY: 1e6 * run["peak_memory_mb"],
    }


class Model:
    """The constants of some laws, none negative, that make the relative misfits to the `runs` least."""

    def __init__(self, laws: dict[str, Law], runs: Sequence[Row]) -> None:
        self.constants: dict[str, dict[str, float]] = {}
        for figure, law in laws.items():
            matrix = np.array([[COUNTS[count](Size(*run["size"])) / run[figure] for count in law] for run in runs])
            scales = matrix.max(axis=0)
            self.constants[figure] = dict(zip(law, nnls(matrix / scales, np.ones(len(runs)))[0] / scales))

    def terms(self, size: Size, *figures: str) -> dict[tuple[str, str], float]:
        """By figure and count."""
        pairs = ((figure, count) for figure in figures for count in self.constants[figure])
        return {(figure, count): self.constants[figure][count] * COUNTS[count](size) for figure, count in pairs}

    def predict(self, size: Size, *figures: str) -> float:
        return sum(self.terms(size, *figures).values())


SHOWN = {"One core": (ONE_CORE,), "Critical path": (COORDINATOR, WORKERS), "Memory in one process": (MEMORY,)}


def tables(kept: dict[str, Row]) -> dict[str, str]:
    constants, checks, forecasts = [], [], []
    for family in FAMILIES:
        if not family.fitted.keys() <= kept.keys():
            continue
        model = Model(family.laws, [kept[row] for row in family.fitted])
        for figure, law in family.laws.items():
            terms = (f"{_shown(figure, model.constants[figure][c])}{f' {c}' * (c != '1')}: {law[c]}" for c in law)
            constants.append([family.title, figure, "<br>".join(terms)])
        runs = {row: kept[row] for row in family.runs if row in kept}
        checks.append([f"{family.title}, the {len(family.fitted)} fitted runs", *_misfits(model, family, runs)])
        checks += [_check(model, family, runs[row]) for row in family.checked if row in runs]
        # The samples needed fall as regions are added, so the largest run's are enough.
        goal = replace(family.goal, samples=max(run["size"] for run in runs.values())[2])
        forecasts += _forecast(model, family, goal)
    return {
        "constants": markdown(["Case", "Figure", "Its terms"], constants),
        "checks": markdown(["Runs", *SHOWN], checks),
        "forecast": markdown(["Case", "Figure", "Forecast", "What limits it"], forecasts),
    }


def _shown(figure: str, value: float) -> str:
    return size(value) if figure == MEMORY else duration(value)


def _label(family: Family, own: Size) -> str:
    return f"{family.title}, N = {own.subdomains:,}, n = {own.unknowns:,}" + f", S = {own.samples:,}" * (
        own.samples > 0
    )


def _misfits(model: Model, family: Family, runs: dict[str, Row]) -> list[str]:
    def misfit(run: Row, figures: Sequence[str]) -> float:
        return abs(model.predict(Size(*run["size"]), *figures) / sum(run[figure] for figure in figures) - 1)

    return [f"within {max(misfit(runs[row], figures) for row in family.fitted):.0%}" for figures in SHOWN.values()]


def _check(model: Model, family: Family, run: Row) -> list[str]:
    own, cells = Size(*run["size"]), []
    for figures in SHOWN.values():
        predicted, measured = model.predict(own, *figures), sum(run[figure] for figure in figures)
        cells.append(f"{_shown(figures[0], measured)} ({predicted / measured - 1:+.0%})")
    return [_label(family, own), *cells]


def _forecast(model: Model, family: Family, goal: Size) -> list[list[str]]:
    rows = []
    for title, figures in SHOWN.items():
        terms = model.terms(goal, *figures)
        (figure, count), total = max(terms, key=terms.__getitem__), sum(terms.values())
        cause = "the coordinator, " * (figure == COORDINATOR) + family.laws[figure][count]
        rows.append(["", title, _shown(figure, total), f"{terms[figure, count] / total:.0%} is {cause}"])
    rows[0][0] = _label(family, goal)
    base = model.constants[MEMORY]["1"]
    share = (model.predict(goal, MEMORY) - base) / goal.subdomains
    rows.append(["", "Memory of each of N workers", size(base + share), f"{size(base)} is {family.laws[MEMORY]['1']}"])
    nodes = goal.unknowns // family.components
    stated = {"subdomains": (goal.subdomains, limits.SUBDOMAINS), "nodes": (nodes, limits.NODES)}
    stated["cells"] = 2 * nodes, limits.CELLS  # triangles
    passed = [f"{most:,} {what}" for what, (count, most) in stated.items() if count > most]
    nearest = max(stated, key=lambda what: stated[what][0] / stated[what][1])
    cause = f"at most {' and '.join(passed)}" if passed else f"the nearest is {stated[nearest][1]:,} {nearest}"
    return [*rows, ["", "The stated limits", "**refuse it**" if passed else "allow it", cause]]


MODEL = Study("model", [row for family in FAMILIES for row in family.runs], measure, tables)
