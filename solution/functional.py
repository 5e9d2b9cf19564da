"""A quantity as a function of the terms: its weak form on the mesh, reduced once.

Every quantity is a weighted sum over points x_q (just one, for a point value) of

    a(x_q, xi) |P_q u(xi)|

where P_q picks or combines components, the norm is taken only for a magnitude or a von Mises stress, and the
coefficient a enters only a flux or a stress. What is linear in u collapses to one weight for each term.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sepfeti.problem.case import Case, Quantity
from sepfeti.solution.body import Body
from sepfeti.solution.gauges import Gauge, make_gauges
from sepfeti.solution.inputs import Inputs
from sepfeti.solution.records import SubdomainRecord
from sepfeti.subdomain.fields import RegionModel

WORK_ENTRIES = 2**21


@dataclass(frozen=True, eq=False)
class Patch:
    """One subdomain's share of a quantity that is not linear: P u = offset + probe @ basis @ coordinates @ terms.

    `basis` has only the rows that the gauge reads. `model` is None unless a random coefficient enters.
    """

    gauge: Gauge
    offset: np.ndarray
    basis: np.ndarray
    coordinates: np.ndarray
    model: RegionModel | None
    columns: slice

    def __call__(self, xi: np.ndarray, terms: np.ndarray) -> np.ndarray:
        step = max(1, WORK_ENTRIES // max(self.gauge.probe.shape))
        return np.concatenate([self._values(xi[i : i + step], terms[i : i + step]) for i in range(0, len(xi), step)])

    def _response(self, terms: np.ndarray) -> np.ndarray:
        """P u as (points, components, samples)."""
        response = self.gauge.probe @ (self.basis @ (self.coordinates @ terms.T)) + self.offset[:, None]
        return response.reshape(len(self.gauge.weights), -1, len(terms))

    def _values(self, xi: np.ndarray, terms: np.ndarray) -> np.ndarray:
        response = self._response(terms)
        if self.model is not None:
            response *= self.model.coefficient(self.gauge.points, xi[:, self.columns])[:, None]
        values = np.sqrt(np.einsum("qkn,qkn->qn", response, response)) if self.gauge.norm else response[:, 0]
        return self.gauge.weights @ values

    def linearised(self, terms: np.ndarray) -> np.ndarray:
        """The gradient (r,) at `terms` (r,), for the mean coefficient."""
        response = self._response(terms[None])[:, :, 0]
        length = np.linalg.norm(response, axis=1, keepdims=True)
        slope = response / np.where(length > 0, length, np.inf) if self.gauge.norm else np.ones_like(response)
        weights = self.gauge.weights
        if self.model is not None:
            weights = weights * self.model.coefficient_moments(self.gauge.points)[0]
        return (self.gauge.probe.T @ (weights[:, None] * slope).ravel()) @ self.basis @ self.coordinates


@dataclass(frozen=True, eq=False)
class Functional:
    """constant + `linear` (r,) . terms + the patches."""

    constant: float
    linear: np.ndarray
    patches: tuple[Patch, ...]

    def __call__(self, xi: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Values (n,) from the inputs (n, inputs) and the terms (n, r) at them."""
        return self.constant + terms @ self.linear + sum(patch(xi, terms) for patch in self.patches)

    def linearised(self, terms: np.ndarray) -> np.ndarray:
        return self.linear + sum(patch.linearised(terms) for patch in self.patches)

    @property
    def carries_coefficient(self) -> bool:
        return any(patch.model is not None for patch in self.patches)

    @property
    def cost(self) -> float:
        """Rough operations on the mesh for one sample; dense products count less, as they run faster."""
        return sum(p.gauge.probe.nnz + p.basis.size / 8 + 10 * len(p.gauge.weights) for p in self.patches)


def make_functional(
    case: Case, definition: Quantity, body: Body, subdomains: Sequence[SubdomainRecord], inputs: Inputs, node: int | None
) -> Functional:
    """Reduce the quantity to the terms. With `node`, a number of the user's, it is the solution there."""
    constant, linear, patches = 0.0, np.zeros(subdomains[0].coordinates.shape[1]), []
    for subdomain, gauge in make_gauges(case, definition, body, node):
        record = subdomains[subdomain]
        region = record.piece.region
        model = None
        if definition.field != "solution":
            mean, std = inputs.regions[region].model.coefficient_moments(gauge.points)
            if std.any():
                model = inputs.regions[region].model
            else:
                gauge = gauge.scaled(mean)
        # Prescribed values enter as constants, so that they are exact in every sample.
        unknowns = body.unknowns(subdomain)[gauge.unknowns]
        offset = gauge.probe @ body.values.ravel()[unknowns]
        basis = np.where(body.fixed.ravel()[unknowns, None], 0.0, record.basis[gauge.unknowns])
        if gauge.norm or model is not None:
            patches.append(Patch(gauge, offset, basis, record.coordinates, model, inputs.columns[region]))
        else:
            constant += gauge.weights @ offset
            linear += (gauge.probe.T @ gauge.weights) @ basis @ record.coordinates
    return Functional(constant, linear, tuple(patches))
