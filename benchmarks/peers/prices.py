"""What the peers' steps cost on a fine mesh. `call` makes a measurement in a process of its own, on one core."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import direct
from benchmarks.monte_carlo import pricing
from benchmarks.peers import multigrid
from benchmarks.peers.full_galerkin import COLUMNS, FullGalerkin
from benchmarks.reference import case_table
from benchmarks.stopwatch import fastest, output_of
from benchmarks.undivided import Undivided
from sepfeti.subdomain.random import chaos

SAMPLED_CHUNKS = 24
LONG = 10.0  # seconds: a solve that takes longer is timed only once
GAMG = "gamg"


def steps(
    name: str, cells: int, degrees: Sequence[int] = (), petsc_python: str | None = None, only: Sequence[str] = ()
) -> dict[str, Any]:
    """CPU seconds: under "solvers" those of each solver, and under "products" those of full Galerkin's `degrees`."""
    body = Undivided.named(name, cells)
    xi, solvers = chaos.sample(body.families, 2, np.random.default_rng(0)), {}
    for solver in only or direct.suited(body):
        solvers[solver], solution = _direct(body, solver, xi[0])
    if petsc_python:
        solvers[GAMG] = _multigrid(body, petsc_python, xi, solution)
    products = [_galerkin_product(body, degree) for degree in degrees]
    return {"solvers": solvers, "products": products, "unknowns": len(body.load), "inputs": len(body.families)}


def _direct(body: Undivided, name: str, xi: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
    """The seconds for its analysis, for a solve at a new input and for one more column; and the solution."""
    (_, _), lifting = body.assembly, body.lifting  # made before the clock starts
    start = time.process_time()
    solver, factors = direct.installed()[name](body), []
    analysis = time.process_time() - start

    def solve() -> np.ndarray:
        factors.clear()
        coefficient = body.coefficient(xi)
        factors.append(solver.factorise(coefficient))
        return factors[0]((body.load - lifting @ coefficient)[:, None])[:, 0]

    start = time.process_time()
    solution = solve()
    first = time.process_time() - start
    seconds = first if first > LONG else min(first, fastest(solve, least=2))
    blocks = [np.random.default_rng(0).standard_normal((len(solution), count)) for count in (COLUMNS // 2, COLUMNS)]
    column = min(fastest(partial(factors[0], block), 0.3, least=1) / block.shape[1] for block in blocks)
    return {"analysis": analysis, "solve": seconds, "column": column}, solution


def _multigrid(body: Undivided, python: str, xi: np.ndarray, exact: np.ndarray) -> dict[str, float]:
    """The seconds for a solve, and its relative error. `exact` is the solution at the first of the two inputs."""
    pattern, product = body.assembly
    assembly = fastest(lambda: product @ body.coefficient(xi[0]), 0.3, least=1)
    data = [product @ body.coefficient(point) for point in xi]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "system.npz")
        matrices = {"indptr": pattern.indptr, "indices": pattern.indices, "data": data, "components": body.components}
        np.savez(path, load=body.load, exact=exact, modes=_rigid_modes(body), **matrices)
        # With Python's own copy of the environment, which lacks what an MPI started in this process has added.
        printed = subprocess.check_output([python, "-P", multigrid.__file__, path], env=os.environ)
    seconds, error = map(float, printed.split())
    return {"solve": assembly + seconds, "error": error}


def _rigid_modes(body: Undivided) -> np.ndarray:
    """(n, k): the translations, and the rotation in each plane."""
    shifts, points = np.eye(body.components)[body.free % body.components], body.coordinates
    planes = itertools.combinations(range(body.components), 2)
    return np.column_stack([shifts, *(shifts[:, i] * points[:, j] - shifts[:, j] * points[:, i] for i, j in planes)])


def _galerkin_product(body: Undivided, degree: int) -> float:
    """From evenly spread chunks of cells."""
    system = FullGalerkin(body, degree)
    ranges = system.cell_ranges()
    picks = np.linspace(0, len(ranges) - 1, SAMPLED_CHUNKS).astype(int)
    chunks = [system.chunk(*ranges[pick]) for pick in picks]
    work = [(chunk, np.ones((len(chunk.unknowns), system.terms))) for chunk in chunks]
    return fastest(lambda: [system.forces(*pair) for pair in work], 0.2, least=2) * len(ranges) / SAMPLED_CHUNKS


def undivided(name: str, cells: int | None) -> dict[str, Any]:
    return pricing.price_solve(case_table(name, cells))


def samplers(name: str, cells: int | None, tolerance: float, pilot: float, mirrored: bool) -> dict[str, Any]:
    return pricing.price_samplers(case_table(name, cells), tolerance, pilot, mirrored)


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result of one of the functions above."""
    command = [sys.executable, "-m", "benchmarks.peers.prices", function.__name__, json.dumps(arguments)]
    return json.loads(output_of(command).output)


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
