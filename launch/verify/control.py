"""A cheap stand-in s for the solution whose moments are exact, so that only differences from it are sampled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sepfeti.solution.realisations.solves import MeshSolves
from sepfeti.solution.solution import Solution

MOST_SLOPES = 2**26  # numbers, half a gigabyte in each process
SLOPE_SECONDS = 20.0  # a third of the default time limit


@dataclass(frozen=True, eq=False)
class ControlVariate:
    """s (n, unknowns) at inputs (n, inputs). Its mean is the result's, and its `variance` (unknowns,) is exact.

    If `mirrored`, each draw is best used with its negative, which cancels all that is odd in u - s.
    """

    evaluate: Callable[[np.ndarray], np.ndarray]
    variance: np.ndarray
    mirrored: bool = False


def control_variate(solution: Solution, direct: MeshSolves) -> ControlVariate:
    """A separated result itself. A sampled one's realisations need not have its moments, so it gets secants."""
    mean, inputs = solution.mean().ravel(), len(solution.families)
    if solution.method == "separated":
        return ControlVariate(lambda xi: solution.evaluate(xi).reshape(len(xi), -1), solution.std().ravel() ** 2)
    if inputs * len(mean) > MOST_SLOPES or 2 * inputs * direct.cost > SLOPE_SECONDS:
        return ControlVariate(lambda xi: np.broadcast_to(mean, (len(xi), len(mean))), np.zeros(len(mean)))
    deviations = np.where(np.array(solution.families) == "normal", 1.0, 3**-0.5)
    changes, step = np.empty((inputs, len(mean))), direct.inputs.batch
    for start in range(0, inputs, step):
        steps = np.eye(min(step, inputs - start), inputs, start) * deviations
        changes[start : start + step] = (direct.terms(steps) - direct.terms(-steps)) / 2
    return ControlVariate(lambda xi: mean + (xi / deviations) @ changes, np.einsum("ij,ij->j", changes, changes), True)
