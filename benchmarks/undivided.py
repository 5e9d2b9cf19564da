"""The problem that the peers solve: the same mesh and truncated fields as sepfeti's, in one piece."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from benchmarks.reference import CASES
from sepfeti.problem.case.case import Case
from sepfeti.problem.case.casefile import read_case
from sepfeti.problem.partition.partition import split
from sepfeti.subdomain.fem.discretise import discretise
from sepfeti.subdomain.fem.modelling import model_region
from sepfeti.subdomain.fem.stiffness import Cluster, MeshStiffness
from sepfeti.subdomain.random.terms import Terms

MOST_PRODUCT_ENTRIES = 10**8  # Beyond this, cells that are all alike are assembled from one cell's matrices.


@dataclass(frozen=True)
class AlikeCells:
    """Stands for the matrix from a coefficient to K's data, where all cells have the matrices `unit` (q, K K)."""

    scatter: sparse.csr_matrix  # from the cells' entries to K's
    unit: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "AlikeCells":
        return AlikeCells(self.scatter[rows], self.unit)

    def __matmul__(self, coefficient: np.ndarray) -> np.ndarray:
        return self.scatter @ (coefficient.reshape(-1, len(self.unit)) @ self.unit).ravel()


@dataclass(frozen=True)
class Region:
    """One region's share of the stiffness."""

    stiffness: MeshStiffness
    terms: Terms
    inputs: slice  # among all inputs
    dofs: np.ndarray  # of its unknowns among all the body's
    numbers: np.ndarray  # of its unknowns among the body's free ones; -1 where fixed
    spread: sparse.csr_matrix  # from the body's free unknowns to its own

    def gather(self, vectors: np.ndarray) -> np.ndarray:
        """`spread @ vectors`, but faster."""
        own = vectors.take(self.numbers, axis=0)
        own[self.numbers < 0] = 0
        return own


