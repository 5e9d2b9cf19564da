"""Rigid motions from geometry against the null space of the dense stiffness."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from support.bodies import DIFFUSION, ELASTICITY, box_table, build

from sepfeti.problem.errors import InputError
from sepfeti.subdomain.fem.discretise import discretise
from sepfeti.subdomain.fem.kernel import check_kernel


def body(element, count, physics=ELASTICITY, order=1):
    dim = 3 if element in ("tetra", "hexahedron") else 2
    return build(
        box_table({"cells_per_unit": count, "element": element, "order": order}, physics, box=[[0] * dim, [1] * dim])
    )


def carve(built, keep_cell, fix=lambda points: False):
    """The problem on some of the cells, chosen by their centroids, with supports of its own."""
    piece = built.piece
    ((cell_type, cells),) = piece.cells.items()
    cells = cells[keep_cell(piece.points[cells].mean(axis=1))]
    nodes, local = np.unique(cells, return_inverse=True)
    arrays = {name: getattr(piece, name)[nodes] for name in ("nodes", "node_ids", "points", "shared", "values")}
    fixed = np.zeros(arrays["values"].shape, bool) | fix(arrays["points"])
    carved = replace(piece, cells={cell_type: local.reshape(cells.shape)}, fixed=fixed, **arrays)
    return discretise(built.case, carved, built.model)


def assert_is_null_space(problem):
    free, kernel = ~problem.fixed, problem.kernel
    expected = null_space(problem.stiffness.mean.toarray()[np.ix_(free, free)], rcond=1e-10)
    assert kernel.shape[1] == expected.shape[1] and not kernel[problem.fixed].any()
    np.testing.assert_allclose(kernel[free] @ kernel[free].T, expected @ expected.T, atol=1e-7)


def everywhere(points):
    return np.ones(len(points), bool)


@pytest.mark.parametrize(
    ("element", "keep", "fix", "size"),
    [
        ("quad", everywhere, lambda p: False, 3),
        ("quad", everywhere, lambda p: (p[:, 1:] == 0) & [False, True], 1),  # rollers
        ("quad", everywhere, lambda p: (p == 0).all(axis=1, keepdims=True), 1),  # a pin
        ("quad", lambda c: (c[:, 0] < 0.5) == (c[:, 1] < 0.5), lambda p: False, 4),  # a hinge
        ("quad", lambda c: (c[:, 0] < 0.5) == (c[:, 1] < 0.5), lambda p: p[:, :1] == 0, 1),
        ("hexahedron", everywhere, lambda p: (p[:, :2] == 0).all(axis=1, keepdims=True), 1),  # a held edge
        ("hexahedron", lambda c: (c[:, 0] < 0.5) == (c[:, 1] < 0.5), lambda p: False, 7),  # joined along an edge
        ("hexahedron", lambda c: np.ptp(c, axis=1) < 0.1, lambda p: False, 9),  # joined at a node
    ],
)
@pytest.mark.parametrize("order", [1, 2])
def test_hinges_and_partial_supports(element, keep, fix, size, order):
    problem = carve(body(element, 2, order=order), keep, fix)
    assert problem.kernel.shape[1] == size
    assert_is_null_space(problem)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.sampled_from(["triangle", "quad", "tetra", "hexahedron"]), st.booleans(), st.integers(0, 10**6))
def test_random_cells_and_supports(element, elastic, seed):
    rng = np.random.default_rng(seed)
    built = body(element, 2 if element == "tetra" else 3, ELASTICITY if elastic else DIFFUSION)
    problem = carve(
        built,
        lambda centroids: rng.permutation(len(centroids)) < len(centroids) * rng.uniform(0.15, 0.6),
        lambda points: rng.random((len(points), built.piece.components)) < 0.08,
    )
    assert_is_null_space(problem)


def test_convection_holds_only_the_piece_that_it_touches():
    table = box_table(4, boundary=[{"where": "x == 0", "convection": {"coefficient": 1, "ambient": 0}}])
    table["region"] = [
        {"name": "sides", "box": [[0, 0], [1, 1]], "where": "abs(x - 0.5) > 0.25", "coefficient": 1},
        {"name": "middle", "box": [[0.25, 0], [0.75, 1]], "coefficient": 1},
    ]
    problem = build(table).problem
    assert problem.kernel.shape[1] == 1
    assert_is_null_space(problem)


def test_a_motion_that_strains_is_caught():
    built = body("quad", 2)
    with pytest.raises(ArithmeticError, match="strain"):
        check_kernel(built.piece.points.reshape(-1, 1), built.problem.stiffness.mean, "body")


def test_a_checkerboard_of_hinges_is_refused():
    with pytest.raises(InputError, match="falls into 800 pieces"):
        carve(body("quad", 40), lambda c: np.floor(40 * c).sum(axis=1) % 2 == 0)
