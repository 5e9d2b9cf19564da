"""The rank loop: the tolerance is met, or the result says that it is not."""

import numpy as np
import pytest
from support import strip

import sepfeti


def errors(solution, prescribed=0.0):
    mean, std = strip.Assembly(solution).statistics(prescribed)
    return max(strip.relative(solution.mean(), mean), strip.relative(solution.std(), std))


@pytest.mark.parametrize(("tolerance", "parts"), [(1e-2, 2), (1e-3, 1), (1e-5, 2)])
def test_the_tolerance_is_met(tolerance, parts):
    solution = sepfeti.solve(strip.case(parts=parts, tolerance=tolerance))
    assert solution.converged
    assert solution.error_estimate <= tolerance
    assert errors(solution) <= tolerance


@pytest.mark.parametrize("operator", ["mean", "block"])
def test_prescribed_values_hold_in_every_sample(operator):
    solution = sepfeti.solve(strip.case(value="293 + 4 * y", local_operator=operator))
    held, wanted = solution.points[:, 0] == 0, 293 + 4 * solution.points[:, 1]
    assert np.allclose(solution.evaluate(solution.sample_inputs(5))[:, held, 0], wanted[held], rtol=1e-14, atol=0)
    assert errors(solution, wanted) <= 1e-3


@pytest.mark.parametrize("first", [np.exp(0.2), {"kind": "lognormal", "log_mean": 0.2, "log_std": 0}])
def test_no_variance_gives_the_finite_element_solution(first):
    solution = sepfeti.solve(strip.case(coefficients=[first, 5, 3, 0.5]))
    assert (solution.converged, solution.rank) == (True, 1)
    assert strip.relative(solution.mean(), strip.Assembly(solution).solve(np.zeros(3))) < 1e-7
    assert not solution.std().any()


@pytest.mark.parametrize("spread", [1e-4, 1e-7])
def test_a_tiny_variance_keeps_its_relative_accuracy(spread):
    solution = sepfeti.solve(
        strip.case(coefficients=[{"kind": "lognormal", "log_mean": 0.2, "log_std": spread}, 5, 3, 0.5])
    )
    assembly = strip.Assembly(solution)
    slope = (assembly.solve([1e-3 / 0.4, 0, 0]) - assembly.solve([-1e-3 / 0.4, 0, 0])) / 2e-3
    assert solution.converged
    assert strip.relative(solution.std(), spread * np.abs(slope)) < 1e-3


@pytest.mark.parametrize(("limit", "cause"), [({"max_rank": 2}, "max_rank = 2"), ({"degree": 1}, "degree = 1")])
def test_an_unreachable_tolerance_is_marked(limit, cause):
    solution = sepfeti.solve(strip.case(method="separated", **limit))
    assert (solution.converged, solution.status) == (False, "not converged")
    assert cause in solution.message
    assert 1e-3 < 0.7 * errors(solution) < solution.error_estimate


def test_a_fixed_rank_reports_its_estimate():
    solution = sepfeti.solve(strip.case(rank=3))
    assert (solution.rank, solution.status, solution.converged) == (3, "fixed rank", False)
    assert 0.8 * errors(solution) < solution.error_estimate < 2 * errors(solution)


def test_a_rank_beyond_what_the_problem_has():
    solution = sepfeti.solve(strip.case(coefficients=[strip.COEFFICIENTS[0], 5, 3, 0.5], rank=12, degree=4))
    assert solution.rank <= 5
    assert "independent" in solution.message
    assert solution.converged


def test_the_papers_residual_can_be_the_stopping_rule():
    solution = sepfeti.solve(strip.case(residual_tolerance=2e-3))
    assembly, (xi, weights) = strip.Assembly(solution), strip.quadrature(7)
    fields, terms = solution.evaluate(xi)[..., 0], solution.factors(xi).prod(axis=1)
    squares = []
    for k, record in enumerate(solution.subdomains):
        residuals = np.array([assembly.loads[k] - assembly.stiffness(k, x) @ u for x, u in zip(xi, fields)])
        residuals[:, record.piece.nodes[record.boundary]] += terms @ record.forces.T
        squares.append(weights @ np.sum(residuals[:, ~assembly.fixed] ** 2, axis=1))
    exact = np.sqrt(max(squares)) / np.linalg.norm(np.array(assembly.loads)[:, ~assembly.fixed])
    assert solution.converged
    assert solution.history[-1]["residual"] <= 2e-3
    assert solution.history[-1]["residual"] == pytest.approx(exact, rel=0.4)


def test_a_body_that_can_still_slide_is_refused():
    table = {
        "mesh": {"cells_per_unit": 2},
        "physics": {"kind": "elasticity", "poisson": 0.3},
        "region": [{"name": "slab", "box": [[0, 0], [2, 1]], "tiles": [2, 1], "coefficient": 1}],
        "boundary": [{"where": "y == 0", "value": 0, "component": "y"}],
    }
    with pytest.raises(sepfeti.InputError, match="slab"):
        sepfeti.solve(sepfeti.make_case(table))


@pytest.mark.parametrize(
    ("coefficient", "mean", "square"),
    [
        ({"kind": "lognormal", "log_mean": 0, "log_std": 1.2}, np.exp(0.72), np.exp(2.88)),
        ({"kind": "affine", "mean": 1, "scale": 0.97}, np.arctanh(0.97) / 0.97, 1 / (1 - 0.97**2)),
    ],
)
def test_coefficients_that_come_near_zero(coefficient, mean, square):
    """Two segments in series, whose compliances have the given `mean` and mean `square`."""
    table = {
        "mesh": {"cells_per_unit": 2},
        "physics": {"kind": "diffusion"},
        "region": [{"name": "bar", "box": [[0, 0], [2, 1]], "tiles": [2, 1], "coefficient": coefficient}],
        "boundary": [{"where": "x == 0", "value": 0}, {"where": "x == 2", "flux": 1}],
        "solver": {"method": "separated"},
    }
    solution = sepfeti.solve(sepfeti.make_case(table))
    x = solution.points[:, 0]
    lengths = np.hypot(np.minimum(x, 1), np.maximum(x - 1, 0))
    assert solution.converged
    assert strip.relative(solution.mean(), mean * x) < 1e-3
    assert strip.relative(solution.std(), np.sqrt(square - mean**2) * lengths) < 1e-3
    assert np.all(np.diff([row["energy"] for row in solution.history]) < 0)


def test_a_floating_subdomain_is_in_equilibrium_in_every_sample():
    solution = sepfeti.solve(strip.case(cells=8))
    terms = solution.factors(solution.sample_inputs(20)).prod(axis=1)
    assert solution.subdomains[3].forces.sum(axis=0) @ terms.T == pytest.approx(-1, abs=1e-4)
