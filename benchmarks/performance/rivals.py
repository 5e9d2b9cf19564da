"""The cases of the comparison, and a peer's time on one: priced from its counts, or from a whole run."""

import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.monte_carlo.pricing import MIRRORED, MONTE_CARLO
from benchmarks.peers import counts, prices, whole
from benchmarks.peers.counts import GALERKIN, LEAST_SQUARES, REDUCED_BASIS, SMOLYAK, SOBOL, Count
from benchmarks.peers.reduced_basis import SAMPLES_A_ROUND
from benchmarks.product import Row
from benchmarks.reference import Reference
from benchmarks.sampling import unit_sobol_points
from benchmarks.stopwatch import output_of

RUNNERS = {REDUCED_BASIS: whole.reduced_basis, GALERKIN: whole.full_galerkin, SMOLYAK: whole.smolyak}


@dataclass(frozen=True)
class Benchmark:
    title: str
    name: str
    cells: int
    multilevel_cells: int | None  # of the finest mesh in that peer's pilot
    large: bool = False  # Then each run is made once, and at one tolerance.

    def counts(self, method: str) -> list[Count]:
        name = f"{self.name}@{self.cells}" if method == REDUCED_BASIS else self.name
        return [count for count in counts.read() if (count.case, count.method) == (name, method)]


BENCHMARKS = {
    "lshape": Benchmark("L-shape at 160", "lshape", 160, 160),
    "beam": Benchmark("Beam at 80", "beam", 80, 80),
    "tiles": Benchmark("16 tiles at 64", "tiles-4x4", 64, 64),
    "beam@320": Benchmark("Beam at 320", "beam", 320, 80, large=True),
    "cube": Benchmark("Cube at 20", "cube", 20, None, large=True),
}


@dataclass(frozen=True)
class Prices:
    """CPU seconds on the fine mesh: of each solver's steps, and of the full Galerkin operator by degree."""

    solvers: dict[str, dict[str, float]]
    products: dict[int, float]
    unknowns: int
    inputs: int

    @classmethod
    def measure(
        cls, case: Benchmark, degrees: list[int], petsc_python: str | None, only: Sequence[str] = ()
    ) -> "Prices":
        """With all solvers that suit the case, or `only` some."""
        found = prices.call(prices.steps, case.name, case.cells, degrees, petsc_python, only)
        return cls(**found | {"products": dict(zip(degrees, found["products"]))})

    def seconds(self, count: Count) -> float:
        """Each step is done by the solver that is fastest at it."""
        solve, column = (min(own.get(step, np.inf) for own in self.solvers.values()) for step in ("solve", "column"))
        if count.method == GALERKIN:
            return solve + count.solves * (self.products[count.order] + count.terms * column)
        return count.solves * solve + (count.method == MIRRORED) * count.terms * column

    def solver_for(self, count: Count) -> str:
        """The direct solver that a whole run is fastest with."""
        columns = {REDUCED_BASIS: count.order * SAMPLES_A_ROUND, GALERKIN: count.solves * count.terms, SMOLYAK: 0}
        solves = count.solves if count.method == SMOLYAK else 1
        seconds = {
            name: own["analysis"] + solves * own["solve"] + columns[count.method] * own["column"]
            for name, own in self.solvers.items()
            if name not in ("banded", prices.GAMG)  # neither pays for many columns
        }
        return min(seconds, key=seconds.__getitem__)


def candidates(ladder: list[Count], target: float) -> list[Count]:
    """For each order of one method, the least work that reaches the target."""
    if ladder[0].method in (MONTE_CARLO, MIRRORED):
        return [_scaled(ladder[0], (ladder[0].error / target) ** 2, target)]
    found = []
    for order in sorted({count.order for count in ladder}):
        rungs = [count for count in ladder if count.order == order]
        options = [count for count in rungs if count.error <= target]
        if ladder[0].method in (SOBOL, LEAST_SQUARES):
            options += _between_powers(rungs, target)
        if options:
            found.append(min(options, key=lambda count: count.solves))
    return found


def _between_powers(rungs: list[Count], target: float) -> list[Count]:
    """The count that Sobol' points need if every count were as even as a power of two."""
    powers = [count for count in rungs if count.solves.bit_count() == 1]
    first = next((place for place, count in enumerate(powers) if count.error <= target), None)
    if first is None and rungs[0].method == SOBOL:
        return [_scaled(powers[-1], powers[-1].error / target, target)]  # at the best rate that it could have
    if not first:
        return []
    before, after = powers[first - 1], powers[first]
    share = np.log(before.error / target) / np.log(before.error / after.error)
    return [_scaled(before, (after.solves / before.solves) ** share, target)]


def _scaled(count: Count, factor: float, target: float) -> Count:
    shrink = target / count.error
    errors = {"mean_error": count.mean_error * shrink, "std_error": count.std_error * shrink}
    return replace(count, solves=round(count.solves * factor), **errors)


def run_whole(case: Benchmark, count: Count, priced: Prices, repeats: int = 1) -> Row:
    """The fastest of `repeats` runs of a peer, as a process. Its true error is worked out afterwards."""
    solver = priced.solver_for(count)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, whole.POINTS), unit_sobol_points(priced.inputs, count.solves, 0))
        words = [folder, RUNNERS[count.method].__name__, case.name, case.cells, solver, count.order, count.solves]
        timings = [output_of([sys.executable, "-m", whole.__name__, *map(str, words)]) for _ in range(repeats)]
        with np.load(Path(folder, whole.RESULT)) as result:
            errors = Reference(case.name, case.cells, result["points"]).errors(result["mean"], result["std"])
    best = min(timings, key=lambda timing: timing.cpu_seconds)
    times = {"cpu_seconds": best.cpu_seconds, "inner_seconds": float(best.output), "memory": best.memory}
    return times | {"error": max(errors), "solver": solver, "setting": setting(count)}


def setting(count: Count) -> str:
    forms = {
        SMOLYAK: "level {order}, {solves:,} solves",
        LEAST_SQUARES: "degree {order}, {solves:,} solves",
        GALERKIN: "degree {order}, {terms:,} terms, {solves} iterations",
        REDUCED_BASIS: "{terms} vectors, {solves:,} samples",
    }
    return forms.get(count.method, "{solves:,} solves").format(**vars(count))
