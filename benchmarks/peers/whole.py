"""A peer from start to end, as a process: `python -m benchmarks.peers.whole FOLDER PEER CASE CELLS SOLVER ORDER COUNT`.

Like `sepfeti run` it starts Python, reads and meshes the case, and writes its result into the folder. It prints the
CPU time between the start-up and the writing.
"""

import sys

from sepfeti.launch import startup

if __name__ == "__main__":  # the same tricks as our command's
    startup.tune_memory()
    startup.defer_numpy_tools()

import itertools
import time
from pathlib import Path

import numpy as np

from benchmarks import direct, sampling
from benchmarks.peers.full_galerkin import FullGalerkin
from benchmarks.peers.reduced_basis import ReducedBasis
from benchmarks.undivided import Undivided

POINTS, RESULT = "sobol.npy", "result.npz"


def reduced_basis(folder: Path, body: Undivided, solver: str, rounds: int, samples: int) -> sampling.Moments:
    """Its Sobol' points lie ready in the folder, since importing SciPy's would be a good part of its time."""
    basis = ReducedBasis(body, direct.solve_mean(body, solver))
    for _ in range(rounds):
        basis.grow()
    return basis.moments(basis.sample(np.load(folder / POINTS)[:samples]))


def full_galerkin(folder: Path, body: Undivided, solver: str, degree: int, iterations: int) -> sampling.Moments:
    iterates = FullGalerkin(body, degree).iterates(direct.solve_mean(body, solver))
    return next(itertools.islice(iterates, iterations - 1, None))


def smolyak(folder: Path, body: Undivided, solver: str, level: int, solves: int) -> sampling.Moments:
    xi, weights = sampling.smolyak_rule(body.families, level)
    return sampling.quadrature(direct.solve_at(body, direct.installed()[solver](body), xi), weights)


def main(folder: str, peer: str, case: str, cells: str, solver: str, order: str, count: str) -> None:
    start = time.process_time()
    body = Undivided.named(case, int(cells))
    mean, std = map(body.field, globals()[peer](Path(folder), body, solver, int(order), int(count)))
    print(time.process_time() - start)
    np.savez(Path(folder, RESULT), points=body.points, mean=mean, std=std)


if __name__ == "__main__":
    main(*sys.argv[1:])
