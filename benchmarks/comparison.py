"""Time and memory to a given true error, for sepfeti and its peers on one core."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import counts, direct, prices, tables
from benchmarks.counts import GALERKIN, LEAST_SQUARES, REDUCED_BASIS, SMOLYAK, SOBOL, Count
from benchmarks.monte_carlo.pricing import MIRRORED, MONTE_CARLO, MULTILEVEL
from benchmarks.product import Row, run_case
from benchmarks.reference import FINE_CELLS
from benchmarks.stopwatch import measure

TOLERANCE = 1e-3
PILOT = 30.0  # seconds for the variances of multilevel Monte Carlo
PEERS = (MONTE_CARLO, MIRRORED, SOBOL, SMOLYAK, LEAST_SQUARES, GALERKIN)
SETTINGS = {
    MONTE_CARLO: "{solves:,} solves",
    MIRRORED: "{solves:,} solves, {terms} back-substitutions",
    SOBOL: "{solves:,} solves",
    SMOLYAK: "level {order}, {solves:,} solves",
    LEAST_SQUARES: "degree {order}, {solves:,} solves",
    GALERKIN: "degree {order}, {terms:,} terms, {solves} iterations",
    REDUCED_BASIS: "{terms} vectors, {solves:,} samples",
}


@dataclass(frozen=True)
class Prices:
    """Measured on the fine mesh, each with the solver that is fastest at it."""

    solve: float
    column: float
    products: dict[int, float]  # of the full Galerkin operator, by degree
    memory: float
    unknowns: int

    def seconds(self, count: Count) -> float:
        if count.method == GALERKIN:
            return self.solve + count.solves * (self.products[count.order] + count.terms * self.column)
        return count.solves * self.solve + (count.method == MIRRORED) * count.terms * self.column

    def bytes(self, count: Count) -> float:
        """Conjugate gradients keep four chaos expansions of the solution, and a fit or a linear response keeps one."""
        return self.memory + 8 * self.unknowns * count.terms * (4 if count.method == GALERKIN else 1)


def candidates(ladder: list[Count], target: float) -> list[Count]:
    """For each order of one method, the least work that reaches the target. Sample counts are interpolated."""
    if ladder[0].method in (MONTE_CARLO, MIRRORED):
        return [_scaled(ladder[0], (ladder[0].error / target) ** 2, target)]
    if ladder[0].method == SOBOL and all(count.error > target for count in ladder):
        return [_scaled(ladder[-1], ladder[-1].error / target, target)]  # at the best rate that it could have
    found = []
    for order in sorted({count.order for count in ladder}):
        rungs = [count for count in ladder if count.order == order]
        first = next((place for place, count in enumerate(rungs) if count.error <= target), None)
        if first and ladder[0].method in (SOBOL, LEAST_SQUARES):
            before, after = rungs[first - 1], rungs[first]
            share = np.log(before.error / target) / np.log(before.error / after.error)
            found.append(_scaled(before, (after.solves / before.solves) ** share, target))
        elif first is not None:
            found.append(rungs[first])
    return found


def _scaled(count: Count, factor: float, target: float) -> Count:
    shrink = target / count.error
    errors = {"mean_error": count.mean_error * shrink, "std_error": count.std_error * shrink}
    return replace(count, solves=round(count.solves * factor), **errors)


def compare(names: list[str], folder: Path) -> None:
    """Write the table, the prices behind it, and the curves of error against time."""
    rows, curves, solvers, notes = [], [], [], []
    for name in names:
        print(f"timing {name} at {FINE_CELLS[name]} cells a unit", flush=True)
        case = CaseComparison(name)
        rows += [{"case": name} | row for row in case.rows]
        curves += [{"case": name} | point for point in case.curves()]
        solvers += [
            {"case": name, "solver": solver, "solve_ms": 1e3 * price["solve"], "column_ms": 1e3 * price["column"]}
            for solver, price in case.solvers.items()
        ]
        notes.append(case.verdict())
    if not any(solver.startswith("cholmod") for solver in direct.installed()):
        notes.append(
            "scikit-sparse is not installed, so the peers lacked CHOLMOD and may be slower than they could be."
        )
    tables.save(solvers, folder / "undivided")
    tables.save(rows, folder / "comparison", "\n".join(f"- {note}" for note in notes))
    tables.save_csv(curves, folder / "curves")
    plot(curves, folder / "error-against-time.png")


class CaseComparison:
    """Makes all the measurements of one case."""

    def __init__(self, name: str) -> None:
        self._name, self._cells = name, FINE_CELLS[name]
        known = [count for count in counts.read() if count.case == name]
        self._ladders = {method: [count for count in known if count.method == method] for method in SETTINGS}
        self._product = run_case(name, cells=self._cells, tolerance=TOLERANCE, repeats=3)
        self._rough = run_case(name, cells=self._cells, tolerance=10 * TOLERANCE)
        if "rank" not in self._product or "rank" not in self._rough:
            raise SystemExit(f"sepfeti gave no result for {name}")
        self._target = max(TOLERANCE, _error(self._product))
        self.solvers = {solver: self._call(prices.solves, solver)[0] for solver in direct.installed()}
        best = min(self.solvers.values(), key=lambda price: price["solve"])
        degrees = sorted({count.order for count in self._ladders[GALERKIN]})
        products = dict(zip(degrees, self._call(prices.galerkin_products, degrees)[0]))
        column = min(price["column"] for price in self.solvers.values())
        self._prices = Prices(best["solve"], column, products, best["memory"], best["unknowns"])
        own = {key: self._product[key] for key in ("seconds", "memory_mb", "mean_error", "std_error")}
        rows = [{"method": "sepfeti", "setting": f"rank {self._product['rank']}", "how": "run"} | own]
        rows += [*map(self._priced, PEERS), self._multilevel(), self._reduced_basis()]
        self.rows = [row | {"times_sepfeti": row["seconds"] / own["seconds"]} for row in rows]

    def verdict(self) -> str:
        reached = sorted((row for row in self.rows if row["how"] == "priced"), key=lambda row: row["seconds"])
        best, sampler = reached[0], next(row for row in reached if row["method"] != GALERKIN)
        solves = self._product["seconds"] / self._prices.solve
        text = (
            f"{self._name}: sepfeti ({self._product['status']}) costs {solves:.0f} undivided solves. "
            f"The fastest priced peer to reach {self._target:.1e} is {best['method']}, "
            f"at {best['times_sepfeti']:.3g} times its time."
        )
        if sampler is not best:
            text += f" The fastest that only calls a solver is {sampler['method']}, at {sampler['times_sepfeti']:.3g}."
        return text

    def curves(self) -> Iterator[Row]:
        """For each method, the points that no cheaper setting beats."""
        for method, run in ("sepfeti", self._rough), ("sepfeti", self._product), (REDUCED_BASIS, self.rows[-1]):
            yield {"method": method, "seconds": run["seconds"], "error": _error(run)}
        multilevel = next(row for row in self.rows if row["method"] == MULTILEVEL)
        for looser in 10, 1:
            yield {"method": MULTILEVEL, "seconds": multilevel["seconds"] / looser**2, "error": looser * self._target}
        for method in PEERS:
            least = np.inf
            for count in sorted(self._ladders[method] + self._candidates(method), key=self._prices.seconds):
                if count.error < least:
                    least = count.error
                    yield {"method": method, "seconds": self._prices.seconds(count), "error": least}

    def _candidates(self, method: str) -> list[Count]:
        return candidates(self._ladders[method], self._target)

    def _priced(self, method: str) -> Row:
        reached = self._candidates(method)
        closest = min(self._ladders[method], key=lambda count: count.error)
        count = min(reached, key=self._prices.seconds, default=closest)
        return _row(
            count, "priced" if reached else "priced; misses", self._prices.seconds(count), self._prices.bytes(count)
        )

    def _multilevel(self) -> Row:
        """Its variances depend on the fine mesh, so they are measured there and not kept among the counts."""
        priced = self._call(prices.samplers, self._target, PILOT, False)[0]
        row = next(row for row in priced["peers"] if row["method"] == MULTILEVEL)
        del row["pilot_solves"]
        return row | {"memory_mb": round(self._prices.memory / 1e6)}

    def _reduced_basis(self) -> Row:
        """The faster of the smallest basis and the smallest sample that were enough on the coarse mesh."""
        enough = candidates(self._ladders[REDUCED_BASIS], 0.8 * self._target) or self._ladders[REDUCED_BASIS][-1:]
        solver = min(self.solvers, key=lambda name: self.solvers[name]["solve"] + 100 * self.solvers[name]["column"])
        solver = solver.replace("nesdis", "amd")  # one factorisation does not repay the slower ordering
        rows = []
        for count in {enough[0], min(enough, key=lambda count: count.solves)}:
            errors, timing = self._call(prices.reduced_basis, solver, count.order, count.solves)
            if max(errors) > self._target:  # the coarse mesh's sample was lucky
                count = replace(count, solves=2 * count.solves)
                errors, timing = self._call(prices.reduced_basis, solver, count.order, count.solves)
            count = replace(count, mean_error=errors[0], std_error=errors[1])
            how = "run" if count.error <= self._target else "run; misses"
            rows.append(_row(count, how, timing.seconds, timing.memory))
        return min(rows, key=lambda row: (row["how"], row["seconds"]))

    def _call(self, function: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
        timing = measure(prices.command(function, self._name, self._cells, *arguments))
        if timing.status != 0:
            raise RuntimeError(f"{function.__name__} failed on {self._name}:\n{timing.errors}")
        return json.loads(timing.output), timing


def _row(count: Count, how: str, seconds: float, memory: float) -> Row:
    return {
        "method": count.method,
        "setting": SETTINGS[count.method].format(**vars(count)),
        "how": how,
        "seconds": seconds,
        "memory_mb": round(memory / 1e6),
        "mean_error": count.mean_error,
        "std_error": count.std_error,
    }


def _error(row: Row) -> float:
    return max(row["mean_error"], row["std_error"])


def plot(curves: list[Row], path: Path) -> None:
    """One panel a case."""
    from matplotlib.figure import Figure

    names = list(dict.fromkeys(point["case"] for point in curves))
    figure = Figure(figsize=(1.8 + 3.6 * len(names), 3.8), layout="constrained")
    for name, axes in zip(names, figure.subplots(1, len(names), sharey=True, squeeze=False)[0]):
        for method, marker in zip(("sepfeti", *PEERS, MULTILEVEL, REDUCED_BASIS), "ov<^sDP>*"):
            points = [(p["seconds"], p["error"]) for p in curves if (p["case"], p["method"]) == (name, method)]
            style = (
                {"color": "black"} if method == "sepfeti" else {"linestyle": "" if method == REDUCED_BASIS else "--"}
            )
            axes.loglog(*zip(*points), marker=marker, markersize=9 if marker == "*" else 4, label=method, **style)
        axes.axhline(TOLERANCE, color="grey", linewidth=0.6)
        axes.set(title=f"{name}, {FINE_CELLS[name]} cells a unit", xlabel="seconds on one core (dashed: priced)")
        axes.set_ylim(top=0.1, bottom=min(point["error"] for point in curves) / 2)
    figure.axes[0].set_ylabel("true error, the larger of mean and std")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=130)
