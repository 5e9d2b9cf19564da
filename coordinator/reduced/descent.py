"""Conjugate gradients on continuous fields in the local bases, preconditioned by the mean stiffness."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.pcpg import ratio
from sepfeti.interface.remote import Remote
from sepfeti.interface.roles import DescentRole
from sepfeti.interface.shared.modes import ModeSpace


@dataclass(frozen=True)
class DescentStep:
    """What one step did, for each independent system."""

    gain: np.ndarray  # in energy
    size: np.ndarray  # the step's squared Euclidean norm over the nodes, if measured
    length: np.ndarray  # 1 if the preconditioner were exact
    outlook: np.ndarray  # about what the next step would gain
    amplitudes: Remote[np.ndarray]  # of the modes in the next direction
    memory: np.ndarray  # the share of this direction in the next


def descend(
    descent: Remote[DescentRole],
    modes: ModeSpace,
    inverse_gram: np.ndarray | None = None,
    measured: bool = True,
) -> Iterator[DescentStep]:
    """Step the subdomains' `descent` for as long as the caller goes on asking.

    With `inverse_gram`, W^-1, the columns are the r terms of one system; otherwise each is a system of its own.
    """

    def per_system(sums: np.ndarray) -> np.ndarray:
        return sums if inverse_gram is None else sums.sum(axis=-1, keepdims=True)

    inverse = None if inverse_gram is None else descent.place(inverse_gram)

    def precondition() -> tuple[Remote[np.ndarray], np.ndarray]:
        forces = descent.keep(DescentRole.forces)
        amplitudes = modes.solve(forces if inverse is None else forces.apply(np.matmul, inverse.here))
        energy, rounding = per_system(descent.total(DescentRole.energy, amplitudes.here))
        return amplitudes, np.where(energy > tuning.CLEAR_ENERGY * np.sqrt(rounding), energy, 0)

    amplitudes, energy = precondition()
    previous, floor = np.zeros_like(energy), tuning.DESCENT_ROUNDING * energy
    while True:
        sums = descent.total(DescentRole.turn, amplitudes.here, ratio(energy, previous), measured)
        curvature, size = per_system(sums)
        step, previous = ratio(energy, curvature), energy
        descent.tell(DescentRole.advance, step)
        amplitudes, energy = precondition()
        energy = np.where(energy > floor, energy, 0)
        yield DescentStep(step * previous / 2, step**2 * size, step, energy / 2, amplitudes, ratio(energy, previous))
