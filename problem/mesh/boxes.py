"""Meshing the regions' boxes on one grid, regular or graded."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sepfeti.problem.case import limits
from sepfeti.problem.case.case import MeshSource, Region
from sepfeti.problem.case.expression import AXES
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.grading import GradedAxis
from sepfeti.problem.mesh.mesh import Mesh
from sepfeti.problem.text import position

# The cells of one square or cube. Its corner c lies at x = c % 2, y = c // 2 % 2, z = c // 4.
_CUTS = {
    2: {"triangle": [[0, 1, 3], [0, 3, 2]], "quad": [[0, 1, 3, 2]]},
    3: {
        "hexahedron": [[0, 1, 3, 2, 4, 5, 7, 6]],
        "tetra": [[0, 1, 3, 7], [0, 3, 2, 7], [0, 2, 6, 7], [0, 6, 4, 7], [0, 4, 5, 7], [0, 5, 1, 7]],
    },
}


class Ruling(NamedTuple):
    """The grid lines of some boxes, and the cells between them."""

    kind: str
    cuts: np.ndarray  # (cells of one square, corners)
    lines: np.ndarray  # (regions, 2, dim) those on which the boxes' sides lie
    coordinates: list[np.ndarray]  # of all the lines, along each axis


def rule_boxes(regions: Sequence[Region], source: MeshSource) -> Ruling:
    """Boxes that do not fit one grid, or make too large a one, are refused."""
    boxes = np.array([region.box for region in regions])  # (regions, 2, dim)
    dim, density = boxes.shape[2], source.cells_per_unit or 1.0
    kind = source.element or next(iter(_CUTS[dim]))
    if kind not in _CUTS[dim]:
        raise InputError(f"[mesh]: the element of {dim}D boxes is {' or '.join(_CUTS[dim])}, not {kind!r}")
    cuts = np.array(_CUTS[dim][kind])
    origin = boxes.min(axis=(0, 1))
    aims = zip(boxes.T, _targets(source, boxes))
    with np.errstate(all="ignore"):
        graded = (
            [GradedAxis(sides.T, 1 / density, source.grading, own) for sides, own in aims] if source.grading else []
        )
        steps = np.stack([axis.lines for axis in graded], axis=-1) if graded else (boxes - origin) * density
        _check_size(steps, len(cuts), source)
    if graded and (thin := np.argwhere(steps[:, 0] == steps[:, 1])).size:
        raise InputError(
            f"region {regions[thin[0, 0]].name!r}: its box is too thin along {AXES[thin[0, 1]]} for each side to have "
            "a grid line of its own; raise cells_per_unit or grading"
        )
    lines = _grid_lines(regions, boxes, steps, density)
    coordinates = []
    for axis, last in enumerate(lines.max(axis=(0, 1))):
        coordinates.append(graded[axis].coordinates() if graded else origin[axis] + np.arange(last + 1) / density)
        coordinates[axis][lines[..., axis]] = boxes[..., axis]  # the user's own numbers, to the last bit
    return Ruling(kind, cuts, lines, coordinates)


def mesh_boxes(regions: Sequence[Region], source: MeshSource) -> Mesh:
    """A linear mesh of the boxes, x running fastest, with a cell group for each region's box under its name."""
    kind, cuts, lines, coordinates = rule_boxes(regions, source)
    dim = len(coordinates)

    # Grid arrays are indexed [z, y, x]. A square is filed under its lowest node.
    shape = tuple(lines.max(axis=(0, 1))[::-1] + 1)
    spans = [tuple(slice(*span) for span in box.T[::-1]) for box in lines]
    filled, used = np.zeros(shape, bool), np.zeros(shape, bool)
    refuse_overlap(regions, spans, shape)
    for span in spans:
        filled[span] = True
        used[tuple(slice(part.start, part.stop + 1) for part in span)] = True
    squares = np.flatnonzero(filled)
    first_cell = np.empty(shape, np.intp)
    first_cell.ravel()[squares] = np.arange(0, len(squares) * len(cuts), len(cuts))

    points = np.empty((np.count_nonzero(used), dim))
    for axis, along in enumerate(np.indices(shape, sparse=True)[::-1]):
        points[:, axis] = np.broadcast_to(coordinates[axis][along], shape)[used]
    strides = np.cumprod([1, *shape[:0:-1]])
    offsets = sum((cuts >> axis & 1) * strides[axis] for axis in range(dim))
    cells = np.add.outer(squares, np.ravel(offsets)).reshape(-1, cuts.shape[1])
    if len(points) < used.size:
        cells = (np.cumsum(used.ravel()) - 1)[cells]
    groups = {
        region.name: np.stack([first_cell[span] + cut for cut in range(len(cuts))], axis=-1).ravel()
        for region, span in zip(regions, spans)
    }
    return Mesh(points, {kind: cells}, groups, {}, {}, np.arange(1, len(points) + 1))


