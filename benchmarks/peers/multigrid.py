"""Conjugate gradients with PETSc's GAMG: `python multigrid.py FILE`, under any Python that has NumPy and petsc4py.

The file holds a matrix's pattern, its data at several inputs, a load and the rigid modes. The first matrix gives the
aggregates and the interpolations, which the others reuse as a direct solver reuses its analysis. The shortest CPU time
of those others is printed, and the last solution replaces the file.
"""

import sys
import time
from typing import Any

import numpy as np

TOLERANCE = 1e-4  # on the preconditioned residual; about what 1e-3 of a standard deviation asks of a solve
MOST_ITERATIONS = 100
# Of the settings tried, the fastest with smoothed and with plain aggregation.
COMMON = {"pc_gamg_reuse_interpolation": True, "mg_levels_ksp_max_it": 1, "pc_gamg_coarse_eq_limit": 500}
SETTINGS = {"smoothed_": COMMON, "plain_": COMMON | {"pc_gamg_agg_nsmooths": 0}}


def timed(petsc: Any, given: dict[str, np.ndarray], prefix: str) -> tuple[float, np.ndarray]:
    """The shortest time and the last solution, with the options that have this prefix. A failure takes for ever."""
    pattern, size = [given[key].astype(petsc.IntType) for key in ("indptr", "indices")], len(given["load"])
    matrix = petsc.Mat().createAIJ((size, size), bsize=int(given["components"]), csr=(*pattern, given["data"][0]))
    matrix.setOption(petsc.Mat.Option.SPD, True)
    modes = [petsc.Vec().createWithArray(mode.copy()) for mode in np.linalg.qr(given["modes"])[0].T]
    matrix.setNearNullSpace(petsc.NullSpace().create(vectors=modes))
    solver = petsc.KSP().create()
    solver.setOptionsPrefix(prefix)
    solver.setType("cg")
    solver.getPC().setType("gamg")
    solver.setTolerances(rtol=TOLERANCE, max_it=MOST_ITERATIONS)
    solver.setOperators(matrix)
    solver.setFromOptions()
    (solution, load), seconds = matrix.createVecs(), []
    load.setArray(given["load"])
    for data in given["data"]:
        matrix.setValuesCSR(*pattern, data)  # not timed: the caller adds its own, faster assembly
        matrix.assemble()
        start = time.process_time()
        solver.solve(load, solution)
        seconds.append(time.process_time() - start)
        if solver.getConvergedReason() < 0:
            return np.inf, solution.getArray()
    return min(seconds[1:]), solution.getArray().copy()


def main(path: str) -> None:
    from petsc4py import PETSc

    with np.load(path) as file:
        given = dict(file)
    for prefix, options in SETTINGS.items():
        for key, value in options.items():
            PETSc.Options(prefix)[key] = value
    seconds, solution = min((timed(PETSc, given, prefix) for prefix in SETTINGS), key=lambda found: found[0])
    if seconds == np.inf:
        raise SystemExit(f"GAMG did not converge in {MOST_ITERATIONS} iterations")
    np.savez(path, solution=solution)
    print(seconds)


if __name__ == "__main__":
    main(sys.argv[1])
