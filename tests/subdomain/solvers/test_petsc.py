"""What only the PETSc back end has: multigrid and the options database."""

import numpy as np
import pytest
import skfem
from support.commands import python
from support.stiffness import assert_condensed, conductor, cube, solid, square

from sepfeti.problem.errors import InputError
from sepfeti.subdomain.solvers import choose

pytestmark = pytest.mark.petsc


@pytest.fixture
def set_option():
    from petsc4py import PETSc

    database, names = PETSc.Options(), []

    def set_option(name, value):
        names.append(name)
        database[name] = value

    yield set_option
    for name in names:
        del database[name]


@pytest.fixture
def everything_is_large(monkeypatch):
    monkeypatch.setattr(choose, "MULTIGRID_UNKNOWNS", 0)
    monkeypatch.setattr(choose, "MOST_SCHUR_SOLVES", 0)
    monkeypatch.setattr(choose, "LARGEST_FACTOR", 0)


@pytest.mark.parametrize("floating", [True, False])
def test_auto_condenses_a_large_solid_by_multigrid(everything_is_large, floating):
    body = solid(cube(7, skfem.MeshHex))
    body = body if floating else body.held()
    condensed = choose.condense(*body.condense_arguments(body.face(), "auto"))
    assert condensed.name == "petsc"
    assert_condensed(condensed, body.matrix, body.face(), 1e-8)


def test_rigid_modes_reach_multigrid(everything_is_large):
    beam = solid(skfem.MeshHex.init_tensor(np.arange(61.0), np.arange(6.0), np.arange(6.0)))
    body = beam.held()
    load, iterations = np.ones((body.matrix.shape[0], 1)), []
    for modes in None, beam.kernel[beam.coordinates[:, 0] < 60]:
        factor = choose.factorise(body.matrix, "petsc", body.coordinates, modes)
        np.testing.assert_allclose(body.matrix @ factor.solve(load), load, atol=1e-5)
        assert factor.method == "gamg"
        iterations.append(factor.iterations)
    assert iterations[1] < iterations[0] / 2


def test_only_options_with_the_prefix_are_obeyed(set_option):
    matrix = conductor(square(10)).held().matrix
    set_option("pc_type", "jacobi")
    assert choose.factorise(matrix, "petsc").method == "cholesky"
    set_option("sepfeti_pc_type", "icc")
    factor, load = choose.factorise(matrix, "petsc"), np.ones((matrix.shape[0], 2))
    np.testing.assert_allclose(matrix @ factor.solve(load), load, atol=1e-8)
    assert factor.method == "icc"


def test_a_solve_that_stops_early_is_an_error(set_option):
    set_option("sepfeti_pc_type", "jacobi")
    set_option("sepfeti_ksp_max_it", 2)
    factor = choose.factorise(conductor(square(10)).held().matrix, "petsc")
    with pytest.raises(np.linalg.LinAlgError, match="after 2 iterations"):
        factor.solve(np.ones((110, 1)))


def test_a_misspelt_option_is_bad_input(set_option):
    set_option("sepfeti_pc_type", "gamgg")
    with pytest.raises(InputError, match="gamgg"):
        choose.factorise(conductor(square(4)).held().matrix, "petsc")


@pytest.mark.mpi
def test_one_process_can_start_petsc_while_the_other_waits():
    script = """
from mpi4py import MPI
from scipy import sparse
from sepfeti.subdomain.solvers import choose
if MPI.COMM_WORLD.rank == 1:
    print(choose.factorise(sparse.identity(3), "petsc").method)
MPI.COMM_WORLD.Barrier()
"""
    options = {"PETSC_OPTIONS": "-sepfeti_pc_type jacobi"}
    assert python(script, processes=2, env=options, timeout=60).stdout.split() == ["jacobi"]
