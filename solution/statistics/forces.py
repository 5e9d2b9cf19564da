"""Statistics of the interface forces, which are FETI's multipliers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sepfeti.solution.data.body import Body
from sepfeti.solution.data.records import SubdomainRecord
from sepfeti.solution.statistics.moments import TermMoments


@dataclass(frozen=True, eq=False)
class InterfaceForces:
    """The nodal forces (for diffusion: inflows) that the rest of the body exerts on one part.

    nodes: rows of the solution's `points`.
    mean, std: (nodes, components) of the force at each.
    resultant_mean, resultant_std: (components,) of their sum over the nodes.
    """

    nodes: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    resultant_mean: np.ndarray
    resultant_std: np.ndarray


def interface_forces(
    body: Body, subdomains: Sequence[SubdomainRecord], moments: TermMoments, inside: Sequence[int]
) -> InterfaceForces:
    """The forces on the union of the subdomains `inside`; those that they exert on each other cancel."""
    own, other = np.zeros((2, body.size), dtype=bool)
    for subdomain, rows in enumerate(body.rows):
        (own if subdomain in inside else other)[rows] = True
    nodes = np.flatnonzero(own & other)
    forces = np.zeros((len(nodes), body.components, len(moments.mean)))
    for subdomain in inside:
        record = subdomains[subdomain]
        local, component = np.divmod(record.boundary.astype(int), body.components)
        rows = body.rows[subdomain][local]
        outer = other[rows]
        forces[np.searchsorted(nodes, rows[outer]), component[outer]] += record.forces[outer]

    def std(terms: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(((terms @ moments.covariance) * terms).sum(axis=-1), 0.0))

    resultant = forces.sum(axis=0)
    return InterfaceForces(nodes, forces @ moments.mean, std(forces), resultant @ moments.mean, std(resultant))
