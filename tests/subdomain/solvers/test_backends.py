"""Every back end against dense algebra."""

import subprocess
import sys

import numpy as np
import pytest
import skfem
from scipy import sparse
from support.stiffness import Assembled, assert_condensed, conductor, cube, scattered, solid, square

from sepfeti.problem.errors import InputError
from sepfeti.subdomain.solvers import choose
from sepfeti.subdomain.solvers.schur import ImplicitSchur


@pytest.fixture(params=["builtin", *(pytest.param(name, marks=getattr(pytest.mark, name)) for name in choose.PACKAGES)])
def backend(request):
    return request.param


def two_pieces():
    """Unconnected bodies that overlap in space."""
    first, second = conductor(square(18)), conductor(scattered(200))
    return Assembled(
        sparse.block_diag([first.matrix, second.matrix], format="csr"),
        np.vstack([first.coordinates, second.coordinates]),
        sparse.block_diag([first.kernel, second.kernel]).toarray(),
    )


BODIES = {
    "tiny": lambda: conductor(square(3)),
    "held": lambda: conductor(square(24)).held(),
    "unstructured": lambda: conductor(scattered(700)),
    "quadratic": lambda: conductor(square(12), skfem.ElementTriP2()),
    "plane elasticity": lambda: solid(square(16, skfem.MeshQuad)),
    "solid": lambda: solid(cube(5)),
    "two pieces": two_pieces,
}


@pytest.mark.parametrize("name", BODIES)
def test_condensation_matches_dense_algebra(backend, name):
    body = BODIES[name]()
    condensed = choose.condense(*body.condense_arguments(body.face(), backend))
    assert condensed.name == backend
    assert_condensed(condensed, body.matrix, body.face())


@pytest.mark.parametrize("name", ["held", "solid", "two pieces"])
def test_implicit_schur_complement_matches_dense_algebra(backend, name, monkeypatch):
    monkeypatch.setattr(choose, "MOST_SCHUR_SOLVES", 0)
    monkeypatch.setattr(choose, "_schur_fits", lambda *sizes: False)
    body = BODIES[name]()
    condensed = choose.condense(*body.condense_arguments(body.face(), backend))
    assert isinstance(condensed, ImplicitSchur)
    assert_condensed(condensed, body.matrix, body.face())


@pytest.mark.parametrize("stored", [True, False])
def test_fixed_nodes_and_rollers_are_left_out(backend, stored, monkeypatch):
    if not stored:
        monkeypatch.setattr(choose, "MOST_SCHUR_SOLVES", 0)
        monkeypatch.setattr(choose, "_schur_fits", lambda *sizes: False)
    body = solid(square(12, skfem.MeshQuad))
    size = body.matrix.shape[0]
    fixed = np.union1d(np.flatnonzero(body.coordinates[:, 0] == 1), body.face(1)[1::2])
    free, boundary = np.setdiff1d(np.arange(size), fixed), np.setdiff1d(body.face(), fixed)
    condensed = choose.condense(body.matrix, boundary, np.zeros((size, 0)), backend, body.coordinates, fixed=fixed)
    load = np.random.default_rng(0).standard_normal((size, 2))
    expected = np.zeros((size, 2))
    expected[free] = np.linalg.solve(body.matrix.toarray()[np.ix_(free, free)], load[free])
    clamped, forces = condensed.interior.condense(load)
    field = clamped + condensed.interior.extend(condensed.pseudo_inverse(forces))
    np.testing.assert_allclose(field, expected, atol=1e-8)
    np.testing.assert_allclose(condensed.schur(expected[boundary]), forces, atol=1e-8)
    assert not field[fixed].any()


def test_a_contrast_of_a_million_keeps_the_soft_rows_accurate(backend):
    def islands(x):
        return np.where((x[0] * 6 % 2 < 1) & (x[1] * 6 % 2 < 1), 1e6, 1.0)

    body = conductor(square(24), coefficient=islands)
    assert_condensed(choose.condense(*body.condense_arguments(body.face(), backend)), body.matrix, body.face(), 1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["builtin", pytest.param("cholmod", marks=pytest.mark.cholmod)])
def test_pivots_may_lie_further_apart_than_the_digits_reach(name):
    matrix = conductor(square(20)).held().matrix
    scale, wanted = sparse.diags(np.logspace(-6, 6, matrix.shape[0])), np.ones((matrix.shape[0], 1))
    found = choose.factorise(scale @ matrix @ scale, name).solve(scale @ (matrix @ wanted))
    np.testing.assert_allclose(scale @ found, wanted)


