"""A subdomain torn from its neighbours and condensed on its interface: the local half of FETI."""

from functools import cached_property

import numpy as np
from scipy import sparse

from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.solvers.choose import condense


class Substructure:
    """Local solves with one stiffness `matrix`, factorised once. The problem's links are yet to be applied to it.

    Loads are condensed on the `boundary`, and fields extended from it. FETI's operators act on the subdomain's copies
    in the gluing, which differ from that only with links.

    With `width` r the matrix is the paper's Khat, which has r unknowns for each of the problem's, and an (n, r) array
    is one vector. Otherwise the columns of an array are independent right-hand sides.
    """

    def __init__(self, problem: LocalProblem, matrix: sparse.csr_array, backend: str, width: int = 1) -> None:
        self._width, self._ties = width, problem.ties
        self.boundary = self._copies = np.flatnonzero(problem.shared & ~problem.fixed)
        fixed, kernel = problem.fixed, problem.kernel
        if ties := problem.ties:
            matrix = ties.links.constrained(matrix, ties.links.inward, width)
            fixed, kernel, self._copies = fixed | ties.links.idle, ties.kernel, ties.copies
            self._follow = ties.links.follow[:, self.boundary]
        self._rows = (width * self._copies[:, None] + np.arange(width)).ravel()
        self._coupling = matrix[self._rows]
        near_kernel, coordinates = problem.near_kernel, problem.coordinates
        if width > 1:
            kernel = np.kron(kernel, np.eye(width))
            near_kernel = None if near_kernel is None else np.kron(near_kernel, np.eye(width))
            coordinates = None if coordinates is None else np.repeat(coordinates, width, axis=0)
        held = np.flatnonzero(np.repeat(fixed, width))
        self._condensed = condense(matrix, self._rows, kernel, backend, coordinates, near_kernel, held)
        self.backend: str = self._condensed.name

    def condense(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The response to `load` with the interface clamped, and the load that this leaves on the interface.

        The response is in single precision if the load is, which is faster.
        """
        if load.shape[1] == 1 and not load.any():  # as the lift of most subdomains has it
            return np.zeros_like(load), np.zeros((len(self.boundary), 1))
        clamped, forces = map(self._out, self._condensed.interior.condense(self._in(load)))
        forces = forces.astype(float, copy=False)
        if self._ties is None:
            return clamped, forces
        links = self._ties.links
        left = np.where(links.idle[:, None], load, np.zeros(1))
        left[self._copies] = forces
        clamped[links.outer] = load[links.outer] / links.springs[links.outer, None]
        return clamped, self._follow.T @ left

    def extend(self, trace: np.ndarray) -> np.ndarray:
        """The field of least energy that has the values `trace` on the interface."""
        if self._ties is not None:
            followed = self._follow @ trace
            trace = followed[self._copies]
        field = self._out(self._condensed.interior.extend(self._in(trace)))
        return field if self._ties is None else np.where(self._ties.links.idle[:, None], followed, field)

    def diagonal(self) -> np.ndarray:
        """Of the matrix, on the copies."""
        return self._lumped.diagonal()

    def pseudo_inverse(self, forces: np.ndarray) -> np.ndarray:
        """K^+ from interface forces to interface values."""
        return self._out(self._condensed.pseudo_inverse(self._in(forces)))

    def dirichlet(self, trace: np.ndarray) -> np.ndarray:
        """The Schur complement: the forces that hold the interface at `trace`."""
        return self._out(self._condensed.schur(self._in(trace)))

    def lumped(self, trace: np.ndarray) -> np.ndarray:
        """The same with the interior clamped."""
        return self._out(self._lumped @ self._in(trace))

    @cached_property
    def _lumped(self) -> sparse.csr_array:
        return self._coupling[:, self._rows]

    def _in(self, array: np.ndarray) -> np.ndarray:
        return array if self._width == 1 else array.reshape(-1, 1)

    def _out(self, array: np.ndarray) -> np.ndarray:
        return array if self._width == 1 else array.reshape(-1, self._width)
