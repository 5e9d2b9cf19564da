"""Statistics of the interface forces, which are FETI's multipliers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sepfeti.solution.data.body import Body
from sepfeti.solution.data.records import SubdomainRecord
from sepfeti.solution.realisations.solves import SAMPLE_NUMBERS, Solves
from sepfeti.solution.statistics.moments import TermMoments

MOST_SAMPLES = 200_000
RESIDUAL_OPERATIONS = 100  # for each unknown, to draw the coefficient and apply the stiffness


@dataclass(frozen=True, eq=False)
class InterfaceForces:
    """The nodal forces (for diffusion: inflows) that the rest of the body exerts on one part.

    nodes: rows of the solution's `points`.
    mean, std: (nodes, components) of the force at each.
    resultant_mean, resultant_std: (components,) of their sum over the nodes.
    samples: the solves behind them, so that a mean's standard error is std / sqrt(samples); None in closed form.
    """

    nodes: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    resultant_mean: np.ndarray
    resultant_std: np.ndarray
    samples: int | None = None


def separated_forces(
    body: Body, subdomains: Sequence[SubdomainRecord], moments: TermMoments, inside: Sequence[int]
) -> InterfaceForces:
    """The forces on the union of the subdomains `inside`, from the stored multipliers."""
    nodes, forces = _joined(body, subdomains, {s: subdomains[s].forces for s in inside})

    def std(terms: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(((terms @ moments.covariance) * terms).sum(axis=-1), 0.0))

    resultant = forces.sum(axis=0)
    return InterfaceForces(nodes, forces @ moments.mean, std(forces), resultant @ moments.mean, std(resultant))


def solved_forces(model: Solves, inside: Sequence[int]) -> InterfaceForces:
    """The same from the residuals of new solves."""
    records = {s: model.subdomains[s] for s in inside}
    unknowns = sum(record.piece.fixed.size for record in records.values())
    border = sum(len(record.boundary) for record in records.values())
    model = model.for_outputs(unknowns)
    count = model.affordable(min(MOST_SAMPLES, SAMPLE_NUMBERS // max(border, 1)), RESIDUAL_OPERATIONS * unknowns)
    batches: dict[int, list[np.ndarray]] = {s: [] for s in inside}
    for xi in model.inputs.draw(count, 0):
        terms = model.drawn_terms(xi)
        for s in inside:
            batches[s].append(model.interface_residuals(s, xi, terms))
    nodes, forces = _joined(model.body, model.subdomains, {s: np.hstack(own) for s, own in batches.items()})
    moments = [(own.mean(axis=-1), own.std(axis=-1, ddof=1)) for own in (forces, forces.sum(axis=0))]
    return InterfaceForces(nodes, *moments[0], *moments[1], count)


def _joined(
    body: Body, subdomains: Sequence[SubdomainRecord], inside: dict[int, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes where some subdomains meet the rest, and the sum (nodes, components, r) of their forces (b, r) there.

    Those that they exert on each other cancel.
    """
    own, other = np.zeros((2, body.size), dtype=bool)
    for subdomain, rows in enumerate(body.rows):
        (own if subdomain in inside else other)[rows] = True
    nodes = np.flatnonzero(own & other)
    forces = np.zeros((len(nodes), body.components, next(iter(inside.values())).shape[1]))
    for subdomain, given in inside.items():
        local, component = np.divmod(subdomains[subdomain].boundary.astype(int), body.components)
        rows = body.rows[subdomain][local]
        outer = other[rows]
        forces[np.searchsorted(nodes, rows[outer]), component[outer]] += given[outer]
    return nodes, forces
