"""From a case to its subdomains: mesh, regions, parts, supports and loaded facets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sepfeti.problem.case import limits
from sepfeti.problem.case.binding import bound, with_data
from sepfeti.problem.case.case import Case, MeshSource
from sepfeti.problem.case.expression import ROUNDING
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.boxes import mesh_boxes
from sepfeti.problem.mesh.data import MeshData
from sepfeti.problem.mesh.keys import distinct
from sepfeti.problem.mesh.mesh import Mesh, shortest_edges
from sepfeti.problem.mesh.order import fit_faces, lower_order, raise_order, refuse_mixed_orders
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.mesh.reference import REFERENCE_CELLS
from sepfeti.problem.partition.conditions import Conditions, case_notes, check_points, component_count
from sepfeti.problem.partition.groups import NamedGroups
from sepfeti.problem.partition.joints.joints import Joints
from sepfeti.problem.partition.joints.links import BodyLinks
from sepfeti.problem.partition.parts import cut
from sepfeti.problem.partition.planes import embodied
from sepfeti.problem.partition.regions import rounding_size, select_regions


class Partition:
    """The mesh of a case, divided into subdomains in the order of their regions.

    `regions` holds each subdomain's region number and `sizes` its number of unknowns, fixed ones included.
    `size` is the mesh size that expressions take. `case` is complete with what the mesh file had to say.
    `areas` is for `Piece.areas`, and is left to whoever integrates.
    """

    def __init__(self, case: Case, mesh: Mesh, source: MeshSource) -> None:
        self.components = component_count(case, mesh.dim)
        self.size = _rounding_size(mesh, source)
        mesh, written = _with_order(mesh, source)
        self.mesh, self.written = mesh, written
        self.notes = [*mesh.notes, *case_notes(case, mesh.dim)]
        alone = not any(region.matrices for region in case.regions)  # Matrices may have points and supports too.
        if alone:
            check_points(case, mesh)

        regions = bound(case.regions, MeshData.of(mesh)) if mesh.arrays else case.regions
        self._region_cells = select_regions(regions, mesh, self.size, meshed_boxes=source.file is None)
        self.case = case = with_data(case, MeshData.of(mesh, self._cell_regions()) if mesh.arrays else None)
        self.joints = joints = Joints(case, mesh, self._cell_regions(), self.notes, conforming=source.file is None)
        if joints.keys.size:
            self.mesh = mesh = replace(mesh, bonded=joints.keys)
        self._conditions = conditions = Conditions(case, mesh, self._cell_regions(), self.size, written, self.notes)
        self.boundary_nodes = [selection.nodes for selection in conditions.selections]
        self._links = BodyLinks(joints.links(conditions.taken), self.components)
        self.areas: dict[int, float] = {}
        self._groups = NamedGroups(case, mesh, self.size, written)

        parts = [self._cut(region.name, region.parts, c) for region, c in zip(case.regions, self._region_cells)]
        self._cells = [cells for region in parts for cells in region]
        self.regions = tuple(index for index, region in enumerate(parts) for _ in region)
        self._scratch = np.empty(len(mesh.points), np.intp)
        meshed = [self._nodes_of(cells) for cells in self._cells]
        self._nodes = [self._links.reached(nodes) for nodes in meshed]
        self.sizes = tuple(len(nodes) * self.components for nodes in self._nodes)
        self._shared = np.bincount(np.concatenate(self._nodes)) > 1
        owner = np.empty(mesh.cell_count, np.int16)
        for subdomain, cells in enumerate(self._cells):
            owner[cells] = subdomain
        self.case = conditions.deal(owner, meshed, self._nodes, self.regions)

        if not alone:
            return
        joined = [*mesh.cells.values(), self._links.pairs]
        if source.file is None and not any(region.where for region in case.regions):
            # A whole box is connected, which spares the search through its cells.
            nodes = iter(self._nodes)
            joined = [np.concatenate([next(nodes) for _ in region])[None] for region in parts]
        conditions.require_support(self._region_cells, joined)

    def piece(self, subdomain: int) -> Piece:
        """What one subdomain owns."""
        return self._piece([subdomain], self._cells[subdomain], self._nodes[subdomain])

    def region_piece(self, region: int) -> Piece:
        """A whole region as one piece, with the index of its first subdomain."""
        subdomains = range(self.regions.index(region), self.regions.index(region) + self.regions.count(region))
        if len(subdomains) == 1:
            return self.piece(subdomains[0])
        cells = self._region_cells[region]
        return self._piece(subdomains, cells, self._links.reached(self._nodes_of(cells)))

    def _cell_regions(self) -> np.ndarray:
        regions = np.empty(self.mesh.cell_count, np.int16)
        for region, cells in enumerate(self._region_cells):
            regions[cells] = region
        return regions

    def _cut(self, name: str, parts: int, cells: np.ndarray) -> list[np.ndarray]:
        if not len(cells):
            return []
        if parts > len(cells):
            self.notes.append(f"region {name!r} has only {len(cells)} cells, so it has that many parts, not {parts}")
            parts = len(cells)
        if parts == 1:
            return [cells]
        bonded = self.joints.cells[:, np.isin(self.joints.cells, cells).all(axis=0)]
        labels = cut(self.mesh.blocks_of(cells), parts, np.searchsorted(cells, bonded))
        return np.split(cells[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])

    def _nodes_of(self, cells: np.ndarray) -> np.ndarray:
        blocks = [block.ravel() for block in self.mesh.blocks_of(cells).values()]
        return distinct(np.concatenate(blocks) if len(blocks) > 1 else blocks[0])

    def _piece(self, subdomains: Sequence[int], cells: np.ndarray, nodes: np.ndarray) -> Piece:
        local = self._scratch
        local[nodes] = np.arange(len(nodes))
        region = self.regions[subdomains[0]]
        whole = self._region_cells[region]
        piece = Piece(
            index=subdomains[0],
            region=region,
            nodes=nodes,
            node_ids=self.mesh.node_ids[nodes],
            points=self.mesh.points.take(nodes, axis=0),
            cells={kind: local.take(block) for kind, block in self.mesh.blocks_of(cells).items()},
            shared=self._shared[nodes],
            size=self.size,
            areas=self.areas,
            links=self._links.among(nodes),
            bonded=self.joints.keys_of(cells),
            groups=self._groups.nodes(nodes),
            members=self._groups.members(cells, nodes),
            ranks=None if len(cells) == len(whole) else np.searchsorted(whole, cells),
            **self._conditions.applied(subdomains, nodes, local)._asdict(),
        )
        return embodied(piece, self.case)


def split(case: Case) -> Partition:
    """Build or read the mesh of a case and divide it. Whatever does not fit the mesh is refused here."""
    if case.mesh is None:
        raise InputError("a case whose regions are given as matrices has no mesh")
    if case.mesh.file is None:
        return Partition(case, mesh_boxes([own for own in case.regions if not own.matrices], case.mesh), case.mesh)
    from sepfeti.problem.partition.from_file import read_for

    return Partition(*read_for(case, case.mesh), case.mesh)


def _with_order(mesh: Mesh, source: MeshSource) -> tuple[Mesh, int]:
    """The mesh at the order asked for, and how many of its nodes have the position that the user meant."""
    linear = [REFERENCE_CELLS[kind].linear == kind for kind in mesh.cells]
    raising = source.order == 2 and all(linear)
    nodes = len(mesh.points) * (2**mesh.dim if raising else 1)
    if source.file and (nodes > limits.NODES or mesh.cell_count > limits.CELLS):
        raise InputError(
            f"{source.file}: {mesh.cell_count:,} cells with about {nodes:,} nodes are above the limits of "
            f"{limits.CELLS:,} cells and {limits.NODES:,} nodes"
        )
    if raising:
        raised = raise_order(mesh)
        return raised, len((mesh if source.file else raised).points)
    if source.order == 1 and not all(linear):
        mesh = lower_order(mesh)
    elif any(linear) and not all(linear):
        if source.order == 2:
            raise InputError(f"{source.file}: has cells of both orders, so 'order' can only be 1 or be left out")
        refuse_mixed_orders(mesh, str(source.file))
    return fit_faces(mesh, str(source.file)), len(mesh.points)


def _rounding_size(mesh: Mesh, source: MeshSource) -> float:
    """It is larger if the digits of the mesh file call for that."""
    size = rounding_size(mesh.bounds, source, lambda: shortest_edges(mesh.cells, mesh.points).min(initial=np.inf))
    return max(size, mesh.rounding / ROUNDING)
