"""Conjugate gradients with PETSc's GAMG: `python multigrid.py FILE`, under any Python that has NumPy and petsc4py.

The file holds a matrix's pattern, its data at two inputs, a load, the rigid modes and the first input's exact solution.
The first matrix gives the aggregates and the interpolations, which later ones reuse as a direct solver reuses its
analysis, and the fewest iterations that suffice. The shortest CPU time of two more solves is printed, with their error.
"""

import sys
import time
from typing import Any

import numpy as np

ERROR = 1e-4  # relative; 1e-3 of a standard deviation that is a tenth of the mean
MOST_ITERATIONS = 100
# Of the settings tried, the fastest with smoothed and with plain aggregation.
COMMON = {"pc_gamg_reuse_interpolation": True, "mg_levels_ksp_max_it": 1, "pc_gamg_coarse_eq_limit": 500}
SETTINGS = {"smoothed_": COMMON, "plain_": COMMON | {"pc_gamg_agg_nsmooths": 0}}


def timed(petsc: Any, given: dict[str, np.ndarray], prefix: str) -> tuple[float, float]:
    """The time and the error, with the options that have this prefix. A failure takes for ever."""
    pattern, size = [given[key].astype(petsc.IntType) for key in ("indptr", "indices")], len(given["load"])
    matrix = petsc.Mat().createAIJ(
        (size, size), bsize=int(given["components"]), csr=(*pattern, given["data"][0].copy())
    )
    matrix.setOption(petsc.Mat.Option.SPD, True)
    modes = [petsc.Vec().createWithArray(mode.copy()) for mode in np.linalg.qr(given["modes"])[0].T]
    matrix.setNearNullSpace(petsc.NullSpace().create(vectors=modes))
    solver = petsc.KSP().create()
    solver.setOptionsPrefix(prefix)
    solver.setType("cg")
    solver.getPC().setType("gamg")
    solver.setTolerances(max_it=MOST_ITERATIONS)
    solver.setOperators(matrix)
    solver.setFromOptions()
    (solution, load), seconds = matrix.createVecs(), []
    load.setArray(given["load"])

    def error() -> float:
        return np.linalg.norm(solution.getArray(readonly=True) - given["exact"]) / np.linalg.norm(given["exact"])

    solver.setConvergenceTest(lambda *_: bool(error() <= ERROR))
    solver.solve(load, solution)
    if error() > ERROR:
        return np.inf, error()
    enough = solver.getIterationNumber()
    solver.setConvergenceTest(lambda _, iteration, norm: iteration >= enough)
    for data in given["data"][::-1]:
        matrix.setValuesCSR(*pattern, data)  # not timed: the caller adds its own, faster assembly
        matrix.assemble()
        start = time.process_time()
        solver.solve(load, solution)
        seconds.append(time.process_time() - start)
    return min(seconds), error()


def main(path: str) -> None:
    from petsc4py import PETSc

    with np.load(path) as file:
        given = dict(file)
    for prefix, options in SETTINGS.items():
        for key, value in options.items():
            PETSc.Options(prefix)[key] = value
    print(*min(timed(PETSc, given, prefix) for prefix in SETTINGS))


if __name__ == "__main__":
    main(sys.argv[1])
