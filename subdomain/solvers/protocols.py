"""What every local solver offers."""

from typing import Protocol

import numpy as np


class Factor(Protocol):
    """A symmetric positive definite matrix K, ready to be solved with."""

    def solve(self, load: np.ndarray) -> np.ndarray:
        """K^-1 load, for a load of shape (n, k)."""


class Interior(Protocol):
    """A matrix K whose unknowns are interior (I), on the boundary (B), or fixed at zero, with K_II factorised."""

    def condense(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a load f (n, k): u = K_II^-1 f_I (n, k), zero outside I, and what is left, f_B - K_BI u (b, k)."""

    def extend(self, values: np.ndarray) -> np.ndarray:
        """The field of least energy (n, k) with these boundary values (b, k)."""


class Condensed(Protocol):
    """A semi-definite matrix K with its interior eliminated: S = K_BB - K_BI K_II^-1 K_IB on the boundary."""

    name: str
    interior: Interior

    def schur(self, values: np.ndarray) -> np.ndarray:
        """S values, (b, k) to (b, k). It serves as a preconditioner, so a large S may have only six digits."""

    def pseudo_inverse(self, forces: np.ndarray) -> np.ndarray:
        """S^+ forces, (b, k) to (b, k), where S^+ is symmetric and S S^+ S = S."""
