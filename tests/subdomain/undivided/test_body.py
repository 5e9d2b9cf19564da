"""The undivided body against dense solves."""

import numpy as np
import pytest
from support.bodies import CELLS, DIFFUSION, ELASTICITY, box_table, unit_mesh, warp
from support.given_matrices import chain
from support.whole_bodies import dense_solve, draw, given_parts, mesh_parts, undivided

from sepfeti.problem.case.casefile import make_case
from sepfeti.problem.errors import InputError
from sepfeti.subdomain.undivided import form, level, systems

ROUGH = {"kind": "lognormal", "log_mean": "y", "log_std": 1, "covariance": "exponential", "length": 0.3}
SMOOTH = {"kind": "lognormal", "mean": 2, "log_std": 0.5, "covariance": "gaussian", "length": 1, "terms": 3}
AFFINE = {"kind": "affine", "mean": 1, "scale": 0.4}
HELD = {"where": "x == 0", "value": "0.1 * y"}
ROD = {"stiffness": [chain([4, 5, 6]), chain([1, 0, 0])], "numbering": [0, 1, 2, 3], "distribution": "uniform"}


@pytest.fixture(params=["together", "in turn"])
def route(request, monkeypatch):
    """Both ways to assemble and to solve, with batches that the samples do not fill."""
    monkeypatch.setattr(level, "BATCH_NUMBERS", 2000)
    if request.param == "in turn":
        monkeypatch.setattr(systems, "BATCHED_UNKNOWNS", (0, 0))
        monkeypatch.setattr(form, "LARGEST_MAP", 0)


def check(parts, count=3, tolerance=1e-9, backend="auto"):
    body, xi = undivided(parts, backend), draw(parts, count)
    xi[0] = 0
    solutions, reactions = body.solve(xi), body.level.respond(xi[:, body.level.columns])[1]
    for sample in {0, count // 2, count - 1}:
        expected, reaction = dense_solve(parts, xi[sample])
        scale = max(abs(own).max() for own in expected)
        for subdomain, own in enumerate(expected):
            np.testing.assert_allclose(body.local(subdomain, solutions)[:, sample], own, rtol=0, atol=tolerance * scale)
        assert reactions[0, sample] == pytest.approx(reaction, rel=100 * tolerance, abs=1e-10)
    np.testing.assert_allclose(body.centre, solutions[:, 0], rtol=0, atol=tolerance * scale)


@pytest.mark.parametrize("cell_type", CELLS)
def test_every_cell_type(tmp_path, route, cell_type):
    dim = CELLS[cell_type][0]
    mesh = unit_mesh(tmp_path, cell_type, 5 if dim == 2 else 2, warp)
    table = box_table(
        mesh,
        ELASTICITY,
        [HELD | {"value": ["0.1 * y", *[0] * (dim - 1)]}],
        coefficient=SMOOTH,
        source=[AFFINE, *[1] * (dim - 1)],
    )
    check(mesh_parts(make_case(table)))


def test_regions_of_every_kind_in_parts(route):
    values = [(ROUGH, SMOOTH), (3, ROUGH), (AFFINE, 1), (SMOOTH, 0)]
    table = box_table(6, boundary=[HELD, {"where": "x == 4", "convection": {"coefficient": 2, "ambient": AFFINE}}])
    table["region"] = [
        {"name": f"r{k}", "box": [[k, 0], [k + 1, 1]], "coefficient": coefficient, "source": source, "parts": 2}
        for k, (coefficient, source) in enumerate(values)
    ]
    check(mesh_parts(make_case(table)), count=70)


@pytest.mark.parametrize(("physics", "source"), [(DIFFUSION, 1), (ELASTICITY, [1, 0])])
def test_wide_spread_and_contrast(route, physics, source):
    table = box_table(12, physics)
    table["region"] = [
        {"name": f"r{k}", "box": [[k, 0], [k + 1, 1]], "coefficient": ROUGH | change, "source": source}
        for k, change in enumerate([{"log_std": 3}, {"log_std": 3, "log_mean": "log(1e6)"}])
    ]
    check(mesh_parts(make_case(table)), tolerance=1e-3)


def test_a_body_without_inputs_or_without_free_unknowns():
    check(mesh_parts(make_case(box_table(4, source=1))))
    check(mesh_parts(make_case(box_table(1, boundary=[{"where": "1", "value": "x"}], coefficient=AFFINE))))


def test_given_matrices(route):
    loaded = ROD | {"numbering": [3, 4, 5, 6], "load": [[1, 2, 3, 4], [0, 0, 0, 10]]}
    check(given_parts(ROD | {"fixed": [0]}, loaded))


@pytest.mark.parametrize(
    ("backend", "module"),
    [
        pytest.param("cholmod", "sksparse.cholmod", marks=pytest.mark.cholmod),
        pytest.param("petsc", "petsc4py", marks=pytest.mark.petsc),
    ],
)
def test_other_back_ends(monkeypatch, backend, module):
    pytest.importorskip(module)
    monkeypatch.setattr(systems, "BATCHED_UNKNOWNS", (0, 0))
    check(mesh_parts(make_case(box_table(8, ELASTICITY, coefficient=ROUGH, source=[1, 0]))), backend=backend)


@pytest.mark.parametrize("value", [-5.0, np.nan])
def test_a_failed_solve_is_one_clear_error(route, value):
    body = undivided(given_parts(ROD | {"fixed": [0], "load": [1, 1, 1, 1]}))
    with pytest.raises(InputError, match="cannot be solved for one draw"):
        body.solve(np.array([[0.5], [value], [0.1]]))


@pytest.mark.parametrize("elastic", [False, True])
def test_a_draw_beyond_the_arithmetic_moves_its_stiff_half_rigidly(route, elastic):
    halves = {"kind": "lognormal", "log_mean": 0, "modes": ["3 * (x < 1)", "3 * (x > 1)"]}
    end = {"traction": [1, 0]} if elastic else {"flux": 1}
    table = {
        "mesh": {"cells_per_unit": 2},
        "physics": {"kind": "elasticity", "poisson": 0} if elastic else {"kind": "diffusion"},
        "region": [{"name": "bar", "box": [[0, 0], [2, 1]], "coefficient": halves}],
        "boundary": [{"where": "x == 0", "value": 0}, {"where": "x == 2", **end}],
    }
    xi = np.array([[0.3, 1.0], [-7.0, 7.0], [-1.0, 0.0], [-8.0, 12.0]])
    tips = undivided(mesh_parts(make_case(table))).solve(xi).max(axis=0)
    assert tips == pytest.approx(np.exp(-3 * xi).sum(axis=1), rel=1e-2)  # what 14 digits of contrast leave
