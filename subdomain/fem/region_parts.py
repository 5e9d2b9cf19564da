"""The quadrature points of a region's parts, and the questions by which one process learns enough of them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sepfeti.problem.mesh.piece import Piece
from sepfeti.subdomain.fem import geometry
from sepfeti.subdomain.fem.elements import cell_rule
from sepfeti.subdomain.random.support.support import Asking, Cloud, Found, Support, bounds_of, enclosing

_COINCIDENT = 1e-6  # of a cell's size

# For each type of a region's cells, in order: its points to a cell, and what a point's rank exceeds so many cells' by.
Ranking = dict[str, tuple[int, int]]


class _Contents(NamedTuple):
    """What a part has."""

    cells: dict[str, tuple[int, int, int]]  # by type: the first rank, the count, and the points of one
    boundaries: list[int]
    box: np.ndarray
    size: float


class RegionPart:
    """The piece to which questions about its region are put."""

    def __init__(self, piece: Piece) -> None:
        self._piece = piece
        self._cloud: Cloud | None = None

    def contents(self) -> _Contents:
        piece = self._piece
        cells = {
            kind: (int(own[0]), len(own), len(cell_rule(kind, piece.revolved).weights))
            for kind, own in self._ranks.items()
            if len(own)
        }
        boundaries = [number for number, blocks in piece.facets.items() if any(map(len, blocks.values()))]
        return _Contents(cells, boundaries, bounds_of(piece.points), piece.size)

    def on_cells(self, ranking: Ranking, question: Callable[[Cloud], Found]) -> Found:
        if self._cloud is None:
            blocks = [(own, *ranking[kind]) for kind, own in self._ranks.items() if len(own)]
            ranks = [np.add.outer(np.arange(points) + excess, own * points).T.ravel() for own, points, excess in blocks]
            self._cloud = Cloud(*geometry.measure(geometry.cell_batches(self._piece)), np.concatenate(ranks))
        return question(self._cloud)

    def on_facets(self, boundary: int) -> dict[str, tuple[Cloud, np.ndarray]]:
        """By type, its points on a boundary, and the box round their facets. A vertex has its node's rank."""
        piece, found = self._piece, {}
        blocks = {kind: own for kind, own in piece.facets.get(boundary, {}).items() if len(own)}
        for (kind, own), batch in zip(blocks.items(), geometry.facet_batches(piece, boundary)):
            ranks = piece.nodes[own[:, 0]] if kind == "vertex" else np.zeros(len(batch.drawn), int)
            found[kind] = Cloud(batch.points, batch.drawn, ranks), bounds_of(piece.points[own.ravel()])
        return found

    def centres(self) -> list[Cloud]:
        """The cells' centres, where results show the coefficient, unless they are quadrature points already."""
        return list(self._centres())

    def _centres(self) -> Iterator[Cloud]:
        for kind, cells in self._piece.cells.items():
            rule = cell_rule(kind, self._piece.revolved)
            if len(rule.weights) == 1:
                continue
            nodes = self._piece.points[cells]
            centres = nodes.mean(axis=1)
            offsets = rule.values @ (nodes - centres[:, None])
            apart = np.abs(offsets).max(axis=2).min(axis=1) > _COINCIDENT * np.abs(offsets).max(axis=(1, 2))
            yield Cloud(centres, np.zeros(len(cells)), self._ranks[kind]).at(apart)

    @cached_property
    def _ranks(self) -> dict[str, np.ndarray]:
        """Those of its cells, by type."""
        piece, found, first = self._piece, {}, 0
        for kind, cells in piece.cells.items():
            end = first + len(cells)
            found[kind], first = np.arange(first, end) if piece.ranks is None else piece.ranks[first:end], end
        return found


class RegionSupports:
    """A region's supports, each sought when it is first needed, from the `contents` of all its parts."""

    def __init__(self, contents: Sequence[_Contents]) -> None:
        self.size, self.boundaries = contents[0].size, {number for own in contents for number in own.boundaries}
        self._box = enclosing([own.box for own in contents])
        self._found: dict[int | None, Support] = {}
        counts: Counter[tuple[str, int]] = Counter()
        for (_, count, points), kind in sorted((entry, kind) for own in contents for kind, entry in own.cells.items()):
            counts[kind, points] += count
        self._ranking, cells, self._span = Ranking(), 0, 0
        for (kind, points), count in counts.items():
            self._ranking[kind] = points, self._span - cells * points
            cells, self._span = cells + count, self._span + count * points

    def on(self, boundary: int | None, gathered: bool = False) -> Asking[Support]:
        """The cells, or the facets on a boundary. Those are few, and are always `gathered`."""
        if boundary not in self._found:
            self._found[boundary] = yield from self._cells() if boundary is None else self._facets(boundary)
        if gathered:
            self._found[boundary] = yield from self._found[boundary].gathered()
        return self._found[boundary]

    def sites(self) -> Asking[np.ndarray]:
        """Where a whole stiffness has its covariance, (N, dim)."""
        support = yield from self.on(None, gathered=True)
        centres = [cloud for own in (yield RegionPart.centres) for cloud in own]
        return np.vstack([support.points, Cloud.merged(centres).points]) if centres else support.points

    def _cells(self) -> Asking[Support]:
        ranking = self._ranking

        def parts(question: Callable[[Cloud], Found]) -> Asking[list[Found]]:
            return (yield partial(RegionPart.on_cells, ranking=ranking, question=question))

        found = yield from Support.among(parts, self._span, self._box, self.size)
        return replace(found, box=enclosing([self._box, found.census.bounds]))

    def _facets(self, boundary: int) -> Asking[Support]:
        answers, clouds = (yield partial(RegionPart.on_facets, boundary=boundary)), []
        for kind in sorted({kind for own in answers for kind in own}):
            cloud = Cloud.merged([own[kind][0] for own in answers if kind in own])
            clouds.append(cloud.at(np.unique(cloud.ranks, return_index=True)[1]) if kind == "vertex" else cloud)
        points, weights, _ = map(np.concatenate, zip(*clouds))
        return Support.of(points, weights, enclosing([box for own in answers for _, box in own.values()]), self.size)
