"""Whole runs against published values and closed forms: benchmarks, convergence, awkward partitions, random loads."""

import numpy as np
import pytest
from support.bodies import CELLS, DIFFUSION, ELASTICITY, box_table, build, solve_directly, unit_mesh, warp

import sepfeti

PLANE_STRESS = {"kind": "elasticity", "plane": "stress"}


def solve(table, **more):
    solution = sepfeti.solve(sepfeti.make_case(table | more))
    assert solution.converged
    return solution


@pytest.mark.parametrize(("cell_type", "count"), [("triangle6", 16), ("quad8", 12), ("quad", 48)])
def test_cooks_membrane(tmp_path, cell_type, count):
    def trapezium(points):
        s, t = points.T
        return np.column_stack([48 * s, 44 * s + t * (44 - 28 * s)])

    boundary = [{"where": "x == 0", "value": [0, 0]}, {"where": "x == 48", "traction": [0, "1/16"]}]
    mesh = unit_mesh(tmp_path, cell_type, count, trapezium)
    solution = solve(box_table(mesh, PLANE_STRESS | {"poisson": "1/3"}, boundary, parts=4))
    assert solution.quantity(point=[48, 52], component="y").mean == pytest.approx(23.97, rel=5e-3)
    assert not solution.std().any()


@pytest.mark.parametrize(("element", "order", "density"), [("triangle", 1, 80), ("quad", 2, 20)])
def test_nafems_t4(element, order, density):
    boundary = [
        {"where": "y == 0", "value": 100},
        {"where": "x == 0.6 or y == 1", "convection": {"coefficient": 750, "ambient": 0}},
    ]
    mesh = {"cells_per_unit": density, "element": element, "order": order}
    solution = solve(box_table(mesh, DIFFUSION, boundary, box=[[0, 0], [0.6, 1]], coefficient=52, tiles=[3, 2]))
    assert solution.quantity(point=[0.6, 0.2]).mean == pytest.approx(18.3, rel=5e-3)


@pytest.mark.parametrize("cell_type", ["triangle6", "quad8", "quad9"])
def test_nafems_le1(tmp_path, cell_type):
    def annulus(points):
        outward, angle = (
            points[:, 0] * (0.3 + 0.7 * points[:, 0]),
            np.pi / 2 * points[:, 1] * (0.4 + 0.6 * points[:, 1]),
        )
        return np.column_stack([(2000 + 1250 * outward) * np.cos(angle), (1000 + 1750 * outward) * np.sin(angle)])

    boundary = [
        {"where": "x == 0", "value": 0, "component": "x"},
        {"where": "y == 0", "value": 0, "component": "y"},
        {"where": "hypot(x / 3250, y / 2750) > 0.9999", "pressure": -10},
    ]
    mesh = unit_mesh(tmp_path, cell_type, 16, annulus)
    solution = solve(box_table(mesh, PLANE_STRESS | {"poisson": 0.3}, boundary, coefficient=210e3, parts=4))
    assert solution.quantity(point=[2000, 0], field="stress", component="yy").mean == pytest.approx(92.7, rel=0.02)


@pytest.mark.parametrize("elastic", [False, True], ids=["diffusion", "elasticity"])
@pytest.mark.parametrize(
    "cell_type", [pytest.param(name, marks=[pytest.mark.slow] * (dim == 3)) for name, (dim, *_) in CELLS.items()]
)
def test_manufactured_solutions_converge_at_the_elements_order(tmp_path, cell_type, elastic):
    """u = a sin(k.x) with the coefficient 2 + x, on curved meshes. The error at the nodes falls like h^(order + 1)."""
    dim, _, order, _ = CELLS[cell_type]
    wave, first = np.array([2, 1.5, -1])[:dim], np.eye(dim)[0]
    if elastic:
        amplitude, lame, mu = np.array([1, -0.5, 2])[:dim], 0.3 / (1.3 * 0.4), 1 / 2.6
        stress = lame * (amplitude @ wave) * np.eye(dim) + mu * (np.outer(amplitude, wave) + np.outer(wave, amplitude))
    else:
        amplitude, stress = np.ones(1), wave[None]
    phase = " + ".join(f"{k} * {axis}" for k, axis in zip(wave, "xyz"))
    source = [f"{a} * (2 + x) * sin({phase}) - {b} * cos({phase})" for a, b in zip(stress @ wave, stress @ first)]
    value = [f"{a} * sin({phase})" for a in amplitude]
    boundary = [{"where": "1", "value": value if elastic else value[0]}]

    errors, counts = [], (8, 16) if dim == 2 else (6, 10) if order == 1 else (3, 5)
    for count in counts:
        mesh, physics = unit_mesh(tmp_path, cell_type, count, warp), ELASTICITY if elastic else DIFFUSION
        table = box_table(
            mesh, physics, boundary, coefficient="2 + x", source=source if elastic else source[0], parts=3
        )
        solution = solve(table)
        errors.append(
            np.linalg.norm(solution.mean() - np.sin(solution.points @ wave)[:, None] * amplitude)
            / len(solution.points) ** 0.5
        )
    rate = np.log(errors[0] / errors[1]) / np.log(counts[1] / counts[0])
    # Second-order cells on a smooth grid gain one more order at their nodes.
    assert order + 0.65 < rate < 2 * order + 0.35


