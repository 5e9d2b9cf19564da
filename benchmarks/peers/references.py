"""Write the reference table of a mesh on which thousands of undivided solves would take too long.

A large reduced basis over the body takes the many samples. It is only a control variate: undivided solves with the
exact coefficient measure its error, so the estimate has no bias, and its replicates give a standard error.
"""

import argparse

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from benchmarks import direct
from benchmarks.peers.reduced_basis import ReducedBasis
from benchmarks.reference import NODES, table_path, write_table
from benchmarks.sampling import unit_sobol_points
from benchmarks.undivided import Undivided
from sepfeti.subdomain.random import chaos

REPLICATES = 8
REDUCTION = 1e-2  # of the residual that the basis leaves
COLUMNS = 32  # solved at once


def solve_exactly(body: Undivided, solve_mean: direct.Solve, xi: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The solutions (n, k) at inputs (k, d), by conjugate gradients on all as one system, from a `start` (n, k)."""
    shape = start.size, start.size
    matrix = LinearOperator(shape, lambda flat: body.forces(xi, flat.reshape(start.shape)).ravel(), dtype=float)
    inverse = LinearOperator(shape, lambda flat: solve_mean(flat.reshape(start.shape)).ravel(), dtype=float)
    change, failed = cg(matrix, (body.load[:, None] - body.forces(xi, start)).ravel(), rtol=REDUCTION, M=inverse)
    if failed:
        raise ArithmeticError("conjugate gradients did not converge")
    return start + change.reshape(start.shape)


def estimate(
    body: Undivided, nodes: np.ndarray, rounds: int, samples: int, solves: int
) -> tuple[np.ndarray, np.ndarray]:
    """The moments (2, nodes components) and their relative standard errors (2,). The counts are a replicate's."""

    def at_nodes(columns: np.ndarray) -> np.ndarray:
        return np.array([body.field(column)[nodes].ravel() for column in columns.T])

    solve_mean, rng = direct.solve_mean(body, direct.suited(body)[-1]), np.random.default_rng(1)
    basis = ReducedBasis(body, solve_mean, seed=2)
    for _ in range(rounds):
        basis.grow()
    pairs, vectors, found = [], at_nodes(basis.vectors), []
    for xi in np.array_split(chaos.sample(body.families, REPLICATES * solves, rng), -(-REPLICATES * solves // COLUMNS)):
        start = basis.vectors @ basis.coordinates(xi).T
        pairs.append([at_nodes(solve_exactly(body, solve_mean, xi, start)), at_nodes(start)])
    for seed, (exact, reduced) in enumerate(np.split(np.concatenate(pairs, axis=1), REPLICATES, axis=1), 1):
        coordinates = basis.sample(unit_sobol_points(len(body.families), samples, seed))
        mean = coordinates.mean(axis=0) @ vectors
        variance = np.sum(np.atleast_2d(np.cov(coordinates.T, bias=True)) @ vectors * vectors, axis=0)
        variance += np.mean((exact - mean) ** 2 - (reduced - mean) ** 2, axis=0)
        found.append([mean + np.mean(exact - reduced, axis=0), np.sqrt(np.maximum(variance, 0))])
    moments = np.mean(found, axis=0)
    return moments, np.sqrt(np.var(found, axis=0, ddof=1).sum(axis=1) / REPLICATES) / np.linalg.norm(moments, axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers.references", description=__doc__)
    parser.add_argument("case", help="such as beam")
    parser.add_argument("cells", type=int, help="cells a unit")
    parser.add_argument("--rounds", type=int, default=5, help="of the basis (default 5)")
    parser.add_argument("--samples", type=int, default=2**16, help="in the basis, for each replicate (default 65536)")
    parser.add_argument("--solves", type=int, default=8, help="on the mesh, for each replicate (default 8)")
    given = parser.parse_args()
    body = Undivided.named(given.case, given.cells)
    nodes = np.sort(np.random.default_rng(0).permutation(len(body.points))[:NODES])
    moments, errors = estimate(body, nodes, given.rounds, given.samples, given.solves)
    method = (
        f"{REPLICATES * given.solves} solves, controlled by {REPLICATES} x {given.samples} Sobol' points in a global "
        f"reduced basis of {given.rounds} rounds"
    )
    write_table(table_path(given.case, given.cells), method, body.points[nodes], moments, errors)


if __name__ == "__main__":
    main()
