"""PCPG on small dense matrices, against the saddle-point system and the theory of conjugate gradients."""

import numpy as np
import pytest
from scipy import linalg

from sepfeti.coordinator import tuning
from sepfeti.coordinator.pcpg import as_one, by_column, pcpg

SIZE, RIGID, COLUMNS = 14, 2, 3


class Constrained:
    """F lambda + G alpha = d and G' lambda = e. The preconditioned, projected F has the given `eigenvalues`."""

    def __init__(self, eigenvalues, seed=0):
        rng = np.random.default_rng(seed)
        rigid, self.start = rng.standard_normal((SIZE, RIGID)), rng.standard_normal((SIZE, COLUMNS))
        self.right = rng.standard_normal((SIZE, COLUMNS))
        free, root = linalg.null_space(rigid.T), rng.standard_normal((SIZE, 2 * SIZE))
        self.flexibility, self.projector = root @ root.T, free @ free.T
        vectors = free @ linalg.eigh(free.T @ self.flexibility @ free)[1]
        vectors /= np.sqrt(by_column(vectors, self.flexibility @ vectors))
        self.preconditioner = vectors * np.resize(eigenvalues, SIZE - RIGID) @ vectors.T + rigid @ root[:RIGID, :SIZE]
        system = np.block([[self.flexibility, rigid], [rigid.T, np.zeros((RIGID, RIGID))]])
        self.exact = np.linalg.solve(system, np.vstack([self.right, rigid.T @ self.start]))[:SIZE]

    def solve(self, goal, dot=by_column):
        operators = (self.flexibility, self.preconditioner, self.projector, self.projector)
        jumps = self.right - self.flexibility @ self.start
        return pcpg(*(matrix.__matmul__ for matrix in operators), self.start, jumps, np.array(goal), dot)

    def energy_left(self, multipliers):
        jumps = self.projector @ (self.right - self.flexibility @ multipliers)
        return np.diag(jumps.T @ self.preconditioner @ jumps)


@pytest.mark.parametrize(("dot", "systems"), [(by_column, COLUMNS), (as_one, 1)])
@pytest.mark.parametrize("eigenvalues", [[2], [1, 30], [1, 4, 10, 30]])
def test_it_takes_one_iteration_for_each_distinct_eigenvalue(eigenvalues, dot, systems):
    problem = Constrained(eigenvalues)
    multipliers, iterations, met = problem.solve([1e-14] * systems, dot)
    assert (iterations, met) == (len(eigenvalues), True)
    assert multipliers == pytest.approx(problem.exact, abs=1e-8)


def test_each_column_stops_at_its_own_goal():
    problem = Constrained(np.linspace(1, 5, 12))
    multipliers, _, met = problem.solve([np.inf, 1e-2, 1e-18])
    left = problem.energy_left(multipliers)
    assert met
    assert np.array_equal(multipliers[:, 0], problem.start[:, 0])
    assert 1e-4 < left[1] <= 1e-2
    assert left[2] <= 1e-18


def test_running_out_of_iterations_is_reported(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_PCPG_ITERATIONS", 2)
    assert Constrained([1, 4, 10, 30]).solve([1e-14] * COLUMNS)[1:] == (2, False)
