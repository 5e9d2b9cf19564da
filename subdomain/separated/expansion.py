"""A region's chaos basis, with the Galerkin matrices and load coefficients that belong to it."""

import numpy as np

from sepfeti.interface.messages import Moments, Products
from sepfeti.subdomain.random.galerkin import GalerkinMatrices, chaos_coefficients
from sepfeti.subdomain.random.model import RegionModel


def load_coefficients(model: RegionModel, indices: np.ndarray) -> np.ndarray:
    """E[l_k psi], (1 + L, P)."""
    return np.vstack([np.eye(1, len(indices)), chaos_coefficients(model.load_terms, indices)])


class ChaosFactors:
    """Phi_g as chaos `coefficients` (P, r) on the multi-indices `indices`, and `weighted`, E_j Phi_g (J, P, r).

    With `constant_first`, the first factor stays constant.
    """

    def __init__(self, model: RegionModel, indices: np.ndarray, coefficients: np.ndarray, constant_first: bool) -> None:
        self.model, self.constant_first = model, constant_first
        self.use_basis(indices, coefficients)

    def use_basis(self, indices: np.ndarray, coefficients: np.ndarray) -> None:
        self.indices = indices
        self.galerkin = GalerkinMatrices(self.model.stiffness_terms, indices)
        self.loads = load_coefficients(self.model, indices)
        self.use(coefficients)

    def use(self, coefficients: np.ndarray) -> None:
        self.coefficients = np.ascontiguousarray(coefficients)
        self.weighted = self.galerkin(self.coefficients)

    def moments(self) -> Moments:
        return Moments(self.coefficients.T @ self.coefficients, self.coefficients[0])

    def products(self, coefficients: np.ndarray, weighted: np.ndarray) -> Products:
        """T_gj for some factors. They are formed anew each time: reading them back from memory would cost as much."""
        rank = coefficients.shape[1]
        stiffness = np.empty((1 + len(weighted), rank, rank))
        stiffness[0] = coefficients.T @ coefficients
        np.matmul(coefficients.T, weighted, out=stiffness[1:])
        return Products(stiffness, self.loads @ coefficients)
