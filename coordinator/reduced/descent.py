"""Conjugate gradients on continuous fields in the local bases, preconditioned by the mean stiffness."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.pcpg import by_column, ratio
from sepfeti.interface.messages import Residual
from sepfeti.interface.modes import ModeSpace
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.roles import DescentRole


@dataclass(frozen=True)
class DescentStep:
    """What one step did, for each independent system."""

    gain: np.ndarray  # in energy
    size: np.ndarray  # the step's squared Euclidean norm over the nodes, if measured
    length: np.ndarray  # 1 if the preconditioner were exact
    outlook: np.ndarray  # about what the next step would gain
    amplitudes: np.ndarray  # of the modes in the next direction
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

    def precondition(residuals: list[Residual]) -> tuple[np.ndarray, np.ndarray]:
        forces = modes.assemble([forces for forces, _ in residuals])
        amplitudes = modes.solve(forces if inverse_gram is None else forces @ inverse_gram)
        energy = per_system(by_column(amplitudes, forces) + sum(interior for _, interior in residuals))
        return amplitudes.astype(residuals[0].on_modes.dtype, copy=False), energy

    amplitudes, energy = precondition(descent.ask(DescentRole.residual))
    previous, floor = np.zeros_like(energy), tuning.DESCENT_ROUNDING * energy
    while True:
        sums = descent.ask(DescentRole.turn, each(modes.split(amplitudes)), ratio(energy, previous), measured)
        curvature, size = per_system(np.sum(sums, axis=0))
        step, previous = ratio(energy, curvature), energy
        amplitudes, energy = precondition(descent.ask(DescentRole.advance, step))
        energy = np.where(energy > floor, energy, 0)
        yield DescentStep(step * previous / 2, step**2 * size, step, energy / 2, amplitudes, ratio(energy, previous))
