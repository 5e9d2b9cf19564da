"""A case on its own mesh and on coarser ones, whose coefficients are averages of the finest's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import sepfeti
from benchmarks import direct
from benchmarks.covariance import is_whole
from benchmarks.monte_carlo.noise import Circulant, Modes
from benchmarks.undivided import Undivided

BATCH_ENTRIES = 2**16  # of the stiffness matrices of one batch, so that they stay in the cache


@dataclass(frozen=True, eq=False)
class Coefficient:
    """offset + slope exp(g) where it is lognormal; elsewhere offset + g, with a slope of 1. Arrays are (q, 1)."""

    offset: np.ndarray
    slope: np.ndarray
    lognormal: np.ndarray
    noise: Modes | Circulant

    def __call__(self, g: np.ndarray) -> np.ndarray:
        """(q, count)"""
        values = np.exp(g) if self.lognormal.all() else np.exp(g, out=g.copy(), where=self.lognormal)
        values *= self.slope
        values += self.offset
        return values

    def averaged(self, averaging: sparse.csr_matrix, places: np.ndarray) -> "Coefficient":
        """The logarithm is averaged, since in the plane the geometric mean is the effective coefficient."""
        slope, lognormal = np.exp(averaging @ np.log(self.slope)), averaging @ self.lognormal > 0.5
        return Coefficient(averaging @ self.offset, slope, lognormal, self.noise.averaged(averaging, places))


class Level:
    """One mesh. Its solutions are given at the probes: some unknowns of the finest mesh."""

    def __init__(
        self,
        table: dict[str, Any],
        body: Undivided,
        coefficient: Coefficient,
        to_probes: sparse.csr_matrix,
        averaging: sparse.csr_matrix | None = None,
    ) -> None:
        self.table, self.body, self.coefficient, self.to_probes = table, body, coefficient, to_probes
        self.averaging = averaging  # from the next finer level's g
        self.cells = table["mesh"]["cells_per_unit"]
        self.batch = 2 * max(1, BATCH_ENTRIES // (2 * body.assembly[0].nnz))  # even, as whole fields come in twos
        self.sensor = to_probes[:, body.free]
        self._fixed_part = to_probes @ body.prescribed

    @cached_property
    def solver(self) -> direct.Direct:
        """Banded, until it is set to a faster one."""
        return direct.Banded(self.body)

    def solve(self, g: np.ndarray) -> np.ndarray:
        """The free unknowns (n, count) for g (q, count)."""
        values = self.coefficient(g)
        return direct.solve_each(self.solver, values, self.body.load[:, None] - self.body.lifting @ values)

    def probe(self, free: np.ndarray) -> np.ndarray:
        """From (n, count) to (count, probes)."""
        return (self.sensor @ free).T + self._fixed_part

    def sample(self, count: int, rng: np.random.Generator, model: Callable[[np.ndarray], Any]) -> np.ndarray:
        """The model's results (..., count, probes) at independent draws of g."""
        sizes = np.diff([*range(0, count, self.batch), count])
        return np.concatenate([model(self.coefficient.noise.draw(size, rng)) for size in sizes], axis=-2)


def finest_level(table: dict[str, Any], most_nodes: int | None = None) -> tuple[Level, np.ndarray]:
    """The case's own mesh, and the nodes whose unknowns are the probes: all, or a random choice."""
    body = _body(table)
    nodes = np.sort(np.random.default_rng(0).permutation(len(body.points))[:most_nodes])
    probes = (nodes[:, None] * body.components + np.arange(body.components)).ravel()
    fields = [(region, cluster.coefficient) for region, cluster in body.clusters]
    offset = np.concatenate([field.offset for _, field in fields])[:, None]
    lognormal = np.concatenate([np.full(len(field.offset), field.amplitude is not None) for _, field in fields])[
        :, None
    ]
    slope = np.where(lognormal, body.coefficient(np.zeros(len(body.families)))[:, None] - offset, 1)
    by_region = [[cluster.coefficient.modes for cluster in region.stiffness.clusters] for region in body.regions]
    modes = sparse.block_diag([sparse.csr_matrix(np.vstack(parts)) for parts in by_region], format="csr")
    noise: Modes | Circulant = Modes(modes, body.families)
    if whole := [region["coefficient"] for region in table["region"] if is_whole(region["coefficient"])]:
        if len(body.regions) > 1 or not lognormal.all() or np.ptp(modes.data) > 1e-12:
            raise ValueError("the peers take a whole field only on a single box, lognormal and with one log_std")
        cells = table["mesh"]["cells_per_unit"]
        noise = Circulant.of(whole[0], modes.data[0], 1 / cells, _places(body, body, cells))
    to_probes = sparse.identity(len(body.prescribed), format="csr")[probes]
    return Level(table, body, Coefficient(offset, slope, lognormal, noise), to_probes), nodes


def coarser_levels(level: Level) -> Iterator[Level]:
    """Halve the cells a unit for as long as the boxes and the boundaries fit the grid."""
    while True:
        cells = level.cells / 2
        regions = [region | {"coefficient": 1} for region in level.table["region"]]
        table = level.table | {"mesh": level.table["mesh"] | {"cells_per_unit": cells}, "region": regions}
        try:
            body = _body(table)
        except sepfeti.InputError:
            return
        if not len(body.free):
            return
        places = _places(body, body, cells)
        parents = KDTree(places.T).query(_places(level.body, body, cells).T)[1]
        averaging = sparse.csr_matrix((np.full(len(parents), 0.25), (parents, np.arange(len(parents)))))
        to_probes = level.to_probes @ _interpolation(body, level.body, level.cells)
        yield (level := Level(table, body, level.coefficient.averaged(averaging, places), to_probes, averaging))


def _body(table: dict[str, Any]) -> Undivided:
    """Here a whole field is one random variable, which has its median and its spread."""

    def plain(value: Any) -> Any:
        return (
            {key: value[key] for key in value.keys() - {"covariance", "length", "angle"}} if is_whole(value) else value
        )

    regions = [region | {"coefficient": plain(region["coefficient"])} for region in table["region"]]
    # The quantities are not needed, nor an accurate expansion of the fields.
    tables = table | {"region": regions, "quantity": [], "solver": {"tolerance": 0.5}}
    return Undivided(sepfeti.make_case(tables))


def _places(body: Undivided, grid: Undivided, cells: float) -> np.ndarray:
    """The (half, i, j) of the grid's triangle that holds each of the body's triangles, (3, q)."""
    corners = [region.dofs[cluster.unknowns[:, :: body.components]] for region, cluster in body.clusters]
    if body.points.shape[1] != 2 or any(nodes.shape[1] != 3 for nodes in corners):
        raise ValueError("whole fields and coarser levels need a box mesh of linear triangles")
    centroids = body.points[np.concatenate(corners) // body.components].mean(axis=1)
    squares, within = np.divmod((centroids - grid.points.min(axis=0)) * cells, 1)
    return np.vstack([within[:, 1] > within[:, 0], squares.T]).astype(int)


def _interpolation(coarse: Undivided, fine: Undivided, cells: float) -> sparse.csr_matrix:
    """Each fine node lies half way between two coarse ones, which may be the same."""
    steps = np.rint((fine.points - fine.points.min(axis=0)) * cells) % 2 / cells
    ends = KDTree(coarse.points).query(np.stack([fine.points - steps, fine.points + steps], axis=1))[1]
    nodal = sparse.csr_matrix((np.full(ends.size, 0.5), (np.arange(ends.size) // 2, ends.ravel())))
    return sparse.kron(nodal, sparse.identity(fine.components), format="csr")
