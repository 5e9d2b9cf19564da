"""The random functions that multiply a region's stiffness blocks or loads."""

from dataclasses import dataclass

import numpy as np

from sepfeti.subdomain.random import chaos


@dataclass(frozen=True)
class Terms:
    """Functions c_j of a region's d inputs, each with zero mean.

    First come the orthonormal polynomials with the multi-indices `indices` (Jp, d), then exp(a.xi - |a|^2 / 2) - 1
    for each row a of `anchors` (Je, d). An anchor is zero on inputs that are not normal.
    """

    families: tuple[str, ...]
    indices: np.ndarray
    anchors: np.ndarray

    def __len__(self) -> int:
        return len(self.indices) + len(self.anchors)

    def slopes(self) -> np.ndarray:
        """The terms' best linear approximations in the inputs, (J, d)."""
        linear = self.indices * (self.indices.sum(axis=1, keepdims=True) == 1)
        return np.vstack([linear * np.where(np.array(self.families) == "uniform", np.sqrt(3), 1), self.anchors])

    def by_row(self, xi: np.ndarray) -> np.ndarray:
        """The same as `evaluate`, as (J, n), and with the exponentials in the precision of `xi`."""
        anchors = self.anchors.astype(xi.dtype)
        exponents = anchors @ xi.T
        exponents -= np.sum(anchors**2, axis=1, keepdims=True) / 2
        np.expm1(exponents, out=exponents)
        return (
            np.vstack([chaos.evaluate(self.families, self.indices, xi).T, exponents])
            if len(self.indices)
            else exponents
        )

    def evaluate(self, xi: np.ndarray) -> np.ndarray:
        """The terms at the inputs `xi` (n, d), as (n, J)."""
        exponentials = np.expm1(xi @ self.anchors.T - np.sum(self.anchors**2, axis=1) / 2)
        used = np.flatnonzero(self.indices.any(axis=0))  # a whole field beside these terms has very many inputs
        polynomials = chaos.evaluate([self.families[k] for k in used], self.indices[:, used], xi[:, used])
        return np.hstack([polynomials, exponentials])
