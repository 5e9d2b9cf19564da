"""A region's model as its parts find it together, against that of the undivided region."""

import numpy as np
import pytest
from support.bodies import box_table, quadrature

from sepfeti.interface.processes import Processes
from sepfeti.interface.team import Team
from sepfeti.launch.run.distribution import distribute
from sepfeti.launch.run.owner import Owner
from sepfeti.problem.case.casefile import make_case
from sepfeti.problem.errors import InputError
from sepfeti.problem.partition.division import Pieces, divide
from sepfeti.problem.partition.partition import split
from sepfeti.subdomain.fem.modelling import model_region
from sepfeti.subdomain.random import field_setup
from sepfeti.subdomain.random.support.support import SAMPLE

MESH = {"cells_per_unit": 100}
SMOOTH = {"covariance": "gaussian", "length": 0.5, "terms": 3}
LOGNORMAL = {"kind": "lognormal", "log_mean": 0, "log_std": 0.3}
SPECK = "(abs(x - 0.7167) < 0.002 and abs(y - 0.3033) < 0.002)"  # one quadrature point, which is not in the sample


def models_of(table):
    """By the run's own set-up."""
    case = make_case(table)
    field_setup._recent.clear()
    return distribute(
        case, Team(Processes(), lambda index: Owner(case, index, Processes()), lambda error: error)
    ).models


def assert_same_as_undivided(table, parts):
    case = make_case(table)
    field_setup._recent.clear()
    whole = split(case).piece(0)
    assert len(quadrature(whole).points) > SAMPLE
    expected = model_region(case, 0, whole).to_arrays()
    [model] = models_of(table | {"region": [table["region"][0] | {"parts": parts}]})
    assert_same_arrays(model.to_arrays(), expected)


def assert_same_arrays(found, expected):
    assert found.keys() == expected.keys()
    for name in expected.keys() - {"description"}:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-8, err_msg=name)


@pytest.mark.parametrize(
    "coefficient",
    [
        LOGNORMAL | SMOOTH,
        LOGNORMAL | SMOOTH | {"log_std": "0.4 * (x + y < 0.9)"},
        pytest.param({"kind": "affine", "mean": "2 + x", "scale": 0.3, **SMOOTH}, marks=pytest.mark.slow),
        pytest.param({"kind": "weibull", "mean": "1 + x", "cov": 0.1, **SMOOTH}, marks=pytest.mark.slow),
        pytest.param(LOGNORMAL | {"covariance": "exponential", "length": 0.2}, marks=pytest.mark.slow),
    ],
)
def test_the_parts_of_a_box_find_the_model_of_the_whole(coefficient):
    flux = {"where": "y == 1", "flux": LOGNORMAL | SMOOTH}
    value = {"where": "x == 0", "value": {"kind": "normal", "mean": 0, "std": 1, **SMOOTH}}
    assert_same_as_undivided(box_table(MESH, boundary=[value, flux], coefficient=coefficient), 6)


def test_one_process_finds_them_from_one_piece_at_a_time():
    table = box_table(MESH, box=[[0, 0], [2, 1]], tiles=[2, 1], coefficient=LOGNORMAL | SMOOTH, parts=3)
    partition = divide(make_case(table))
    field_setup._recent.clear()
    found = model_region(partition.case, 1, Pieces(partition).of_region(1))
    assert_same_arrays(found.to_arrays(), models_of(table)[1].to_arrays())


def test_the_parts_of_a_file_with_two_types_of_cell_find_the_model_of_the_whole(tmp_path):
    import meshio

    mesh = split(make_case(box_table({"cells_per_unit": 56, "element": "quad"}))).mesh
    quads = mesh.cells["quad"]
    cells = [
        ("triangle", np.vstack([quads[::3, :3], quads[::3][:, [0, 2, 3]]])),
        ("quad", np.delete(quads, np.s_[::3], 0)),
    ]
    meshio.write(tmp_path / "mixed.vtu", meshio.Mesh(np.pad(mesh.points, [(0, 0), (0, 1)]), cells))
    assert_same_as_undivided(box_table({"file": str(tmp_path / "mixed.vtu")}, coefficient=LOGNORMAL | SMOOTH), 5)


@pytest.mark.parametrize(
    ("coefficient", "cause"),
    [
        (f"1 - 2 * {SPECK}", "must be positive, but is -1"),
        ({"kind": "affine", "mean": 1, "modes": [0.1, f"1.5 * {SPECK}"]}, "its worst value is -0.6"),
        ({"kind": "normal", "mean": 1, "std": f"0.01 + 0.49 * {SPECK}"}, "has a chance of 2.28%"),
    ],
)
def test_one_bad_point_among_many_is_found(coefficient, cause):
    with pytest.raises(InputError, match=rf"{cause}.* at \(0.7166"):
        models_of(box_table(MESH, coefficient=coefficient, parts=4))


def test_a_mode_that_lives_on_one_point_keeps_its_term():
    coefficient = {"kind": "affine", "mean": 1, "modes": [0.1, f"0.5 * {SPECK}", "0 * x"]}
    [model] = models_of(box_table(MESH, coefficient=coefficient, source=f"1 * {SPECK}", parts=4))
    assert model.stiffness_terms.indices.tolist() == [[1, 0, 0], [0, 1, 0]]
    assert not model.fields["source"].vanishes


def test_an_affine_field_is_refused_just_when_it_can_reach_zero():
    def table(scale):
        return box_table(MESH, coefficient={"kind": "affine", "mean": 1, "scale": scale, **SMOOTH}, parts=2)

    points = quadrature(split(make_case(box_table(MESH))).piece(0)).points
    limit = 1 / np.abs(models_of(table(0.1))[0].fields["coefficient"].expansion(points)).sum(axis=1).max()
    assert models_of(table(limit * (1 - 1e-7)))
    with pytest.raises(InputError, match="can go negative"):
        models_of(table(limit * (1 + 1e-7)))