SQUARE, CUBE = [[0, 0], [1, 1]], [[0, 0, 0], [1, 1, 1]]
AWKWARD = {  # the body, and its regions other than the rest
    "a region in three pieces": (
        SQUARE,
        ["y > 0.25 and (abs(x - 0.25) < 0.125 or abs(x - 0.625) < 0.125 or x > 0.875)"],
    ),
    "pieces that meet at a node": (SQUARE, ["(x < 0.5) == (y < 0.5)"]),
    "floating pieces that meet at a node": (SQUARE, ["x > 0.25 and (x < 0.625) == (y < 0.5)"]),
    "a region of one square": (SQUARE, ["x > 0.875 and y > 0.875"]),
    "an enclosed region": (SQUARE, ["max(abs(x - 0.5), abs(y - 0.5)) < 0.25"]),
    "a ring round a region": (
        SQUARE,
        ["max(abs(x - 0.5), abs(y - 0.5)) < 0.125", "0.125 < max(abs(x - 0.5), abs(y - 0.5)) < 0.375"],
    ),
    "a single region": (SQUARE, []),
    "pieces that meet at an edge": (CUBE, ["x > 0.25 and (y < 0.5) == (z < 0.5)"]),
    "solid pieces that meet at a node": (CUBE, ["min(x, y, z) > 0.5 or (x > 0.25 and max(x, y, z) < 0.5)"]),
}


@pytest.mark.parametrize("physics", [DIFFUSION, ELASTICITY], ids=["diffusion", "elasticity"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_partitions_match_the_undivided_body(name, physics):
    box, inner = AWKWARD[name]
    dim = len(box[0])
    wheres = [*inner, " and ".join(f"not ({where})" for where in inner) or "1"]
    means = [10, 0.3, 1][-len(wheres) :]
    source = [0.5, -1, 0.25][:dim] if physics is ELASTICITY else 1
    table = box_table(8 if dim == 2 else 4, physics, box=box, source=source, solver={"tolerance": 1e-3})
    regions = [
        {
            "name": f"r{g}",
            "box": box,
            "where": where,
            "source": source,
            "coefficient": {"kind": "affine", "mean": mean, "scale": 0.3 * mean},
        }
        for g, (where, mean) in enumerate(zip(wheres, means))
    ]
    solution = solve(table, region=regions)

    xi = np.random.default_rng(0).uniform(-1, 1, len(regions))
    table["region"][0]["coefficient"] = " + ".join(f"({w}) * {m * (1 + 0.3 * x)}" for w, m, x in zip(wheres, means, xi))
    whole = build(table)
    expected = solve_directly(whole)[np.lexsort(whole.piece.points.T)]
    found = solution.evaluate(xi[None])[0, np.lexsort(solution.points.T)]
    assert np.linalg.norm(found - expected) < 2e-3 * np.linalg.norm(expected)


def test_a_random_source_and_flux_over_a_random_conductivity():
    """u = (f (x - x^2 / 2) + q x) / k, with f, q and k independent."""
    flux = {"where": "x == 1", "flux": {"kind": "lognormal", "mean": 2, "std": 1}}
    table = box_table(
        {"cells_per_unit": 4, "element": "quad"},
        boundary=[{"where": "x == 0", "value": 0}, flux],
        coefficient={"kind": "lognormal", "log_mean": 0, "log_std": 0.3},
        source={"kind": "affine", "mean": -1, "scale": 6},
        parts=3,
        solver={"tolerance": 1e-4},
    )
    solution = solve(table)
    x = solution.points[:, :1]
    mean, variance = 2 * x - (x - x**2 / 2), x**2 + 12 * (x - x**2 / 2) ** 2
    np.testing.assert_allclose(solution.mean(), mean * np.exp(0.045), rtol=2e-4)
    np.testing.assert_allclose(
        solution.std() ** 2, (variance + mean**2) * np.exp(0.18) - mean**2 * np.exp(0.09), rtol=5e-4
    )


def test_a_random_traction_with_no_mean_and_a_random_pressure():
    boundary = [
        {"where": "x == 0", "value": 0, "component": "x"},
        {"where": "y == 0", "value": 0, "component": "y"},
        {"where": "x == 1", "traction": [{"kind": "affine", "mean": 0, "scale": 3}, 0]},
        {"where": "y == 1", "pressure": {"kind": "lognormal", "mean": 5, "std": 2}},
    ]
    solution = solve(box_table(4, PLANE_STRESS | {"poisson": 0.25}, boundary, coefficient=10, parts=2))
    compliance = np.array([[1, -0.25], [-0.25, 1]]) / 10
    np.testing.assert_allclose(solution.mean(), solution.points * (compliance @ [0, -5]), rtol=1e-3, atol=1e-9)
    np.testing.assert_allclose(solution.std(), solution.points * np.sqrt(compliance**2 @ [3, 4]), rtol=1e-3, atol=1e-9)


def test_a_flux_that_varies_randomly_along_an_edge_and_a_random_ambient():
    """All the heat leaves through x = 1, so u integrates to the ambient plus the total flux times 1/h + 1/2k."""
    flux = {
        "kind": "lognormal",
        "log_mean": 0,
        "log_std": 0.4,
        "covariance": "gaussian",
        "length": 0.5,
        "variance_fraction": 0.9999,
    }
    convection = {"coefficient": 2, "ambient": {"kind": "affine", "mean": 20, "scale": 0.3}}
    boundary = [{"where": "x == 0", "flux": flux}, {"where": "x == 1", "convection": convection}]
    total = solve(box_table({"cells_per_unit": 8, "element": "quad"}, boundary=boundary, parts=2)).quantity(integral=1)
    y = (np.arange(400) + 0.5) / 400
    variance = np.exp(0.16) * np.expm1(0.16 * np.exp(-4 * (y[:, None] - y) ** 2)).mean()
    assert total.mean == pytest.approx(20 + np.exp(0.08), rel=1e-5)
    assert total.std == pytest.approx(np.sqrt(variance + 0.03), rel=1.5e-3)
