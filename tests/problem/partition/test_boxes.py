"""Boxes meshed part by part, against the whole mesh divided along the same cuts."""

import math
from dataclasses import fields
from unittest import mock

import numpy as np
import pytest
from support.tables import boxes, tables

from sepfeti.problem.case.casefile import make_case
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.boxes.cuts import cut_box
from sepfeti.problem.partition.boxes.excerpt import split_boxes
from sepfeti.problem.partition.boxes.plan import plan_boxes
from sepfeti.problem.partition.partition import Partition, split

PLACES = [
    *["x == 0", "y == 0", "x == 3", "y == 1", "y == 2", "x == 1", "x > 0", "1", "y < 0.7", "x == 2 and y <= 1"],
    *["x == 0 and y == 0", "x == 1 and y == 1", "y == 0 and x < 1.9", "y == 0 and abs(x - 1) > 0.2", "x == 9"],
    *["abs(x - 0.5) < 0.3 and abs(y - 0.5) < 0.3", "y == 0.5", "x == 0 or y == 0.5", "x + y < 1.1", "x == y"],
]
RANDOM = {"kind": "normal", "mean": 0, "std": 1}
LAYOUTS = [
    [[[0, 0], [3, 1]]],
    [[[0, 0], [1, 2]], [[1, 0], [3, 1]]],
    [[[1, 1], [3, 2]], [[0, 0], [1, 1]]],  # They meet at a corner.
    [[[0, 0], [1, 1]], [[2, 0], [3, 2]]],
    [[[0, 0], [3, 0.5]], [[0, 0.5], [1, 1.5]], [[2, 0.5], [3, 1.5]], [[0, 1.5], [3, 2]]],
]


def drawn_case(seed):
    rng = np.random.default_rng(seed)

    def one(choices):
        return choices[rng.integers(len(choices))]

    dim, kind = one([2, 2, 3]), one(["diffusion", "elasticity"])
    mesh = {"cells_per_unit": one([2, 4, 6] if dim == 2 else [2]), "order": one([1, 2])}
    mesh["element"] = one(["triangle", "quad"] if dim == 2 else ["tetra", "hexahedron"])
    mesh |= one([{}, {}, {}, {"grading": 2}])
    regions = boxes(*([[*low, 0][:dim], [*high, one([0.5, 1.5])][:dim]] for low, high in one(LAYOUTS)))
    regions = [own | {"parts": one([1, 2, 3, 4]) if mesh["cells_per_unit"] > 2 else one([1, 2])} for own in regions]
    if kind == "diffusion":
        loads = [{"value": 0}, {"value": "x"}, {"value": RANDOM}, {"flux": RANDOM}, {"force": 2}, {"rigid": True}]
        loads.append({"convection": {"coefficient": 1, "ambient": 2}})
    else:
        loads = [{"value": 0}, {"value": 1, "component": "y"}, {"pressure": 1}, {"spring": 1, "component": "normal"}]
        loads += [{"force": [1] * dim}, {"force": [1] * dim, "rigid": True}, {"rigid": True, "component": "x"}]
    held = [{"where": one(["x == 0", "y == 0", "x == 0 or x == 3", "1"]), "value": 0}] * one([0, 1, 1, 1, 1])
    quantities = [
        {"take": "reaction", "where": one(PLACES)} | ({"component": "x"} if kind == "elasticity" else {}),
        {"take": one(["average", "max"]), "where": one(PLACES)} | one([{}, {"region": "a"}]),
        {"take": "average", "group": one(["a", "A", "b"])} | one([{}, {"where": one(PLACES)}]),
        {"take": "integral", "where": one(PLACES), "field": "flux" if kind == "diffusion" else "solution"}
        | {"component": "normal"},
    ]
    table = tables(dim, kind, mesh=mesh, region=regions, quantity=[one(quantities)] * one([0, 1]))
    table["boundary"] = held + [{"where": one(PLACES)} | one(loads) for _ in range(one([1, 1, 2]))]
    table["physics"] |= one([{}, {}, {"plane": "axisymmetric"}]) if dim == 2 else {}
    return make_case(table)


