"""A subdomain's half of conjugate gradients in the local bases. The interface modes are solved for together."""

from collections.abc import Callable

import numpy as np

from sepfeti.subdomain.reduced.basis import Projection

Operator = Callable[[np.ndarray], np.ndarray]


class Descent:
    """Minimises x.operator(x) / 2 - x.load over coordinates x (m, columns), summed over the subdomains.

    `precondition` inverts the mean operator on the bubbles. `measure` maps x to an array whose product with x is the
    squared Euclidean norm over the nodes. Inner products are returned by column.
    """

    def __init__(
        self,
        basis: Projection,
        operator: Operator,
        load: np.ndarray,
        start: np.ndarray,
        precondition: Operator,
        measure: Operator,
    ) -> None:
        self._modes, self._bubbles = basis.modes, basis.bubbles
        self._operator, self._precondition, self._measure = operator, precondition, measure
        self._start = self._solution = start
        self._residual = load - operator(start)
        self._correction = precondition(self._residual[self._bubbles])
        self._direction = self._response = np.zeros_like(start)

    def forces(self) -> np.ndarray:
        """The residual on the modes, (k, columns)."""
        return self._residual[self._modes].copy()

    def energy(self, amplitudes: np.ndarray) -> np.ndarray:
        """Of the preconditioned residual, with these `amplitudes` on the modes, and its squared rounding: (2, columns).

        The forces on the modes do not fade as the steps go on. They only come to cancel the neighbours'.
        """
        works = amplitudes * self._residual[self._modes]
        interior = np.einsum("ij,ij->j", self._correction, self._residual[self._bubbles])
        rounding = np.finfo(works.dtype).eps * np.abs(works).sum(axis=0, dtype=float)
        return np.array([works.sum(axis=0, dtype=float) + interior, rounding**2])

    def turn(self, amplitudes: np.ndarray, memory: np.ndarray, measured: bool) -> np.ndarray:
        """Form the next direction. Returns its curvature and, if `measured`, its squared size: (2, columns)."""
        direction = self._turn(amplitudes, memory)
        self._response = self._operator(direction)
        sums = np.zeros((2, direction.shape[1]))
        sums[0] = np.einsum("ij,ij->j", direction, self._response)
        if measured:
            sums[1] = np.einsum("ij,ij->j", direction, self._measure(direction))
        return sums

    def advance(self, step: np.ndarray) -> None:
        """Go along the direction."""
        step = step.astype(self._start.dtype)
        self._solution = self._solution + step * self._direction
        self._residual -= step * self._response
        self._correction = self._precondition(self._residual[self._bubbles])

    def extrapolated(self, amplitudes: np.ndarray, memory: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The coordinates after one more step whose length is guessed, which spares applying the operator."""
        self._turn(amplitudes, memory)
        return self._solution + step.astype(self._start.dtype) * self._direction

    def solution(self, relaxation: float) -> np.ndarray:
        """The coordinates at `relaxation` times the way that the steps have gone."""
        return self._solution if relaxation == 1 else self._start + relaxation * (self._solution - self._start)

    def _turn(self, amplitudes: np.ndarray, memory: np.ndarray) -> np.ndarray:
        self._direction = direction = memory.astype(self._start.dtype) * self._direction
        direction[self._modes] += amplitudes
        direction[self._bubbles] += self._correction
        return direction
