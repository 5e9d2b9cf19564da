"""Conjugate gradients on continuous fields in the local bases, preconditioned by the mean stiffness."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sepfeti.coordinator.pcpg import by_column, ratio
from sepfeti.interface.modes import InterfaceModes
from sepfeti.interface.team import Team


@dataclass(frozen=True)
class Step:
    """What one step did, for each independent system."""

    gain: np.ndarray  # in energy
    size: np.ndarray  # the step's squared Euclidean norm over the nodes, if measured
    length: np.ndarray  # 1 if the preconditioner were exact
    outlook: np.ndarray  # about what the next step would gain


def descend(
    team: Team,
    modes: InterfaceModes,
    reports: list[tuple[np.ndarray, np.ndarray]],
    inverse_gram: np.ndarray | None = None,
    measured: bool = True,
) -> Iterator[Step]:
    """Step the workers' `descent`, which gave `reports`, for as long as the caller goes on asking.

    With `inverse_gram`, W^-1, the columns are the r terms of one system; otherwise each is a system of its own.
    """

    def per_system(sums: np.ndarray) -> np.ndarray:
        return sums if inverse_gram is None else sums.sum(axis=-1, keepdims=True)

    def precondition(reports: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        forces = modes.assemble([forces for forces, _ in reports])
        amplitudes = modes.solve(forces if inverse_gram is None else forces @ inverse_gram)
        return amplitudes, per_system(by_column(amplitudes, forces) + sum(interior for _, interior in reports))

    amplitudes, energy = precondition(reports)
    previous, floor = np.zeros_like(energy), 1e-28 * energy
    while True:
        sums = team.call("descent.turn", ratio(energy, previous), measured, each=modes.split(amplitudes))
        curvature, size = per_system(np.sum(sums, axis=0))
        step, previous = ratio(energy, curvature), energy
        amplitudes, energy = precondition(team.call("descent.advance", step))
        energy = np.where(energy > floor, energy, 0)  # what is left below this is rounding
        yield Step(step * previous / 2, step**2 * size, step, energy / 2)
