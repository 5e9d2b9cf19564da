"""Sobol' indices of the solution as a whole, without the array of all regions by all nodes."""

from __future__ import annotations

import numpy as np

from sepfeti.solution.data.body import Body
from sepfeti.solution.statistics import sobol
from sepfeti.solution.statistics.inputs import Inputs
from sepfeti.solution.statistics.moments import TermMoments, quadratic_form
from sepfeti.solution.statistics.statistics import Statistics


def overall_indices(solution: Statistics, by: str) -> sobol.SobolIndices:
    """Shares (names,) of the variance summed over all nodes and components."""
    body = Body([subdomain.piece for subdomain in solution.subdomains])
    gram = np.zeros((solution.rank, solution.rank))  # U'U, with each free unknown once
    for number, (part, rows) in enumerate(zip(solution.subdomains, body.rows)):
        basis = part.basis[((solution.node_subdomains[rows] == number)[:, None] & ~body.fixed[rows]).ravel()]
        gram += part.coordinates.T @ (basis.T @ basis) @ part.coordinates
    inputs, moments = Inputs(solution.regions), TermMoments(solution.regions)
    return sobol.closed_form(inputs, moments, by, lambda covariance: np.maximum(np.vdot(gram, covariance), 0.0))


def total_variance(solution: Statistics, region: int) -> np.ndarray:
    """The variance (nodes, components) that involves one region's inputs."""
    body = Body([subdomain.piece for subdomain in solution.subdomains])
    covariance = np.ones((solution.rank, solution.rank))
    for number, record in enumerate(solution.regions):
        factors = record.factors[1:] if number == region else record.factors
        covariance *= factors.T @ factors
    field = body.join(quadratic_form(part.basis, part.coordinates, covariance) for part in solution.subdomains)
    return np.where(body.fixed, 0.0, field)
