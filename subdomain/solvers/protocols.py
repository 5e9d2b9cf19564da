"""What every local solver offers."""

from typing import Protocol

import numpy as np


class Factor(Protocol):
    """A symmetric positive definite matrix K, ready to be solved with."""

    def solve(self, load: np.ndarray) -> np.ndarray:
        """K^-1 load, for a load of shape (n, k)."""


class Condensed(Protocol):
    """A semi-definite matrix K with its interior I eliminated: S = K_BB - K_BI K_II^-1 K_IB on the boundary B."""

    name: str

    def solve_interior(self, load: np.ndarray) -> np.ndarray:
        """K_II^-1 load, (n, k) to (n, k). Boundary rows are ignored on input and zero on output."""

    def schur(self, values: np.ndarray) -> np.ndarray:
        """S values, (b, k) to (b, k)."""

    def pseudo_inverse(self, forces: np.ndarray) -> np.ndarray:
        """S^+ forces, (b, k) to (b, k), where S^+ is symmetric and S S^+ S = S."""
