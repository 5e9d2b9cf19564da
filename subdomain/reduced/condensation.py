"""Exact solves in the local basis: each draw's bubbles are eliminated, and only the interface modes are left."""

import numpy as np

from sepfeti.interface.messages import Blocks, ModeShare


class Condensation:
    """The `blocks` of a basis with so many `modes`, at draws with these terms, (1 + J, n) and (1 + L, n).

    The first row of each is all ones.
    """

    def __init__(self, blocks: Blocks, modes: int, stiffness_terms: np.ndarray, load_terms: np.ndarray) -> None:
        terms, size, _ = blocks.stiffness.shape
        # Row 0 is no equation, and column 0, the lift's, becomes the load.
        systems = stiffness_terms.T @ blocks.stiffness[:, 1:].reshape(terms, -1)
        systems = systems.reshape(len(systems), size - 1, size)
        systems[:, :, 0] = load_terms.T @ blocks.load[:, 1:] - systems[:, :, 0]
        self._rigid = None if blocks.rigid is None else blocks.rigid.free[1 : 1 + modes]
        outer, inner = slice(1 + modes), slice(1 + modes, None)
        try:
            self._interior = np.linalg.solve(systems[:, modes:, inner], systems[:, modes:, outer])
        except np.linalg.LinAlgError:
            self._interior = np.full_like(systems[:, modes:, outer], np.nan)
        self._rest = systems[:, :modes, outer] - systems[:, :modes, inner] @ self._interior

    def interface(self) -> ModeShare:
        rest = self._rest.transpose(1, 2, 0)
        return ModeShare(np.ascontiguousarray(rest[:, 1:]), np.ascontiguousarray(rest[:, 0]), self._rigid)

    def solution(self, amplitudes: np.ndarray) -> np.ndarray:
        """The coordinates (m, n), given those of the modes (k, n)."""
        bubbles = self._interior[:, :, 0].T - np.einsum("nbk,kn->bn", self._interior[:, :, 1:], amplitudes)
        return np.vstack([np.ones(amplitudes.shape[1]), amplitudes, bubbles])
