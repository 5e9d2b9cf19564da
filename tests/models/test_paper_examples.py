"""The paper's two examples and the cookies benchmark, against references computed on the undivided mesh."""

import tomllib

import numpy as np
import pytest
from scipy.spatial import KDTree
from support.commands import REPOSITORY
from support.strip import relative

import sepfeti
from sepfeti.problem.bundled import example_text

CASES = REPOSITORY / "benchmarks" / "cases"
REFERENCE_ERROR = 1e-4


def solve(name, **solver):
    return sepfeti.solve(sepfeti.read_case(CASES / f"{name}.toml", [f"solver.{k}={v!r}" for k, v in solver.items()]))


def errors(name, solution):
    table = np.loadtxt(CASES / f"{name}.csv", delimiter=",")
    nodes = KDTree(solution.points).query(table[:, :2])[1]
    mean, std = np.hsplit(table[:, 2:], 2)
    return np.array([relative(solution.mean()[nodes], mean), relative(solution.std()[nodes], std)])


@pytest.mark.parametrize(("name", "tolerance"), [("lshape", 1e-3), ("beam", 1e-3), ("tiles-4x4", 1e-2)])
def test_the_tolerance_is_met(name, tolerance):
    solution = solve(name, tolerance=tolerance)
    assert solution.converged
    assert errors(name, solution).max() < tolerance + REFERENCE_ERROR


@pytest.mark.parametrize(("name", "energy"), [("lshape", -3.830512), ("beam", -0.0890607)])
def test_rank_one_has_the_energy_found_on_the_undivided_mesh(name, energy):
    assert solve(name, rank=1, degree=3).energy == pytest.approx(energy, rel=1e-4)


@pytest.mark.parametrize(("name", "rank", "limits"), [("lshape", 20, [2.6e-4, 1.4e-3]), ("beam", 15, [7.6e-4, 4.2e-3])])
def test_the_papers_ranks_are_accurate(name, rank, limits):
    assert np.all(errors(name, solve(name, rank=rank, degree=3)) < limits)


@pytest.mark.slow
def test_the_papers_preconditioner_keeps_the_iterations_down_as_the_rank_grows():
    options = {"degree": 3, "local_operator": "block", "preconditioner": "lumped"}
    low, high = (solve("beam", rank=rank, **options).history[-1]["pcpg_iterations"] for rank in (1, 15))
    assert 0 < high <= 2 * low


@pytest.mark.slow
def test_cookies_give_the_published_mean():
    solution = sepfeti.solve(sepfeti.make_case(tomllib.loads(example_text("cookies"))))
    assert solution.quantity("psi").mean == pytest.approx(0.064202367, rel=2e-3)
