"""The solver's own objects on four squares, beside dense matrices at the points of a quadrature over the inputs."""

import itertools
from functools import cache
from types import SimpleNamespace

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy import linalg, special
from support import strip

from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated.growth import Growth
from sepfeti.interface.processes import Processes
from sepfeti.interface.roles import FactorsRole, SpatialRole
from sepfeti.interface.team import Team
from sepfeti.launch.run.distribution import distribute
from sepfeti.launch.run.methods.partitioned import Partitioned
from sepfeti.launch.run.methods.separated import SeparatedRun
from sepfeti.launch.run.owner import Owner, Subdomain
from sepfeti.problem.partition.partition import split

CELLS = 4
# The third square's coefficient is fixed, so with this source every square has one input.
SOURCES = [1, 1, {"kind": "affine", "distribution": "uniform", "mean": 1, "modes": ["2"]}, 1]


def polynomial(region, degree, x):
    """The orthonormal polynomial in a region's input."""
    if region == 0:
        return special.eval_hermitenorm(degree, x) / np.sqrt(special.factorial(degree))
    return special.eval_legendre(degree, x) * np.sqrt(2 * degree + 1)


class Quadrature:
    """`matrices` (q, n, n) and `loads` (q, n) at the inputs `xi` (q, 4). Exact for factors up to degree 3."""

    def __init__(self):
        mesh = split(strip.case(CELLS)).mesh
        self.assembly = assembly = strip.Assembly(SimpleNamespace(points=mesh.points, cells=mesh.cells))
        rules = [hermite_e.hermegauss(10), *[legendre.leggauss(4)] * 3]
        self.xi = np.array(list(itertools.product(*(x for x, _ in rules))))
        self.weights = np.prod(list(itertools.product(*(w / w.sum() for _, w in rules))), axis=1)
        self.matrices, self.loads = self.at(self.xi)
        self.free, self.lift = ~assembly.fixed, np.where(assembly.fixed, 1 + mesh.points[:, 1], 0)
        self.mean_matrix = np.tensordot(self.weights, self.matrices, 1)

    def at(self, xi, squares=range(4)):
        assembly, matrices, loads = self.assembly, 0, 0
        for square in squares:
            values, which = np.unique(xi[:, square], return_inverse=True)
            matrices = matrices + np.array([assembly.stiffness(square, [value] * 3) for value in values])[which]
            loads = loads + (1 + 2 * xi[:, 2:3] * (square == 2)) * assembly.loads[square]
        return matrices, loads

    def solve(self, core=None, xi=None):
        """The Galerkin solutions (q, n) in the local bases of a `core`, or else on the whole mesh."""
        matrices, loads = (self.matrices, self.loads) if xi is None else self.at(xi)
        lift, span = (self.lift, np.eye(len(self.lift))[:, self.free]) if core is None else (core.lift(), core.span())
        forces = (loads - matrices @ lift) @ span
        return lift + np.linalg.solve(span.T @ matrices @ span, forces[..., None])[..., 0] @ span.T

    def strain(self, fields):
        """E[u' K u] / 2."""
        return self.weights @ np.einsum("qi,qij,qj->q", fields, self.matrices, fields) / 2

    def energy(self, fields):
        return self.strain(fields) - self.weights @ np.sum(fields * self.loads, axis=1)

    def statistics(self, fields):
        mean = self.weights @ fields
        return mean, np.sqrt(self.weights @ (fields - mean) ** 2)


quadrature = cache(Quadrature)


def inputs(batch):
    """A batch's draws of the inputs, with a column for each subdomain."""
    return np.hstack([draws.xi for draws in batch.draws.fetch()])


