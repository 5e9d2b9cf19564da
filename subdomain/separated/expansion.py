"""A region's chaos basis, with the Galerkin matrices and load coefficients that belong to it."""

import numpy as np

from sepfeti.interface.messages import Products, TermDeal
from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.random.galerkin import GalerkinMatrices, chaos_coefficients, some_terms
from sepfeti.subdomain.random.model import RegionModel

KEPT_PRODUCTS = 400_000  # numbers; more are formed anew, unless the images of the factors are as large anyway

Expansion = tuple[np.ndarray, np.ndarray]  # multi-indices (P, d), and chaos coefficients (P, r)


def first_expansion(inputs: int, degree: int | None) -> Expansion:
    """One constant factor, in the basis of the given `degree` or else a small one to grow from."""
    if degree is None:
        degree = 3 if inputs <= 2 else 2 if inputs <= 12 else 1
    indices = chaos.total_degree(inputs, degree)
    return indices, np.eye(len(indices), 1)


def fitted_expansion(indices: np.ndarray, coefficients: np.ndarray, degree: int | None) -> Expansion:
    """Stored factors, cut or padded to the `degree` if that is fixed."""
    if degree is not None:
        wanted = chaos.total_degree(indices.shape[1], degree)
        rows = chaos.find(chaos.keys(indices), chaos.keys(wanted))
        indices, coefficients = wanted, np.where(rows[:, None] >= 0, coefficients[rows], 0)
        coefficients[0, ~coefficients.any(axis=0)] = 1
    return indices, coefficients / np.linalg.norm(coefficients, axis=0)


def load_coefficients(model: RegionModel, indices: np.ndarray) -> np.ndarray:
    """E[l_k psi], (1 + L, P)."""
    return np.vstack([np.eye(1, len(indices)), chaos_coefficients(model.load_terms, indices)])


class ChaosFactors:
    """Phi_g as chaos `coefficients` (P, r) on the multi-indices `indices`, as one `holder` of the `deal` has it.

    `galerkin` has the matrices E_j of the holder's own terms, and `images` is what they make of Phi_g. The first holder
    `leads`: it also has the mean block and the `loads`. With `constant_first`, the first factor stays constant.
    """

    def __init__(
        self,
        model: RegionModel,
        deal: TermDeal,
        holder: int,
        indices: np.ndarray,
        coefficients: np.ndarray,
        constant_first: bool,
    ) -> None:
        self.model, self.deal, self.constant_first = model, deal, constant_first
        self.position = deal.parts.index(holder)
        self.leads = self.position == 0
        self._terms = some_terms(model.stiffness_terms, *deal.bounds[self.position : self.position + 2])
        self.use_basis(indices, coefficients)

    def use_basis(self, indices: np.ndarray, coefficients: np.ndarray) -> None:
        self.indices, self.galerkin = indices, GalerkinMatrices(self._terms, indices)
        self.loads = load_coefficients(self.model, indices) if self.leads else np.empty((0, len(indices)))
        self._margin: np.ndarray | None = None
        self.use(coefficients)

    def use(self, coefficients: np.ndarray, images: np.ndarray | None = None, products: Products | None = None) -> None:
        self.coefficients, self.kept_products = np.ascontiguousarray(coefficients), products
        self.images = self.galerkin.images(self.coefficients) if images is None else images

    def margin(self) -> np.ndarray:
        if self._margin is None:
            self._margin = chaos.margin(self.indices)
        return self._margin

    def expectations(self) -> np.ndarray:
        """The moments: G_g with m_g below it."""
        return np.vstack([self.coefficients.T @ self.coefficients, self.coefficients[0]])

    def products(self, precision: type) -> Products:
        """T_gj for the holder's own terms, in this `precision`."""
        if self.kept_products is not None and self.kept_products.stiffness.dtype == precision:
            return self.kept_products
        stiffness = self.galerkin.products(self.coefficients, self.images, precision)
        products = Products(stiffness, self.loads @ self.coefficients)
        if stiffness.size <= max(KEPT_PRODUCTS, self.images.size):
            self.kept_products = products
        return products