class Undivided:
    """K(xi) u = load - lifting coefficient(xi) on the free unknowns. Loads must be deterministic."""

    def __init__(self, case: Case) -> None:
        partition = split(case)
        self.points, self.components = partition.mesh.points, partition.components
        pieces = [partition.region_piece(region) for region in range(len(case.regions))]
        problems = [
            (model := model_region(case, piece.region, piece), discretise(case, piece, model)) for piece in pieces
        ]
        fixed = np.zeros(len(self.points) * self.components, dtype=bool)
        self.prescribed = np.zeros(len(fixed))
        for model, problem in problems:
            if len(model.load_terms) or problem.stiffness.constant.nnz:
                raise ValueError("the peers take no random loads or convection")
            fixed[problem.dofs], self.prescribed[problem.dofs] = problem.fixed, problem.values
        self.free = np.flatnonzero(~fixed)
        self.coordinates = self.points[self.free // self.components]
        numbers = np.where(fixed, -1, np.cumsum(~fixed) - 1)
        identity = sparse.identity(len(fixed), format="csr")[:, self.free]
        self.regions: list[Region] = []
        self.families: tuple[str, ...] = ()
        for model, problem in problems:
            inputs = slice(len(self.families), len(self.families) + len(model.families))
            self.families += model.families
            dofs = problem.dofs
            self.regions.append(
                Region(problem.stiffness, model.stiffness_terms, inputs, dofs, numbers[dofs], identity[dofs])
            )
        self.load = sum(region.spread.T @ problem.load for region, (_, problem) in zip(self.regions, problems))
        self.mean = sparse.csr_matrix(sum(r.spread.T @ r.stiffness.mean @ r.spread for r in self.regions))
        self.mean.sum_duplicates()

    @classmethod
    def named(cls, name: str, cells: int | None = None, overrides: Sequence[str] = ()) -> "Undivided":
        """One of the cases in this folder, on its own mesh or with `cells` a unit."""
        return cls(read_case(CASES / f"{name}.toml", [*overrides, *[f"mesh.cells_per_unit={cells}"] * bool(cells)]))

    @property
    def clusters(self) -> list[tuple[Region, Cluster]]:
        return [(region, cluster) for region in self.regions for cluster in region.stiffness.clusters]

    def coefficient(self, xi: np.ndarray) -> np.ndarray:
        """The coefficient at every quadrature point, for one input (d,)."""
        return np.concatenate([cluster.coefficient.evaluate(xi[None, r.inputs])[:, 0] for r, cluster in self.clusters])

    def forces(self, xi: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Column i is the exact K(xi[i]) vectors[:, i], by sepfeti's own kernel."""
        total = np.zeros(vectors.shape)
        for region in self.regions:
            own, free = region.stiffness.apply(xi[:, region.inputs], region.gather(vectors)), region.numbers >= 0
            total[region.numbers[free]] += own if free.all() else own[free]
        return total

    def project(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """left' K_j right for all regions' terms, (J, a, b), by sepfeti's own kernel."""
        return np.concatenate([r.stiffness.project(r.gather(left), r.gather(right)) for r in self.regions])

    @cached_property
    def assembly(self) -> tuple[sparse.csr_matrix, sparse.csr_matrix | AlikeCells]:
        """K's pattern, and the matrix whose product with `coefficient(xi)` is K's data."""
        size, first, parts, alike = len(self.free), 0, [], self._alike_cell()
        for region, cluster in self.clusters:
            numbers = region.numbers[cluster.unknowns].astype(np.int64)
            rows, columns = numbers[:, None, :, None], numbers[:, None, None, :]
            if alike is None:
                unit = cluster.strain.transpose(0, 1, 3, 2) @ cluster.strain
                points = first + np.arange(unit.shape[0] * unit.shape[1]).reshape(*unit.shape[:2], 1, 1)
            else:
                unit = np.ones((len(numbers), 1, *alike.shape[1:]))
                points = first + np.arange(unit.size).reshape(unit.shape)
            kept = (np.abs(unit) > 1e-14 * np.abs(unit).max()) & (rows >= 0) & (columns >= 0)
            parts.append([array[kept] for array in np.broadcast_arrays(unit, rows * size + columns, points)])
            first += points.size
        values, keys, points = map(np.concatenate, zip(*parts))
        keys, entries = np.unique(keys, return_inverse=True)
        product = sparse.csr_matrix((values, (entries, points)), shape=(len(keys), first))
        pattern = sparse.csr_matrix((product @ np.ones(first), np.divmod(keys, size)), shape=(size, size))
        return pattern, product if alike is None else AlikeCells(product, alike.reshape(len(alike), -1))

    def _alike_cell(self) -> np.ndarray | None:
        """The matrices (q, K, K) of every cell's points, if they are the same and the plain product is too large."""
        strains = [cluster.strain for _, cluster in self.clusters]
        one = strains[0][0]
        if sum(map(len, strains)) * len(one) * one.shape[-1] ** 2 <= MOST_PRODUCT_ENTRIES:
            return None
        same = all(own.shape[1:] == one.shape and np.abs(own - one).max() < 1e-10 * one.max() for own in strains)
        return one.transpose(0, 2, 1) @ one if same else None

    @cached_property
    def lifting(self) -> sparse.csr_matrix:
        """The matrix whose product with `coefficient(xi)` is the forces that the prescribed values cause."""
        blocks = []
        for region, cluster in self.clusters:
            values = self.prescribed[region.dofs[cluster.unknowns]]
            forces = np.einsum("cqsk,cqs->cqk", cluster.strain, np.einsum("cqsk,ck->cqs", cluster.strain, values))
            rows = np.broadcast_to(region.numbers[cluster.unknowns][:, None], forces.shape).reshape(-1, forces.shape[2])
            forces = forces.reshape(rows.shape)
            kept = (rows >= 0) & (forces != 0)
            entries = forces[kept], (np.nonzero(kept)[0], rows[kept])
            blocks.append(sparse.csr_matrix(entries, shape=(len(rows), len(self.free))))
        return sparse.vstack(blocks).T.tocsr()

    def field(self, values: np.ndarray) -> np.ndarray:
        """From the free unknowns to (nodes, components), with zero at the fixed ones."""
        whole = np.zeros(len(self.points) * self.components)
        whole[self.free] = values
        return whole.reshape(-1, self.components)
