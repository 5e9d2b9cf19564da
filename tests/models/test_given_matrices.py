"""Regions given as matrices, solved end to end."""

import re
import tomllib
from math import factorial

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite
from support import commands
from support.given_matrices import chain
from support.runs import main

import sepfeti
from sepfeti.problem.bundled import example_text
from sepfeti.problem.partition.partition import split
from sepfeti.subdomain.fem.discretise import discretise
from sepfeti.subdomain.fem.modelling import model_region

DOCS = commands.REPOSITORY / "docs"


def assert_same_statistics(solution, reference, tolerance):
    for found, expected in ((solution.mean(), reference.mean()), (solution.std(), reference.std())):
        assert np.linalg.norm(found.ravel() - expected.ravel()) < tolerance * np.linalg.norm(expected)


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    """The bundled beam's solution, and a folder with its matrices under the names that the manual uses."""
    folder, case = tmp_path_factory.mktemp("beam"), sepfeti.make_case(tomllib.loads(example_text("beam")))
    partition = split(case)
    for number, region in enumerate(case.regions):
        piece = partition.piece(number)
        model = model_region(case, number, piece)
        problem, own = discretise(case, piece, model), folder / region.name
        own.mkdir()
        mean = problem.stiffness.mean
        blocks = [mean, *(problem.stiffness.matrix(unit) - mean for unit in np.eye(len(model.families)))]
        for position, block in enumerate(blocks):
            mmwrite(own / f"K_{position}.mtx", block)
        np.save(own / "load.npy", problem.load)
        np.save(own / "points.npy", piece.points)
        np.savetxt(own / "numbering.txt", problem.dofs, "%d")
        np.savetxt(own / "fixed.txt", problem.dofs[problem.fixed], "%d")
    (folder / "beam.toml").write_text(re.search(r"```toml\n(.*?)```", (DOCS / "matrices.md").read_text(), re.S)[1])
    return sepfeti.solve(case), folder


def test_the_beam_read_back_by_the_manuals_case_file_has_the_same_statistics(beam):
    reference, folder = beam
    assert main("run", folder / "beam.toml", "-o", folder / "beam.h5") == 0
    solution = sepfeti.load(folder / "beam.h5")
    np.testing.assert_array_equal(solution.points, reference.points)
    assert_same_statistics(solution, reference, 1e-3)


@pytest.mark.slow
def test_the_beam_needs_neither_points_nor_components(beam):
    reference, folder = beam
    regions = tomllib.loads((folder / "beam.toml").read_text())["region"]
    for region in regions:
        del region["matrices"]["points"], region["matrices"]["components"]
    assert_same_statistics(sepfeti.solve(sepfeti.make_case({"region": regions}, folder)), reference, 1e-3)


def test_lognormal_springs_in_series_with_a_random_load_and_a_moved_support():
    spread, degrees = 0.3, np.arange(9)
    heights = np.exp(spread**2 / 2) * spread**degrees / np.sqrt([float(factorial(degree)) for degree in degrees])
    spring = {"stiffness": [height * chain([2, 2]) for height in heights], "distribution": "normal"}
    pull = {"stiffness": chain([4]), "load": [[0, 1], [0, 0.5]], "distribution": "uniform"}
    tables = [
        spring | {"indices": degrees, "numbering": [10, 20, 30], "fixed": [10], "values": [0.5]},
        spring | {"indices": degrees, "numbering": [10**12, 40, 30]},
        pull | {"numbering": [10**12, 7]},
    ]
    case = sepfeti.make_case({"region": [{"matrices": table} for table in tables], "solver": {"tolerance": 1e-4}})
    end = sepfeti.solve(case).quantity(node=7)
    # The end moves by 0.5 + force * compliance, and the two are independent.
    compliance, variance = 2 * np.exp(spread**2 / 2) + 0.25, 2 * np.exp(spread**2) * np.expm1(spread**2)
    assert end.mean == pytest.approx(0.5 + compliance, rel=2e-4)
    assert end.std == pytest.approx(np.sqrt((1 + 0.25 / 3) * (compliance**2 + variance) - compliance**2), rel=2e-4)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({}, {}, "support|hold|held"),
        ({"fixed": [1]}, {}, "share node 1"),
        ({"fixed": [0], "points": [0, 1]}, {"points": [2, 3]}, "node 1"),
    ],
)
def test_regions_that_do_not_fit_together_are_refused(first, second, cause):
    tables = [{"numbering": [0, 1]} | first, {"numbering": [1, 2]} | second]
    regions = [{"matrices": table | {"stiffness": sparse.coo_array(chain([1])), "load": [0, 1]}} for table in tables]
    with pytest.raises(sepfeti.InputError, match=cause):
        sepfeti.solve(sepfeti.make_case({"region": regions}))


@pytest.mark.mpi
def test_a_function_runs_once_on_the_process_that_owns_its_region(tmp_path):
    script = """
import sepfeti
from mpi4py import MPI
def spring(k):
    open(f"{k}-on-{MPI.COMM_WORLD.rank}", "x").close()
    return sepfeti.Matrices(stiffness=[[1, -1], [-1, 1]], numbering=[k, k + 1], load=[0, k], fixed=[0] * (k == 0))
regions = [{"matrices": lambda k=k: spring(k)} for k in range(2)]
assert abs(sepfeti.solve(sepfeti.make_case({"region": regions}), comm=MPI.COMM_WORLD).mean()[2, 0] - 2) < 1e-8
"""
    commands.python(script, processes=3, cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0-on-1", "1-on-2"]


@pytest.mark.mpi
@pytest.mark.slow
def test_the_manuals_script_agrees_with_the_same_model_on_a_mesh(tmp_path):
    printed = commands.python(DOCS / "examples" / "own_assembly.py", processes=3, cwd=tmp_path).stdout
    table = tomllib.loads(example_text("beam"))
    modes = [f"20 * cos({j} * x) / {j}" for j in (1, 2, 3)]
    for region in table["region"]:
        region["coefficient"] = {"kind": "affine", "distribution": "uniform", "mean": 100, "modes": modes}
    reference = sepfeti.solve(sepfeti.make_case(table))
    solution = sepfeti.load(tmp_path / "cantilever.h5")
    order = np.lexsort(reference.points.T[::-1])
    np.testing.assert_allclose(solution.points, reference.points[order], atol=1e-12)
    for found, expected in ((solution.mean(), reference.mean()), (solution.std(), reference.std())):
        assert np.linalg.norm(found - expected[order]) < 1e-3 * np.linalg.norm(expected)
    tip = reference.quantity(point=[5, 0], component="y")
    assert list(map(float, re.findall(r"-?\d\.\d+", printed))) == pytest.approx([tip.mean, tip.std], rel=2e-3)
