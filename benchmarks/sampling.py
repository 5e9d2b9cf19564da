"""The peers that only call a solver: Monte Carlo, scrambled Sobol', Smolyak and least-squares chaos."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from math import comb, prod

import numpy as np
from scipy import linalg, special

from sepfeti.subdomain.random import chaos

Model = Callable[[np.ndarray], np.ndarray]  # from inputs (count, d) to solutions (count, n)
Moments = tuple[np.ndarray, np.ndarray]  # the mean and the standard deviation, (n,)


def sobol_points(families: Sequence[str], count: int, seed: int, importance: np.ndarray | None = None) -> np.ndarray:
    """Scrambled Sobol' points (count, d). The most important inputs get the first, most even, dimensions."""
    return inputs_at(families, unit_sobol_points(len(families), count, seed), importance)


def unit_sobol_points(inputs: int, count: int, seed: int) -> np.ndarray:
    """The first `count` of the sequence, in the unit cube."""
    from scipy.stats import qmc

    return qmc.Sobol(inputs, bits=40, seed=seed).random_base2((count - 1).bit_length())[:count]


def inputs_at(families: Sequence[str], unit: np.ndarray, importance: np.ndarray | None) -> np.ndarray:
    """From points in the unit cube (count, d) to the inputs."""
    if importance is not None:
        unit = unit[:, np.argsort(np.argsort(-importance, kind="stable"))]
    return np.where(np.array(families) == "normal", special.ndtri(unit), 2 * unit - 1)


def importance(model: Model, inputs: int) -> np.ndarray:
    """How much each input moves the solution, (d,)."""
    solutions = model(np.vstack([np.zeros(inputs), 0.5 * np.eye(inputs)]))
    return np.linalg.norm(solutions[1:] - solutions[0], axis=1)


def smolyak_rule(families: Sequence[str], level: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (count, d) and weights of the sparse grid of Gauss rules that is exact to total degree 2 level + 1."""
    size = len(families)
    rules = {(family, order): _gauss(family, order + 1) for family in set(families) for order in range(level + 1)}
    grid: dict[tuple[tuple[int, float], ...], float] = defaultdict(float)  # by a point's non-zero coordinates
    for index in chaos.total_degree(size, level):
        gap, active = level - int(index.sum()), np.flatnonzero(index).tolist()
        if gap < size:
            for nodes in itertools.product(*(rules[families[k], index[k]] for k in active)):
                point = tuple((k, node) for k, (node, _) in zip(active, nodes) if node)
                grid[point] += (-1) ** gap * comb(size - 1, gap) * prod(weight for _, weight in nodes)
    points = np.zeros((len(grid), size))
    for row, point in zip(points, grid):
        row[[k for k, _ in point]] = [node for _, node in point]
    return points, np.array(list(grid.values()))


def _gauss(family: str, count: int) -> list[tuple[float, float]]:
    nodes, weights = (special.roots_hermitenorm if family == "normal" else special.roots_legendre)(count)
    return list(zip(nodes.round(14), weights / weights.sum()))


def quadrature(solutions: np.ndarray, weights: np.ndarray | None = None) -> Moments:
    """The moments of solutions (count, n) by a rule; without weights, the plain averages."""
    mean = np.average(solutions, axis=0, weights=weights)
    return mean, np.sqrt(np.maximum(np.average((solutions - mean) ** 2, axis=0, weights=weights), 0.0))


def least_squares_chaos(families: Sequence[str], degree: int, xi: np.ndarray, solutions: np.ndarray) -> Moments:
    """The moments of a fitted chaos of some total degree. What the fit leaves over is added to the variance."""
    basis = chaos.evaluate(families, chaos.total_degree(len(families), degree), xi)
    coefficients = linalg.solve(basis.T @ basis, basis.T @ solutions, assume_a="pos")
    left_over = np.mean((solutions - basis @ coefficients) ** 2, axis=0)
    return coefficients[0], np.sqrt(np.sum(coefficients[1:] ** 2, axis=0) + left_over)
