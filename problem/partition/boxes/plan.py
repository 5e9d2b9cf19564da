"""The parts of a case of boxes as ranges on its grid, and each one's piece."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sepfeti.problem.case.case import Case, MeshSource
from sepfeti.problem.mesh.lattice import Lattice, window
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.boxes.cuts import cut_box
from sepfeti.problem.partition.conditions import Applied, component_count
from sepfeti.problem.partition.planes import embodied
from sepfeti.problem.partition.reactions import linear_reactions
from sepfeti.problem.partition.regions import rounding_size


class Trimming(NamedTuple):
    """What a part cannot tell by itself: the conditions on some of its `nodes`, and the named groups that it is in."""

    nodes: np.ndarray | None = None  # the whole mesh's numbers
    applied: Applied | None = None
    groups: tuple[str, ...] = ()


class BoxPlan:
    """`ranges` (subdomains, 2, dim) holds each one's first square and end, and `regions` its region number."""

    def __init__(self, case: Case, source: MeshSource, lattice: Lattice) -> None:
        self.lattice, self.components = lattice, component_count(case, lattice.dim)
        self.size = rounding_size(lattice.bounds, source, lattice.shortest_edge)
        parts, cut = [region.parts for region in case.regions], cache(cut_box)
        self.regions = np.repeat(np.arange(len(parts)), parts)
        shapes = map(tuple, np.ptp(lattice.lines, axis=1).tolist())
        self.ranges = np.concatenate(list(map(cut, shapes, parts))) + lattice.lines[self.regions, :1]

    @property
    def sizes(self) -> np.ndarray:
        """Each subdomain's number of unknowns, fixed ones included."""
        return (self.lattice.order * np.ptp(self.ranges, axis=1) + 1).prod(axis=1) * self.components

    def piece(self, case: Case, subdomain: int, trimming: Trimming) -> Piece:
        """What one subdomain owns."""
        lattice, (low, high), region = self.lattice, self.ranges[subdomain], int(self.regions[subdomain])
        nodes, points, cells, order = lattice.mesh_window(low, high)
        others = lattice.regions_at(window(low - 1, high + 1)) >= 0
        others[(slice(1, -1),) * lattice.dim] = False
        shared = lattice.nodes_of(others)[(slice(lattice.order, -lattice.order),) * lattice.dim]
        piece = Piece(
            index=subdomain,
            region=region,
            nodes=nodes,
            node_ids=nodes + 1,
            points=points,
            cells={lattice.kind: cells},
            shared=shared.ravel()[order],
            size=self.size,
            members={name: {"cells": np.arange(len(cells))} for name in trimming.groups},
            ranks=self._ranks(subdomain) if case.regions[region].parts > 1 else None,
            **self._spread(trimming, nodes, len(linear_reactions(case)))._asdict(),
        )
        return embodied(piece, case)

    def _ranks(self, subdomain: int) -> np.ndarray:
        (low, high), cuts = self.lattice.lines[self.regions[subdomain]], len(self.lattice.steps)
        squares = np.ravel_multi_index(tuple(window(*self.ranges[subdomain] - low)), high - low, order="F")
        return np.add.outer(squares * cuts, np.arange(cuts)).ravel()

    def _spread(self, trimming: Trimming, nodes: np.ndarray, reactions: int) -> Applied:
        """The conditions on all of a part's `nodes`."""
        width = self.components
        fixed, values = np.zeros((len(nodes), width), bool), np.zeros((len(nodes), width))
        weights = np.zeros((fixed.size, reactions)) if reactions else None
        if trimming.nodes is None or (own := trimming.applied) is None:
            return Applied(fixed, values, {}, None, weights)
        local = np.searchsorted(nodes, trimming.nodes)
        unknowns = np.add.outer(local * width, np.arange(width)).ravel()
        fixed[local], values[local] = own.fixed, own.values
        if weights is not None:
            weights[unknowns] = own.reactions
        facets = {index: {kind: local[block] for kind, block in blocks.items()} for index, blocks in own.facets.items()}
        plates = None if own.plates is None else np.vstack([unknowns[own.plates[0]], own.plates[1:]])
        return Applied(fixed, values, facets, plates, weights)


def plan_boxes(case: Case) -> BoxPlan | None:
    """The plan of a case whose every part can be a box. Any other needs its whole mesh."""
    source = case.mesh
    if source is None or source.file or case.ties or any(own.matrices or own.where for own in case.regions):
        return None
    lattice = Lattice(case.regions, source)
    if (np.ptp(lattice.lines, axis=1).prod(axis=1) < [region.parts for region in case.regions]).any():
        return None
    return BoxPlan(case, source, lattice)