class Core:
    """The coordinator's objects, with local bases that span the mean solution. All subdomains are in this process."""

    def __init__(self, coefficients=strip.COEFFICIENTS, parts=1, **solver):
        # So tight a tolerance keeps the lognormal's expansion exact.
        case = strip.case(CELLS, "1 + y", coefficients, parts, SOURCES, tolerance=1e-12, degree=2, **solver)
        processes = Processes()
        layout = distribute(case, Team(processes, lambda index: Owner(case, index, processes), lambda error: error))
        self.layout, self.partitioned = layout, Partitioned(case.solver, layout, None, 0.0)
        self.bases, self.sweeps = (
            self.partitioned.bases,
            SeparatedRun(case.solver, layout, self.partitioned, None).sweeps,
        )
        self.bases.start(1e-12)
        self.regions = Regions(layout.region_of, [len(model.families) for model in layout.models])
        self.growth = Growth(self.regions, self.sweeps, 0)
        recorders = layout.subdomains.ask(Subdomain.recorder)
        self.nodes = [own.piece.nodes for own in recorders]
        self.boundaries = [own.piece.nodes[own.boundary] for own in recorders]
        self.dense = quadrature()

    def sweep(self, rank=4, aim=2e-2, sweeps=1):
        """Refine the bases for an `aim`, grow to a `rank`, and alternate a little."""
        list(self.bases.refine(aim))
        self.sweeps.deterministic_update()
        self.growth.add_terms(rank, np.ones(4))
        for _ in range(sweeps):
            self.sweeps.stochastic_update(self.sweeps.deterministic_update())
        return self

    def joined(self, shares):
        """Rows for the whole mesh from each subdomain's, which must agree where they overlap."""
        copies, stacked = np.concatenate(self.nodes), np.concatenate(shares)
        whole = stacked[np.unique(copies, return_index=True)[1]]
        assert np.allclose(whole[copies], stacked, rtol=0, atol=1e-9 * np.abs(stacked).max())
        return whole

    def vectors(self):
        return [own.basis for own in self.sweeps.spatial.ask(SpatialRole.stored)]

    def on_mesh(self, coordinates):
        return self.joined([vectors @ own for vectors, own in zip(self.vectors(), coordinates)])

    def lift(self):
        return self.joined([vectors[:, 0] for vectors in self.vectors()])

    def span(self):
        """The continuous fields in the local bases that vanish on the supports, (n, m)."""
        torn = linalg.block_diag(*(vectors[:, 1:] for vectors in self.vectors()))
        _, first, node = np.unique(np.concatenate(self.nodes), return_index=True, return_inverse=True)
        return torn[first] @ linalg.null_space(torn - torn[first][node], 1e-10)

    def spatial(self):
        """U, (n, r)."""
        return self.on_mesh([own.coordinates for own in self.sweeps.spatial.ask(SpatialRole.stored)])

    def coefficients(self):
        return [own for _, own in self.sweeps.factors.ask(FactorsRole.stored)]

    def factors(self, coefficients=None, xi=None):
        """Each region's factors at the quadrature's inputs, (4, q, r)."""
        xi = self.dense.xi if xi is None else xi
        return np.array(
            [
                polynomial(g, np.arange(len(own)), xi[:, g, None]) @ own
                for g, own in enumerate(coefficients or self.coefficients())
            ]
        )

    def fields(self, coefficients=None):
        """The separated solution at the quadrature's inputs, (q, n)."""
        return self.factors(coefficients).prod(axis=0) @ self.spatial().T

    def stochastic_system(self, region, polynomials):
        """The energy's Hessian (P, r, P, r) and downward slope (P, r) in one region's chaos coefficients."""
        dense, spatial = self.dense, self.spatial()
        others = np.delete(self.factors(), region, axis=0).prod(axis=0)
        shapes = polynomial(region, np.arange(polynomials), dense.xi[:, region, None])[:, :, None] * others[:, None]
        blocks = dense.weights[:, None, None] * (spatial.T @ dense.matrices @ spatial)
        residuals = dense.loads - np.einsum("qij,qj->qi", dense.matrices, self.fields())
        slope = np.einsum("q,qpk,qk->pk", dense.weights, shapes, residuals @ spatial)
        return np.einsum("qpk,qkl,qsl->pksl", shapes, blocks, shapes), slope
