"""What the peers' steps cost on a fine mesh. Each measurement is a process of its own, which prints JSON."""

import json
import resource
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import direct
from benchmarks.full_galerkin import COLUMNS, FullGalerkin
from benchmarks.monte_carlo import pricing
from benchmarks.reduced_basis import ReducedBasis
from benchmarks.reference import Reference, case_table
from benchmarks.stopwatch import fastest
from benchmarks.undivided import Undivided
from sepfeti.subdomain.random import chaos

SAMPLED_CHUNKS = 24


def solves(name: str, cells: int, solver_name: str) -> dict[str, float]:
    """Seconds for a solve at a new input and for one more column with the same factor; bytes for the former."""
    body = Undivided.named(name, cells)
    solver, rng = direct.installed()[solver_name](body), np.random.default_rng(0)
    solve = fastest(lambda: direct.solve_at(body, solver, chaos.sample(body.families, 1, rng)))
    memory = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    solve_mean = direct.solve_mean(body, solver)
    blocks = [rng.standard_normal((len(body.load), columns)) for columns in (COLUMNS // 4, COLUMNS)]
    column = min(fastest(partial(solve_mean, block), 0.3, least=1) / block.shape[1] for block in blocks)
    return {"solve": solve, "column": column, "memory": memory, "unknowns": len(body.load)}


def galerkin_products(name: str, cells: int, degrees: list[int]) -> list[float]:
    """Seconds for one product with the full Galerkin operator of each degree, from evenly spread chunks of cells."""
    body, seconds = Undivided.named(name, cells), []
    for degree in degrees:
        system = FullGalerkin(body, degree)
        ranges = system.cell_ranges()
        picks = np.linspace(0, len(ranges) - 1, SAMPLED_CHUNKS).astype(int)
        chunks = [system.chunk(*ranges[pick]) for pick in picks]
        work = [(chunk, np.ones((len(chunk.unknowns), system.terms))) for chunk in chunks]
        sampled = fastest(lambda system=system, work=work: [system.forces(*pair) for pair in work], 0.2)
        seconds.append(sampled * len(ranges) / SAMPLED_CHUNKS)
    return seconds


def reduced_basis(name: str, cells: int, solver_name: str, rounds: int, samples: int) -> tuple[float, float]:
    """Run the reduced basis from start to end, and give its true errors."""
    body = Undivided.named(name, cells)
    basis = ReducedBasis(body, direct.solve_mean(body, direct.installed()[solver_name](body)))
    for _ in range(rounds):
        basis.grow()
    moments = basis.moments(basis.sample(samples))
    return Reference(name, cells, body.points).errors(*map(body.field, moments))


def undivided(name: str, cells: int | None) -> dict[str, Any]:
    return pricing.price_solve(case_table(name, cells))


def samplers(name: str, cells: int | None, tolerance: float, pilot: float, mirrored: bool) -> dict[str, Any]:
    return pricing.price_samplers(case_table(name, cells), tolerance, pilot, mirrored)


def command(function: Callable[..., Any], *arguments: Any) -> list[str]:
    """The command that calls one of the functions above."""
    return [sys.executable, "-m", "benchmarks.prices", function.__name__, json.dumps(arguments)]


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
