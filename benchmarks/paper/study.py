"""Solve one of the paper's examples at a series of fixed ranks, and measure each solution."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import direct
from benchmarks.paper.interface import Conditioning, conditioning
from benchmarks.reference import CASES, Reference
from benchmarks.sampling import sobol_points
from benchmarks.undivided import Undivided
from sepfeti.interface.processes import Processes
from sepfeti.launch.run import driver
from sepfeti.problem.case.case import Case
from sepfeti.problem.case.casefile import read_case
from sepfeti.solution.solution import Solution

DEGREE = 3
PRECONDITIONERS = ("none", "lumped", "dirichlet")


@dataclass(frozen=True)
class Example:
    """The interface is studied at `interface_ranks`, and the solver's own "block" operator at `block_ranks`."""

    name: str
    title: str
    probe: tuple[float, float]
    probe_label: str
    ranks: tuple[int, ...]
    interface_ranks: tuple[int, ...]
    block_ranks: tuple[int, ...] = ()
    samples: int = 4096

    def case(self, rank: int, *overrides: str) -> Case:
        return read_case(CASES / f"{self.name}.toml", [f"solver.rank={rank}", f"solver.degree={DEGREE}", *overrides])


EXAMPLES = (
    Example("lshape", "L-shape", (1.0, 0.5), "u(1, 0.5)", (1, 2, 3, 5, 7, 10, 15, 20), (1, 3, 5, 10, 20)),
    Example("beam", "Beam", (5.0, 0.0), "|u(5, 0)|", (1, 2, 3, 5, 7, 10, 15), (1, 3, 5, 10, 15), (1, 5, 15)),
)


@dataclass(frozen=True)
class Study:
    """What was measured, by rank. `probes` holds the probe's values at the same inputs as `reference_probe`."""

    example: Example
    solutions: dict[int, Solution]
    errors: dict[int, tuple[float, float]]
    interface: dict[int, Conditioning]
    block_iterations: dict[int, dict[str, int]]
    probes: dict[int, np.ndarray]
    reference_probe: np.ndarray

    @property
    def extremes(self) -> tuple[int, int]:
        return self.example.ranks[0], self.example.ranks[-1]


def run_study(example: Example) -> Study:
    solutions = {rank: driver.solve(example.case(rank)) for rank in example.ranks}
    first = solutions[example.ranks[0]]
    reference = Reference(example.name, None, first.points)
    xi = sobol_points(first.families, example.samples, seed=0)
    component = {"component": "magnitude"} if first.components > 1 else {}
    probe = {rank: solutions[rank].quantity(point=list(example.probe), **component) for rank in example.ranks}
    return Study(
        example,
        solutions,
        errors={rank: reference.errors(solution.mean(), solution.std()) for rank, solution in solutions.items()},
        interface={rank: conditioning(solutions[rank]) for rank in example.interface_ranks},
        block_iterations={rank: block_iterations(example, solutions[rank]) for rank in example.block_ranks},
        probes={rank: quantity.evaluate(xi) for rank, quantity in probe.items()},
        reference_probe=_direct_probe(example, xi),
    )


def block_iterations(example: Example, solution: Solution) -> dict[str, int]:
    """The solver's own count for the closing "block" update of a run resumed from the solution."""
    counts = {}
    with tempfile.TemporaryDirectory() as folder:
        solution.save(start := Path(folder) / "start.h5")
        for name in PRECONDITIONERS:
            case = example.case(solution.rank, 'solver.local_operator="block"', f'solver.preconditioner="{name}"')
            counts[name] = driver.run(case, Processes(None), resume=start).profile["pcpg_iterations"][-1]
    return counts


def _direct_probe(example: Example, xi: np.ndarray) -> np.ndarray:
    body = Undivided.named(example.name)
    solver, node = direct.Banded(body), np.linalg.norm(body.points - example.probe, axis=1).argmin()
    values = np.array([body.field(free)[node] for free in direct.solve_at(body, solver, xi)])
    return np.linalg.norm(values, axis=1) if body.components > 1 else values[:, 0]
