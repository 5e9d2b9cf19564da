"""Rigid motions under extreme contrast.

A stiffness times its own rigid motion is rounding error, not zero. Where far softer material is all that holds a
subdomain, that error rivals the forces that decide its position. So the motion is taken out before the product.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]

CONTRAST = 1e7  # between subdomains; below it rounding costs too few digits to matter
SHIFT = 2e-14  # of the diagonal: just more than a factorisation's rounding errors, so that it cannot fail by them
SETTLED = 1e-14  # the last correction, relative to the solution; far below need, since the shift makes it too small
MOST_STEPS = 200  # a few for each rigid motion that the shift has hidden


@dataclass(frozen=True, eq=False)
class Rigid:
    """A subdomain's motions without strain, on its n unknowns or in its n coordinates."""

    free: np.ndarray  # (n, k) orthonormal: those that its own supports allow
    imposed: np.ndarray  # (n,) the one that has its prescribed values, or else zero
    gauge: np.ndarray  # (n,) reads off a field how many times it holds those values

    def strained(self, fields: np.ndarray) -> np.ndarray:
        """The `fields`, (n,) or (n, columns), less their rigid parts."""
        return self.balanced(fields - np.multiply.outer(self.imposed, self.gauge @ fields))

    def balanced(self, forces: np.ndarray) -> np.ndarray:
        """The `forces` less their resultants."""
        return forces - self.free @ (self.free.T @ forces)


def strained(rigid: Rigid | None, fields: np.ndarray) -> np.ndarray:
    return fields if rigid is None else rigid.strained(fields)


def elastic_forces(rigid: Rigid | None, stiffness: Operator, fields: np.ndarray) -> np.ndarray:
    """`stiffness(fields)`, to which a rigid motion adds nothing and whose resultants vanish."""
    return stiffness(fields) if rigid is None else rigid.balanced(stiffness(rigid.strained(fields)))


def polished(
    stiffness: Callable[[np.ndarray, np.ndarray], np.ndarray],
    shifted_inverse: Callable[[np.ndarray, np.ndarray], np.ndarray],
    loads: np.ndarray,
) -> np.ndarray:
    """Solve a system for each column of `loads` by conjugate gradients; NaN for one that does not settle.

    The `stiffness` must treat rigid motions exactly. The assembled matrix, which has lost them, only preconditions.
    Both are called with the numbers of some systems and a column for each.
    """
    solutions, going = np.full(loads.shape, np.nan), np.arange(loads.shape[1])
    solution, direction, residual, previous = np.zeros(loads.shape), np.zeros(loads.shape), loads, np.ones(len(going))
    for _ in range(MOST_STEPS):
        correction = shifted_inverse(going, residual)
        energy = np.einsum("ij,ij->j", correction, residual)
        settled = np.abs(correction).max(axis=0, initial=0) <= SETTLED * np.abs(solution).max(axis=0, initial=0)
        solutions[:, going[settled]] = solution[:, settled]
        if not (left := ~settled & (energy > 0)).any():
            break
        direction = (correction + energy / previous * direction)[:, left]
        going, solution, residual, previous = going[left], solution[:, left], residual[:, left], energy[left]
        response = stiffness(going, direction)
        curvature = np.einsum("ij,ij->j", direction, response)
        step = previous / np.where(curvature > 0, curvature, np.nan)
        solution, residual = solution + step * direction, residual - step * response
    return solutions
