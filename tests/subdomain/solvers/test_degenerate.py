"""Systems that are empty, tiny, in pieces or mostly fixed, against dense solves."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import sparse
from support.stiffness import assert_condensed, conductor, square

import sepfeti
from sepfeti.subdomain.solvers import choose, dissection, fronts, multifrontal

# A piece is a chain of this many unknowns. One alone is how a fixed unknown appears: a row with only its diagonal.
PIECES = st.lists(st.sampled_from([1, 1, 2, 7, 40, 90]), max_size=6)
INTERFACES = st.sampled_from(["none", "one", "piece", "some", "all"])


def in_pieces(sizes, rng):
    """A definite matrix with one block for each size, in shuffled order, and the piece of each unknown."""
    piece = np.repeat(np.arange(len(sizes)), sizes)
    links = np.flatnonzero(piece[1:] == piece[:-1])
    order = rng.permutation(len(piece))
    edges = sparse.csr_matrix((rng.uniform(0.5, 2, len(links)), (links, links + 1)), shape=2 * (len(piece),))
    dense = (edges + edges.T).toarray()
    dense = np.diag(dense.sum(axis=1) + rng.uniform(0.1, 1, len(piece))) - dense
    return sparse.csr_matrix(dense[np.ix_(order, order)]), piece[order], order


@pytest.mark.parametrize("route", ["dense", "fronts", "large", "implicit"])
@settings(max_examples=80)
@given(PIECES, st.sampled_from([0, 0, 1, 30, 150]), INTERFACES, st.sampled_from([None, 0, 1, 2, 3]), st.integers(0, 99))
@example([], 0, "none", 2, 0)
@example([], 0, "none", None, 0)
@example([1], 0, "none", 2, 0)
@example([1], 0, "all", 2, 0)
@example([], 150, "none", 3, 0)
@example([], 150, "some", None, 0)
def test_any_pieces_with_any_interface(route, sizes, fixed, interface, dim, seed):
    rng = np.random.default_rng(seed)
    matrix, piece, order = in_pieces(np.array(sizes + fixed * [1], dtype=int), rng)
    size = len(piece)
    chosen = {"none": order < 0, "one": order == 0, "piece": piece == 0, "some": order % 5 == 0, "all": order >= 0}
    boundary = np.flatnonzero(chosen[interface])
    # The pieces lie along a line, apart or on top of each other.
    coordinates = None if dim is None else (order % (20 + 4 * seed))[:, None] + rng.random((size, dim))
    fronts._recent_analyses.cache_clear()
    with pytest.MonkeyPatch.context() as changed:
        changed.setattr(dissection, "DENSE_UNKNOWNS", size if route == "dense" else 0)
        changed.setattr(multifrontal, "LARGE_FRONT", 0 if route == "large" else 200)
        if route == "implicit":
            changed.setattr(choose, "MOST_SCHUR_SOLVES", -1)
            changed.setattr(choose, "_schur_fits", lambda *sizes: False)
        condensed = choose.condense(matrix, boundary, np.zeros((size, 0)), "builtin", coordinates)
        factor = choose.factorise(matrix, "builtin", coordinates)
    assert_condensed(condensed, matrix, boundary)
    load = rng.standard_normal((size, 2))
    np.testing.assert_allclose(factor.solve(load), np.linalg.solve(matrix.toarray(), load), atol=1e-10)


@pytest.mark.parametrize("share", [0.0, 0.3, 0.6, 0.9, 1.0])
@pytest.mark.parametrize("with_interface", [False, True])
def test_a_mesh_with_any_share_of_its_nodes_fixed(share, with_interface):
    body = conductor(square(19))
    free = np.random.default_rng(0).random(len(body.coordinates)) >= share
    free[body.face(1)] = False
    matrix = sparse.csr_matrix(body.matrix.toarray() * np.outer(free, free) + np.diag(~free))
    boundary = body.face(0) if with_interface else np.zeros(0, dtype=int)
    fronts._recent_analyses.cache_clear()
    condensed = choose.condense(matrix, boundary, np.zeros((len(free), 0)), "builtin", body.coordinates)
    assert_condensed(condensed, matrix, boundary)


@settings(max_examples=20)
@given(PIECES.filter(len), st.sampled_from([0, 0.5, 1]), st.booleans(), st.integers(0, 99))
@example([1], 0, False, 0)
@example([1], 0, True, 0)
@example([1], 1, True, 0)
@example([90, 90, 2], 1, False, 0)
@example([90, 90, 2], 1, True, 0)
@example([90, 2, 90, 1], 0, True, 1)
def test_whole_runs_on_pieces_that_are_fixed_or_held_only_by_a_neighbour(sizes, share, with_interface, seed):
    rng = np.random.default_rng(seed)
    matrix, piece, order = in_pieces(np.array(sizes), rng)
    dense, fixed, load = matrix.toarray(), rng.random(len(piece)) < share, rng.standard_normal(len(piece))
    tables = []
    if with_interface:  # A neighbour takes over the springs to the ground, at half of the unknowns.
        own = np.flatnonzero((order % 2 == 0) | (np.array(sizes)[piece] == 1))
        matrix = matrix - sparse.diags(dense.sum(axis=1) * (np.array(sizes)[piece] > 1))
        tables.append({"stiffness": 2 * np.eye(len(own)), "numbering": own, "fixed": fixed[own]})
        dense = matrix.toarray()
        dense[own, own] += 2
    tables.append({"stiffness": matrix, "numbering": np.arange(len(piece)), "load": load, "fixed": fixed})
    case = {"region": [{"matrices": table} for table in tables], "solver": {"backend": "builtin"}}
    expected = np.zeros(len(piece))
    expected[~fixed] = np.linalg.solve(dense[~fixed][:, ~fixed], load[~fixed])
    np.testing.assert_allclose(sepfeti.solve(sepfeti.make_case(case)).mean()[:, 0], expected, atol=1e-6)


def test_a_slab_fixed_all_round_agrees_with_products_of_line_elements():
    """One layer of 9 by 9 nodes is free, and trilinear cubes give Kronecker products of the matrices of a line."""
    slab = {
        "mesh": {"cells_per_unit": 10},
        "physics": {"kind": "diffusion"},
        "region": [{"box": [[0, 0, 0], [1, 1, 0.2]], "coefficient": 1, "source": 1}],
        "boundary": [{"where": "true", "value": 0}],
    }
    step, beside = 0.1, np.eye(9, k=1) + np.eye(9, k=-1)
    stiffness, mass = (2 * np.eye(9) - beside) / step, (4 * np.eye(9) + beside) * step / 6
    matrix = (np.kron(stiffness, mass) + np.kron(mass, stiffness)) * mass[0, 0] + np.kron(mass, mass) * stiffness[0, 0]
    centre = sepfeti.solve(sepfeti.make_case(slab)).quantity(point=[0.5, 0.5, 0.1])
    assert centre.mean == pytest.approx(np.linalg.solve(matrix, np.full(81, step**3))[40], rel=1e-9)
