"""CPU time to a given true error, for sepfeti and its peers on one core; and how near a peer's price is to its time."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.monte_carlo.pricing import MIRRORED, MONTE_CARLO, MULTILEVEL
from benchmarks.peers import prices
from benchmarks.peers.counts import GALERKIN, LEAST_SQUARES, REDUCED_BASIS, SMOLYAK, SOBOL
from benchmarks.performance.cells import duration, figure, if_converged, lead, size, small
from benchmarks.performance.rivals import BENCHMARKS, Benchmark, Prices, candidates, run_whole, setting
from benchmarks.performance.study import Options, Study
from benchmarks.product import Row, run_case
from benchmarks.tables import markdown

TOLERANCE, ROUGH = 1e-3, 1e-2
REPEATS, TRIES = 3, 3
PRICED = MONTE_CARLO, MIRRORED, SOBOL, SMOLYAK, LEAST_SQUARES, GALERKIN
SOLVERS = {
    "banded": "LAPACK, banded",
    "multifrontal": "sepfeti's own",
    "cholmod-amd": "CHOLMOD, minimum degree",
    "cholmod-nesdis": "CHOLMOD, nested dissection",
    prices.GAMG: "PETSc's GAMG",
}
# The case, the peer and its order. Where the order that reaches 1e-3 would not fit in memory, a lower one is run.
CHECKS = {
    "lshape-smolyak": ("lshape", SMOLYAK, 2),
    "lshape": ("lshape", GALERKIN, 3),
    "beam": ("beam", GALERKIN, 3),
    "tiles": ("tiles", GALERKIN, 2),
    "beam@320": ("beam@320", GALERKIN, 1),
    "cube": ("cube", GALERKIN, 1),
}


def compare(row: str, options: Options) -> Row:
    case = BENCHMARKS[row]
    priced = Prices.measure(case, sorted({count.order for count in case.counts(GALERKIN)}), options.petsc_python)
    found: Row = {"solvers": priced.solvers, "unknowns": priced.unknowns, "inputs": priced.inputs}
    multilevel = _multilevel(case, options.pilot)
    for key, tolerance in {"fine": TOLERANCE, **({} if case.large else {"rough": ROUGH})}.items():
        repeats = 1 if case.large else REPEATS
        own = run_case(case.name, cells=case.cells, tolerance=tolerance, repeats=repeats, limit=options.limit)
        target = max(tolerance, own["error"])
        measurable = max(target, float(np.hypot(tolerance, own["noise"] or 0)))  # the table's own error is no fault
        found[key] = {"sepfeti": own, REDUCED_BASIS: _reduced_basis(case, priced, measurable, repeats)}
        found[key] |= {method: _priced(case, priced, method, target) for method in PRICED}
        if multilevel:
            bound = case.multilevel_cells != case.cells  # finer levels can only add to its time
            seconds = multilevel * (TOLERANCE / target) ** 2
            found[key][MULTILEVEL] = {"cpu_seconds": seconds, "error": target, "bound": bound}
    return found | {"curves": {method: list(_curve(case, priced, method)) for method in PRICED}}


def _priced(case: Benchmark, priced: Prices, method: str, target: float) -> Row:
    """A peer that misses the target is priced at its most accurate setting, which bounds its time from below."""
    ladder = case.counts(method)
    reached = candidates(ladder, target)
    count = min(reached, key=priced.seconds, default=min(ladder, key=lambda count: count.error))
    found = {
        "cpu_seconds": priced.seconds(count),
        "error": count.error,
        "bound": not reached,
        "setting": setting(count),
    }
    # Conjugate gradients keep four chaos expansions of the solution.
    return found | ({"memory": 4 * 8 * priced.unknowns * count.terms} if method == GALERKIN else {})


def _multilevel(case: Benchmark, pilot: float) -> float | None:
    """Its variances depend on the fine mesh, so they are measured there and not kept among the counts."""
    if not case.multilevel_cells:
        return None
    peers = prices.call(prices.samplers, case.name, case.multilevel_cells, TOLERANCE, pilot, False)["peers"]
    return next(peer["seconds"] for peer in peers if peer["method"] == MULTILEVEL)


def _reduced_basis(case: Benchmark, priced: Prices, target: float, repeats: int) -> Row:
    """The faster of the smallest basis and the smallest sample that were enough when its counts were measured."""
    ladder = case.counts(REDUCED_BASIS)
    enough = [count for count in ladder if count.error <= target] or ladder[-1:]
    first = {enough[0], enough[0] if case.large else min(enough, key=lambda count: count.solves)}
    runs = [run_whole(case, count, priced, repeats) for count in first]
    for count in [count for count in enough if count not in first][:TRIES]:  # if other draws have turned its luck
        if all(run["error"] > target for run in runs):
            runs.append(run_whole(case, count, priced, repeats))
    best = min(runs, key=lambda run: (run["error"] > target, run["cpu_seconds"]))
    return best | {"bound": best["error"] > target}


def _curve(case: Benchmark, priced: Prices, method: str) -> Iterator[tuple[float, float]]:
    """The seconds and errors that no cheaper setting beats."""
    ladder, least = case.counts(method), np.inf
    for count in sorted(ladder + candidates(ladder, TOLERANCE), key=priced.seconds):
        if count.error < least:
            least = count.error
            yield priced.seconds(count), least


def comparison_tables(kept: dict[str, Row]) -> dict[str, str]:
    def table(lines: dict[str, Callable[[Row], str]]) -> str:
        rows = ([label, *map(cell, kept.values())] for label, cell in lines.items())
        return markdown(["", *(BENCHMARKS[row].title for row in kept)], rows)

    def own(cell: Callable[[Row], str]) -> Callable[[Row], str]:
        return lambda found: cell(found["fine"]["sepfeti"])

    def basis(cell: Callable[[Row], str]) -> Callable[[Row], str]:
        return lambda found: cell(found["fine"][REDUCED_BASIS])

    def leads(key: str) -> dict[str, Callable[[Row], str]]:
        methods = REDUCED_BASIS, *PRICED[:2], MULTILEVEL, *PRICED[2:]
        return {_capital(method): lambda found, method=method: _lead(found.get(key), method) for method in methods}

    cost = {
        "Unknowns; random inputs": lambda found: f"{found['unknowns']:,}; {found['inputs']}",
        "Time and memory": own(_time_and_memory),
        "Method": own(lambda run: f"rank {run['rank']}" if run["method"] == "separated" else run["method"]),
        "True error": own(lambda run: small(run["error"]) + (f" ± {small(run['noise'])}" if run["noise"] else "")),
        "**Cost in solves**": lambda found: _solves(found, "cpu_seconds"),
        "The same without start-up": lambda found: _solves(found, "inner_seconds"),
        "Cost in direct solves": lambda found: _solves(found, "cpu_seconds", barred=prices.GAMG),
    }
    details = {
        "Its time over sepfeti's": lambda found: _lead(found["fine"], REDUCED_BASIS),
        "The same without start-up": lambda found: _lead(found["fine"], REDUCED_BASIS, "inner_seconds"),
        "Its time and memory": basis(_time_and_memory),
        "What it is told": basis(lambda run: run["setting"]),
        "Its solver": basis(lambda run: SOLVERS[run["solver"]]),
        "Its true error": basis(lambda run: small(run["error"])),
    }
    solvers = {title: lambda found, name=name: _solve(found["solvers"], name) for name, title in SOLVERS.items()}
    tables = {"cost": cost, "solvers": solvers, "peers": leads("fine"), "basis": details, "rough peers": leads("rough")}
    return {name: table(lines) for name, lines in tables.items()}


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _time_and_memory(run: Row) -> str:
    return f"{duration(run['cpu_seconds'])}, {size(run['memory'])}"


def _solves(found: Row, clock: str, barred: str = "") -> str:
    run, solves = found["fine"]["sepfeti"], [own["solve"] for name, own in found["solvers"].items() if name != barred]
    return if_converged(run, figure(run[clock] / min(solves)))


def _solve(solvers: Row, name: str) -> str:
    if name not in solvers:
        return "not tried"
    if solvers[name]["solve"] == np.inf:
        return "did not converge"
    text = duration(solvers[name]["solve"])
    text = f"**{text}**" if name == min(solvers, key=lambda other: solvers[other]["solve"]) else text
    return text + (f", to {small(solvers[name]['error'])}" if "error" in solvers[name] else "")


def _lead(runs: Row | None, method: str, clock: str = "cpu_seconds") -> str:
    if not runs or method not in runs:
        return "not measured"
    peer, own = runs[method], runs["sepfeti"]
    text = lead(peer[clock], own[clock])
    if peer["bound"]:
        text = f"over {figure(peer[clock] / own[clock])}" + "; **it may win**" * (peer[clock] < own[clock])
    return if_converged(own, text + (f" ({size(peer['memory'])})" if method == GALERKIN else ""))


def plot(kept: dict[str, Row], path: Path) -> None:
    """One panel a case, and one for the legend."""
    from matplotlib.figure import Figure

    page = Figure(figsize=(11, 6.6), layout="constrained")
    panels = list(page.subplots(2, 3, sharey=True).flat)
    for (row, found), axes in zip(kept.items(), panels):
        levels = [found[key] for key in ("rough", "fine") if key in found]
        for color, (method, marker) in enumerate(zip(("sepfeti", REDUCED_BASIS, MULTILEVEL, *PRICED), "o*>v<^sDP")):
            points = [(runs[method]["cpu_seconds"], runs[method]["error"]) for runs in levels if method in runs]
            style = {"color": f"C{color}" if color else "black", "linestyle": "-" if color < 2 else "--"}
            curve = np.reshape(found["curves"].get(method, points), (-1, 2)).T
            axes.loglog(*curve, marker=marker, markersize=9 if marker == "*" else 4, label=method, **style)
        axes.axhline(TOLERANCE, color="grey", linewidth=0.6)
        axes.set(title=BENCHMARKS[row].title, xlabel="CPU seconds (dashed: priced)", ylim=(5e-5, 0.1))
    for axes in panels[len(kept) :]:
        axes.set_axis_off()
    page.supylabel("true error, the larger of mean and std", fontsize="medium")
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    page.savefig(path, dpi=110)


def check_price(row: str, options: Options) -> Row:
    name, method, order = CHECKS[row]
    case = BENCHMARKS[name]
    priced = Prices.measure(case, [order] * (method == GALERKIN), None, ["multifrontal"])
    ladder = [count for count in case.counts(method) if count.order == order]
    count = next(count for count in ladder if count.error < 1.1 * min(other.error for other in ladder))
    return run_whole(case, count, priced) | {"price": priced.seconds(count), "coarse_error": count.error}


def pricing_table(kept: dict[str, Row]) -> dict[str, str]:
    head = ["Case", "Peer", "Priced at", "Took", "Error on the coarse mesh", "True error"]
    rows = [
        [
            BENCHMARKS[CHECKS[row][0]].title,
            f"{_capital(CHECKS[row][1])}: {run['setting']}",
            duration(run["price"]),
            _time_and_memory(run),
            small(run["coarse_error"]),
            small(run["error"]),
        ]
        for row, run in kept.items()
    ]
    return {"pricing": markdown(head, rows)}


PEERS = Study("peers", BENCHMARKS, compare, comparison_tables)
PRICING = Study("pricing", CHECKS, check_price, pricing_table)
