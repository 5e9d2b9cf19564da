"""Sampled inputs, and the problem at each of them in the local basis."""

from dataclasses import replace

import numpy as np

from sepfeti.interface.messages import Draws
from sepfeti.interface.rigid import elastic_forces
from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.random.terms import Terms
from sepfeti.subdomain.reduced.basis import Projection

SHARED = 2**31  # in a seed, in place of a region's number
LEAST_SCALE = 1e-6  # of the mean stiffness; far out, the terms may put a draw's at zero or below


def draw(model: RegionModel, seed: list[int], region: int, widened: np.ndarray) -> Draws:
    """Draw the inputs; where `widened`, from a distribution with more weight in the tails.

    The error of a polynomial is largest where plain samples hardly ever fall. Normal inputs get a larger variance and
    uniform ones are pushed towards their ends, both the less the more inputs there are. Shared inputs are alike in all
    regions, and never widened.
    """
    families, inputs = model.own_families, len(model.own_families)
    xi = chaos.sample(families, len(widened), np.random.default_rng([*seed, region]))
    normal = np.array([family == "normal" for family in families], dtype=bool)
    variance, power = min(1 + 5 / max(inputs, 1), 4), max(1 - 1 / np.sqrt(max(inputs, 1)), 0.5)
    wide = np.where(normal, np.sqrt(variance) * xi, np.sign(xi) * (1 - np.abs(1 - np.abs(xi)) ** (1 / power)))
    xi = np.where(widened[:, None], wide, xi)
    logs = np.where(
        normal,
        xi**2 * (1 - 1 / variance) / 2 - np.log(variance) / 2,
        np.log(power) + (power - 1) * np.log(np.abs(1 - np.abs(xi)) + 1e-16),
    )
    shared = [np.random.default_rng([*seed, SHARED, number]).standard_normal(len(xi)) for number in model.shared]
    xi = model.spread_out(xi, np.reshape(shared, (len(shared), len(xi))).T)
    return replace(draws_at(model.stiffness_terms, model.load_terms, xi), log_ratio=logs.sum(axis=1))


def draws_at(stiffness: Terms, load: Terms, xi: np.ndarray) -> Draws:
    ones = np.ones((1, len(xi)))
    return Draws(xi, np.vstack([ones, stiffness.evaluate(xi).T]), np.vstack([ones, load.evaluate(xi).T]), 0 * ones[0])


class SampledProblem:
    """K(xi_i) z_i = f(xi_i) in the local basis, one column for each draw."""

    def __init__(self, basis: Projection, draws: Draws) -> None:
        blocks = basis.blocks
        self._stiffness, self._terms, self._rigid = blocks.stiffness, draws.stiffness_terms.T.copy(), blocks.rigid
        self.load = blocks.load.T @ draws.load_terms
        # How much stiffer than its mean the subdomain is in each draw.
        diagonals = np.einsum("jkk->jk", blocks.stiffness)[:, basis.bubbles]
        self.scale = np.ones(len(draws.xi))
        if diagonals.size:
            self.scale = np.maximum(self._terms @ diagonals.mean(axis=1), LEAST_SCALE)

    def apply(self, coordinates: np.ndarray) -> np.ndarray:
        return elastic_forces(self._rigid, self._product, coordinates)

    def _product(self, coordinates: np.ndarray) -> np.ndarray:
        terms, size, _ = self._stiffness.shape
        forces = (coordinates.T @ self._stiffness.reshape(-1, size).T).reshape(-1, terms, size)
        return (self._terms[:, None] @ forces)[:, 0].T.copy()

    def precondition(self, forces: np.ndarray) -> np.ndarray:
        return forces / self.scale