def split_whole(case, plan):
    """Each cell goes to the part whose box holds its centroid."""
    corners = np.stack([along[plan.lattice.order * own] for along, own in zip(plan.lattice.coordinates, plan.ranges.T)])

    def cut(partition, name, parts, cells):
        centroids = partition.mesh.centroids[cells]
        found = (cells[((low < centroids) & (centroids < high)).all(axis=1)] for low, high in corners.T)
        return [own for own in found if len(own)]

    with mock.patch.object(Partition, "_cut", cut):
        return split(case)


def assert_alike(found, expected):
    if isinstance(expected, dict):
        assert list(found) == list(expected)
        for key in expected:
            assert_alike(found[key], expected[key])
    elif isinstance(expected, np.ndarray):
        assert found.shape == expected.shape
        assert found.dtype.kind == expected.dtype.kind
        assert np.abs(found * 1.0 - expected).max(initial=0) < 1e-13
    else:
        assert found == (pytest.approx(expected) if isinstance(expected, float) else expected)


def compare(seed):
    """Whether the case is taken."""
    case = drawn_case(seed)
    plan = plan_boxes(case)
    try:
        whole = split_whole(case, plan)
    except InputError as error:
        with pytest.raises(InputError) as refusal:
            split_boxes(case, plan)
        assert str(refusal.value) == str(error)
        return False
    found = split_boxes(case, plan)
    assert (found.notes, found.regions, found.case.spanning) == (whole.notes, whole.regions, whole.case.spanning)
    assert (found.mesh.counts, found.sizes) == (whole.mesh.counts, whole.sizes)
    for subdomain in range(len(whole.regions)):
        own, expected = found.piece(subdomain), whole.piece(subdomain)
        for field in fields(Piece):
            assert_alike(getattr(own, field.name), getattr(expected, field.name))
    return True


@pytest.mark.parametrize("seeds", [range(24), pytest.param(range(24, 224), marks=pytest.mark.slow)])
def test_pieces_notes_and_refusals_are_those_of_the_whole_mesh(seeds):
    assert 0.3 < np.mean([compare(seed) for seed in seeds]) < 0.8


@pytest.mark.parametrize("where", ["x == 0", "1", "x > 0.5"])
def test_only_cells_along_the_surface_are_gathered(where):
    table = tables(mesh={"cells_per_unit": 100, "element": "quad"}, boundary=[{"where": where, "value": 0}])
    case = make_case(table)
    assert split_boxes(case, plan_boxes(case)).mesh.cell_count < 610


def test_boxes_that_overlap_are_refused():
    with pytest.raises(InputError, match=r"'a' and 'b' overlap, from \(0.5, 0\) to \(1, 1\)"):
        plan_boxes(make_case(tables(region=boxes([[0, 0], [1, 1]], [[0.5, 0], [2, 1]]))))


@pytest.mark.parametrize("shape", [(5, 3), (1, 7), (4, 2, 3)])
def test_the_parts_fill_a_box_once_however_many(shape):
    for parts in range(1, math.prod(shape) + 1):
        ranges, filled = cut_box(shape, parts), np.zeros(shape, int)
        for low, high in ranges:
            filled[tuple(map(slice, low, high))] += 1
        assert (len(ranges), np.ptp(ranges, axis=1).min() > 0, (filled == 1).all()) == (parts, True, True)


@pytest.mark.parametrize(
    ("shape", "parts"), [((800, 320), 128), ((96, 96), 24), ((300, 200), 97), ((2000, 20), 64), ((90, 100, 110), 61)]
)
def test_parts_are_near_equal_and_near_square(shape, parts):
    sides = np.ptp(cut_box(shape, parts), axis=1)
    assert sides.prod(axis=1).max() < 1.08 * math.prod(shape) / parts
    assert (sides.max(axis=1) <= 2 * sides.min(axis=1)).all()
