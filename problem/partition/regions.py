"""Which cells belong to which region."""

from collections.abc import Callable, Sequence

import numpy as np

from sepfeti.problem.case.case import Box, MeshSource, Region
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.keys import distinct
from sepfeti.problem.mesh.mesh import Mesh
from sepfeti.problem.text import listing, position


def select_regions(regions: Sequence[Region], mesh: Mesh, size: float, meshed_boxes: bool) -> list[np.ndarray]:
    """The sorted cell numbers of each region. Every cell must be in exactly one.

    With `meshed_boxes`, the mesh already has each region's box as a cell group.
    """
    search = _BoxSearch(mesh)
    owner = np.full(mesh.cell_count, -1, np.int16)
    selections = []
    for index, region in enumerate(regions):
        place = f"region {region.name!r}"
        if region.matrices:
            selections.append(np.arange(0))
            continue
        if meshed_boxes:
            cells = mesh.cell_groups[region.name]
        elif region.box:
            cells = search.cells_in(region.box)
        elif region.groups:
            groups = [mesh.cell_groups[mesh.group_key(name, place, of_cells=True)] for name in region.groups]
            cells = distinct(np.concatenate(groups)) if any(map(len, groups)) else np.arange(0)
        else:
            cells = np.arange(mesh.cell_count)
        if region.where:
            cells = cells[region.where(mesh.centroids[cells], size) != 0]
        if not len(cells):
            raise InputError(f"{place} has no cells: it holds no cell's centroid; {extent_of(mesh)}")
        others = owner[cells]
        if others.max() >= 0:
            both = cells[others == others.max()]
            raise InputError(f"regions {regions[others.max()].name!r} and {region.name!r} share {_cells(mesh, both)}")
        owner[cells] = index
        selections.append(cells)
    if owner.min() < 0:
        unused = [] if meshed_boxes else [name for name, cells in mesh.cell_groups.items() if (owner[cells] < 0).any()]
        hint = f"; groups with such cells: {listing(unused)}" if unused else ""
        raise InputError(f"no region has {_cells(mesh, np.flatnonzero(owner < 0))}{hint}")
    return selections


def rounding_size(bounds: np.ndarray, source: MeshSource, shortest_edge: Callable[[], float]) -> float:
    """The mesh's extent, but no more than a thousand of its shortest edges, so that `==` never spans a cell."""
    regular = source.cells_per_unit if not source.grading else None
    return float(min(np.ptp(bounds, axis=0).max(), 1000 / regular if regular else 1000 * shortest_edge()))


def extent_of(mesh: Mesh) -> str:
    return f"the mesh reaches from {position(mesh.bounds[0])} to {position(mesh.bounds[1])}"


def _cells(mesh: Mesh, cells: np.ndarray) -> str:
    return f"{len(cells):,} of the {mesh.cell_count:,} cells, the first at {position(mesh.centroids[cells[0]])}"


class _BoxSearch:
    """Finds the centroids in boxes by bisection, axis by axis. Tiles share their slabs, so each is sorted once."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.slabs: dict[tuple[tuple[float, float], ...], tuple[np.ndarray, np.ndarray]] = {}

    def cells_in(self, box: Box) -> np.ndarray:
        """A centroid on a side that two boxes share goes to the upper one."""
        intervals = tuple(zip(*box))
        cells = None
        for axis, interval in enumerate(intervals):
            if intervals[:axis] not in self.slabs:
                cells = np.arange(self.mesh.cell_count) if cells is None else cells
                along = self.mesh.centroids[cells, axis]
                order = np.argsort(along)
                self.slabs[intervals[:axis]] = cells[order], along[order]
            slab, along = self.slabs[intervals[:axis]]
            cells = slab[slice(*np.searchsorted(along, interval))]
        return np.sort(np.asarray(cells))
