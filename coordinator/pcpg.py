"""The preconditioned conjugate projected gradient method: Algorithm 2 of the paper."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.interface.remote import Remote

Vector = TypeVar("Vector", np.ndarray, Remote[np.ndarray])
Operator = Callable[[Vector], Vector]


def by_column(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The inner product for independent right-hand sides."""
    return np.einsum("ij,ij->j", left, right)


def as_one(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The inner product when the columns are the r blocks of one vector."""
    return by_column(left, right).sum(keepdims=True)


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """above / below, and zero for a column that has nothing left to solve."""
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)


def pcpg(
    flexibility: Operator[Vector],
    precondition: Operator[Vector],
    project: Operator[Vector],
    project_jumps: Operator[Vector],
    multipliers: Vector,
    jumps: Vector,
    goal: np.ndarray,
    dot: Callable[[Vector, Vector], np.ndarray],
) -> tuple[Vector, int, bool]:
    """Solve P' F lambda = P' d, from `multipliers` that satisfy G' lambda = e and their `jumps` d - F lambda.

    It stops when y.w, the energy of the remaining jumps, is at most `goal`. Returns the multipliers, the number of
    iterations and whether the goal was met.
    """
    residual = project_jumps(jumps)  # w
    direction, previous = residual, np.zeros_like(goal)
    for iteration in range(tuning.MAX_PCPG_ITERATIONS):
        correction = project(precondition(residual))  # y
        energy = dot(correction, residual)
        if np.all(energy <= goal):
            return multipliers, iteration, True
        # A column that is done stands still: iterating on rounding errors would undo it.
        energy = np.where(energy > goal, energy, 0)
        direction = correction + ratio(energy, previous) * direction  # p
        response = flexibility(direction)
        step = ratio(energy, dot(direction, response))  # gamma
        multipliers = multipliers + step * direction
        residual = project_jumps(residual - step * response)
        previous = energy
    return multipliers, tuning.MAX_PCPG_ITERATIONS, False
