"""The undivided mesh."""

import unicodedata
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sepfeti.problem.case.case import Tie
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.reference import REFERENCE_CELLS, SECOND_ORDER, corner_count
from sepfeti.problem.text import suggest

_CACHED_CELLS = 4096


@dataclass(frozen=True, eq=False)
class MeshArray:
    """A mesh file's `values` (cells or nodes, components), NaN where it gives none.

    A cell array may have `facet_values` too, on the `facets` with these sorted `set_keys` of their corners' node ids.
    """

    values: np.ndarray
    on_cells: bool
    facets: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))
    facet_values: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes, positively oriented cells and named groups. Cell types have meshio's names and VTK's node order.

    Cells are numbered through the blocks of `cells` in order. A group is listed under its name and its number.
    """

    points: np.ndarray  # (n, dim)
    cells: dict[str, np.ndarray]  # type: (cells, nodes of one)
    cell_groups: dict[str, np.ndarray]  # cell numbers
    facet_groups: dict[str, dict[str, np.ndarray]]  # facet type: (facets, nodes of one); corners are enough
    node_groups: dict[str, np.ndarray]  # node numbers
    node_ids: np.ndarray  # (n,) the user's node numbers
    notes: tuple[str, ...] = ()
    arrays: dict[str, MeshArray] = field(default_factory=dict)  # those that were asked for
    array_names: tuple[str, ...] = ()  # of all that the file has
    revolved: bool = False  # whether the file calls its elements axisymmetric
    ties: tuple[Tie, ...] = ()  # the file's own, between groups of facets or nodes
    unread: dict[str, str] = field(default_factory=dict)  # groups that could not be read, each with the cause
    rounding: float = 0.0  # how far the digits of the file may have moved a node
    # (2, f) the `set_keys` of the facets that a joint puts inside the body, and of one that each lies against.
    bonded: np.ndarray = field(default_factory=lambda: np.empty((2, 0), np.uint64))

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def cell_count(self) -> int:
        return sum(len(block) for block in self.cells.values())

    @property
    def counts(self) -> tuple[int, dict[str, int]]:
        """Of the body's nodes, and of its cells by type."""
        return len(self.points), {kind: len(block) for kind, block in self.cells.items()}

    @cached_property
    def centroids(self) -> np.ndarray:
        """The mean of each cell's corners, (cells, dim)."""
        corners = [block.T[: corner_count(kind)] for kind, block in self.cells.items()]
        return np.vstack([sum(self.points.take(nodes, axis=0) for nodes in block) / len(block) for block in corners])

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box, (2, dim)."""
        return np.array([(along.min(), along.max()) for along in self.points.T]).T

    def blocks_of(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        """The nodes of the cells with these sorted numbers, by type."""
        blocks, start = {}, 0
        for kind, block in self.cells.items():
            first, last = np.searchsorted(cells, [start, start + len(block)])
            if last > first:
                blocks[kind] = block.take(cells[first:last] - start, axis=0)
            start += len(block)
        return blocks

    def covers(self, corners: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Which sides (f, k), with these `set_keys`, are inside the body even if no second one of `cells` has them."""
        return np.isin(keys, self.bonded[0])

    def count_matches(self, place: str, matched: np.ndarray) -> int:
        """How many of the body's nodes the boundary at this `place` matches, given the mask of those in `points`."""
        return int(matched.sum())

    def has_group(self, name: str, of_cells: bool) -> bool:
        """Whether `group_key` finds it."""
        known = self.cell_groups if of_cells else {**self.facet_groups, **self.node_groups}
        return name in known or sum(_fold(key) == _fold(name) for key in known) == 1

    def group_key(self, name: str, place: str, of_cells: bool) -> str:
        """The mesh's spelling of a cell group, or of a facet or node group. Case counts only to tell two apart."""
        if of_cells and name in self.cell_groups:
            return name
        cells, boundaries = list(self.cell_groups), list({**self.facet_groups, **self.node_groups})
        known, others = (cells, boundaries) if of_cells else (boundaries, cells)
        if name in known:
            return name
        alike = [key for key in known if _fold(key) == _fold(name)]
        if len(alike) == 1:
            return alike[0]
        for key, cause in self.unread.items():
            if _fold(key) == _fold(name):
                raise InputError(f"{place}: {cause}")
        wanted, other = ("cells", "facets or nodes") if of_cells else ("facets or nodes", "cells")
        cause = f"the mesh has no group of {wanted} named {name!r}"
        if name in others:
            cause += f" (that is a group of {other})"
        raise InputError(f"{place}: {cause}; {suggest(name, known) if known else 'it has none, so use where'}")


def shortest_edges(cells: dict[str, np.ndarray], points: np.ndarray) -> np.ndarray:
    """Of each cell, leaving out those of no length."""
    found = []
    for kind, block in cells.items():
        between = REFERENCE_CELLS[SECOND_ORDER[REFERENCE_CELLS[kind].linear]].between
        first, second = np.transpose([corners for corners in between if len(corners) == 2])
        for start in range(0, len(block), _CACHED_CELLS):
            corners = points.take(block[start : start + _CACHED_CELLS, : corner_count(kind)].T, axis=0)
            edges = corners[first] - corners[second]
            squares = np.einsum("ecd,ecd->ec", edges, edges)
            found.append(squares.min(axis=0, where=squares > 0, initial=np.inf))
    squares = np.concatenate(found)
    return np.sqrt(squares[np.isfinite(squares)])


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()