@pytest.mark.parametrize("cells", [3, 20])
@pytest.mark.parametrize("share", [0, 1])
def test_the_boundary_may_be_nothing_or_everything(backend, cells, share):
    body = conductor(square(cells)).held()
    boundary = np.arange(share * body.matrix.shape[0])
    assert_condensed(choose.condense(*body.condense_arguments(boundary, backend)), body.matrix, boundary)


def test_a_body_that_hangs_from_one_unknown(backend):
    body, boundary = conductor(square(20)), np.array([7])
    assert_condensed(choose.condense(*body.condense_arguments(boundary, backend)), body.matrix, boundary)


@pytest.mark.parametrize("size", [0, 1, 400])
def test_no_unknowns_and_no_columns(backend, size):
    matrix = (
        sparse.diags(np.arange(1.0, size + 1), shape=(size, size), format="csr") if size else sparse.csr_matrix((0, 0))
    )
    factor = choose.factorise(matrix, backend)
    np.testing.assert_allclose(factor.solve(np.ones((size, 1)))[:, 0], 1 / np.arange(1, size + 1))
    assert factor.solve(np.ones((size, 0))).shape == (size, 0)
    condensed = choose.condense(matrix, np.arange(size // 2), np.zeros((size, 0)), backend)
    assert condensed.pseudo_inverse(np.ones((size // 2, 0))).shape == (size // 2, 0)


@pytest.mark.parametrize("cells", [4, 24])
@pytest.mark.parametrize("shift", [0.5, np.nan])
def test_an_indefinite_matrix_is_refused(backend, cells, shift):
    body = conductor(square(cells)).held()
    with pytest.raises(np.linalg.LinAlgError):
        choose.factorise(body.matrix - shift * sparse.identity(body.matrix.shape[0]), backend, body.coordinates)


def test_a_kernel_that_was_not_declared_is_refused(backend):
    body = conductor(square(6))
    with pytest.raises(np.linalg.LinAlgError):
        choose.condense(body.matrix, body.face(), body.kernel[:, :0], backend)


def test_unsorted_duplicate_entries_are_summed_and_left_in_place(backend):
    matrix = conductor(square(20)).held().matrix
    reverse = np.repeat(np.lexsort((-matrix.indices, matrix.tocoo().row)), 2)
    messy = sparse.csr_matrix((matrix.data[reverse] / 2, matrix.indices[reverse], 2 * matrix.indptr))
    load = np.ones((matrix.shape[0], 1))
    np.testing.assert_allclose(matrix @ choose.factorise(messy, backend).solve(load), load)
    np.testing.assert_array_equal(messy.indices, matrix.indices[reverse])


@pytest.mark.parametrize("name", choose.PACKAGES)
def test_a_missing_package_is_named(name, monkeypatch):
    module, package = choose.PACKAGES[name]
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"needs {package}"):
        choose.require(name)


def test_the_default_loads_no_optional_package():
    script = (
        "import sys, scipy.sparse; from sepfeti.subdomain.solvers import choose;"
        "choose.factorise(scipy.sparse.eye(500));"
        "sys.exit(any(name in sys.modules for name in ('petsc4py', 'sksparse', 'mpi4py')))"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)


@pytest.mark.cholmod
def test_auto_takes_cholmod_only_for_a_solid_whose_schur_complement_is_not_stored(monkeypatch):
    monkeypatch.setattr(choose, "CHOLMOD_UNKNOWNS", 0)
    monkeypatch.setattr(choose, "MOST_SCHUR_SOLVES", 0)
    names = []
    for body in solid(cube(8)), conductor(square(30)):
        for boundary in body.face(), np.arange(1, body.matrix.shape[0]):
            names.append(choose.condense(*body.condense_arguments(boundary, "auto")).name)
    assert names == ["builtin", "cholmod", "builtin", "builtin"]


@pytest.mark.cholmod
def test_auto_takes_cholmod_for_many_small_matrices_in_the_plane(monkeypatch):
    monkeypatch.setattr(choose, "CHOLMOD_SMALL", 200)
    for cells, module in (10, "cholmod"), (20, "multifrontal"):
        body = conductor(square(cells)).held()
        matrix, load = body.matrix.sorted_indices(), np.ones((body.matrix.shape[0], 1))
        factor = choose.factoriser(matrix, "auto", body.coordinates, None)(2 * matrix)
        assert type(factor).__module__.endswith(module)
        np.testing.assert_allclose(2 * matrix @ factor.solve(load), load)