def _targets(source: MeshSource, boxes: np.ndarray) -> Sequence[list[float] | None]:
    """Along each axis, the coordinates that `towards` names."""
    dim, low, high = boxes.shape[2], boxes.min(axis=(0, 1)), boxes.max(axis=(0, 1))
    if not source.towards:
        return [None] * dim
    targets: list[list[float]] = [[] for _ in range(dim)]
    for place in source.towards:
        if any(value is not None for value in place[dim:]) or len(place) < dim:
            raise InputError(
                f"[mesh], towards has a place {'with' if dim == 2 else 'without'} z, but the boxes are {dim}D"
            )
        for axis, value in ((axis, value) for axis, value in enumerate(place) if value is not None):
            if abs(value - (inside := float(np.clip(value, low[axis], high[axis])))) > 1e-9 * (high - low)[axis]:
                raise InputError(
                    f"[mesh], towards: {AXES[axis]} = {value:g} is outside the boxes, which reach from "
                    f"{position(low)} to {position(high)}"
                )
            targets[axis].append(inside)
    return targets


def _check_size(steps: np.ndarray, cuts: int, source: MeshSource) -> None:
    grid = math.prod(steps.max(axis=(0, 1)) + 1)
    squares = min(np.ptp(steps, axis=1).prod(axis=1).sum(), grid)
    nodes = squares * (source.order or 1) ** steps.shape[2]
    sizes = (
        (nodes, limits.NODES, "nodes"),
        (squares * cuts, limits.CELLS, "cells"),
        (grid, limits.GRID_POINTS, "points in the grid round all boxes"),
    )
    for size, limit, things in sizes:
        if not size <= limit:
            raise InputError(
                f"[mesh]: cells_per_unit = {source.cells_per_unit:g} makes about {size:.3g} {things}, "
                f"above the limit of {limit:,}"
            )


def _grid_lines(regions: Sequence[Region], boxes: np.ndarray, steps: np.ndarray, density: float) -> np.ndarray:
    """The grid lines (regions, 2, dim) on which the boxes' sides lie."""
    lines = np.rint(steps).astype(int)
    misfit = np.abs(steps - lines) > 1e-4
    misfit[:, 1] |= lines[:, 1] == lines[:, 0]
    if misfit.any():
        region, side, axis = np.argwhere(misfit)[0]
        raise InputError(
            f"region {regions[region].name!r}: its box does not fit the grid of cells_per_unit = {density:g}: the side "
            f"{AXES[axis]} = {boxes[region, side, axis]:g} lies {steps[region, side, axis]:.6g} cells from "
            f"{AXES[axis]} = {boxes[..., axis].min():g}; every side must fall on a grid line of its own"
        )
    return lines


def refuse_overlap(regions: Sequence[Region], spans: list[tuple[slice, ...]], shape: tuple[int, ...]) -> None:
    """Boxes may overlap only where `where` goes on to tell their cells apart."""
    owner = np.full(shape, -1, np.int16)
    for index, (region, span) in enumerate(zip(regions, spans)):
        if region.where is None:
            other = owner[span].max()
            if other >= 0:
                both = np.array([regions[other].box, region.box])
                raise InputError(
                    f"the boxes of regions {regions[other].name!r} and {region.name!r} overlap, "
                    f"from {position(both[:, 0].max(axis=0))} to {position(both[:, 1].min(axis=0))}"
                )
            owner[span] = index
