"""Whole fields against their kernels, which are written out here."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, special
from support.bodies import ELASTICITY, box_table, build, quadrature, unit_mesh, warp

from sepfeti.coordinator import tuning
from sepfeti.launch.check.inspection import inspect_case
from sepfeti.launch.check.sizing import estimate
from sepfeti.problem.case import limits
from sepfeti.problem.case.casefile import make_case
from sepfeti.problem.errors import InputError
from sepfeti.subdomain.random.covariance import Correlation
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.random.whole import fitting

ROUGH = {"kind": "lognormal", "log_mean": 0, "log_std": 1, "covariance": "exponential", "length": 0.1}
CUBE = [[0, 0, 0], [1, 1, 1]]
AXES = [[2, 2, 1], [-2, 1, 2], [1, -2, 2]]


def kernel(keys, points):
    turn = np.radians(keys.get("angle", 0))
    plane = [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    axes = np.array(keys.get("axes", plane if points.shape[1] == 2 else np.eye(3)), float)
    along = points @ (axes / np.linalg.norm(axes, axis=1)[:, None]).T / keys["length"]
    gaps = np.abs(along[:, None] - along)
    r = np.linalg.norm(gaps, axis=2)
    if keys["covariance"] == "matern":
        order = keys["smoothness"]
        x = np.sqrt(2 * order) * np.maximum(r, 1e-30)
        return 2 ** (1 - order) / special.gamma(order) * x**order * special.kv(order, x)
    return np.exp(-{"exponential": r, "gaussian": r**2, "separable": gaps.sum(axis=2)}[keys["covariance"]])


def modes_of(field, points):
    """The logarithm's gradient by the inputs, (q, inputs)."""
    values = field.at(points)
    return np.log(values.evaluate(np.eye(field.inputs)) / values.evaluate(np.zeros((1, field.inputs))))


def assert_covariance(built, keys):
    points = built.problem.stiffness.points
    modes, exact = modes_of(built.model.fields["coefficient"], points), kernel(keys, points)
    drawn = modes @ modes.T
    assert not built.model.notes
    assert np.abs(drawn - exact).max() < 0.05  # single pairs; responses are tested below
    assert np.diag(drawn).mean() == pytest.approx(1, abs=2e-3)
    for weights in (np.ones(len(points)), points[:, 0] < 0.5, np.cos(4 * points[:, 1])):
        assert np.sqrt(weights @ drawn @ weights) == pytest.approx(np.sqrt(weights @ exact @ weights), rel=1.5e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"length": [0.5, 0.05], "angle": 30},
        {"covariance": "gaussian", "length": 0.08},
        {"covariance": "gaussian", "length": 2},
        {"covariance": "matern", "smoothness": 1, "length": [0.1, 0.2]},
        {"covariance": "separable", "angle": -20},
    ],
)
def test_the_covariance_is_the_stated_one(keys):
    assert_covariance(build(box_table(22, coefficient=ROUGH | keys)), ROUGH | keys)


@pytest.mark.parametrize(("cell_type", "count"), [("triangle6", 9), ("mixed", 14), ("tetra", 6), ("hexahedron", 5)])
def test_the_covariance_on_a_bent_mesh(tmp_path, cell_type, count):
    keys = ROUGH | ({"length": [0.6, 0.3, 0.2], "axes": AXES} if count < 9 else {})
    assert_covariance(build(box_table(unit_mesh(tmp_path, cell_type, count, warp), coefficient=keys)), keys)


@pytest.mark.parametrize(("count", "box", "length"), [(13, [[0, 0], [2, 1]], [0.1, 0.7]), (3, CUBE, [0.2, 1, 0.5])])
def test_a_separable_field_on_a_box_is_exact(count, box, length):
    keys = ROUGH | {"covariance": "separable", "length": length}
    built = build(box_table(count, box=box, coefficient=keys))
    modes = modes_of(built.model.fields["coefficient"], built.problem.stiffness.points)
    np.testing.assert_allclose(modes @ modes.T, kernel(keys, built.problem.stiffness.points), atol=1e-6)


def flow(piece, coefficients):
    """The inflow and the head at one node, (n, 2), from x = 0 to x = 1 through simplices with coefficients (n, q)."""
    (cells,), x = piece.cells.values(), piece.points[:, 0]
    corners = np.insert(piece.points[cells], 0, 1, axis=2)
    gradients = np.linalg.inv(corners)[:, 1:]
    local = gradients.transpose(0, 2, 1) @ gradients * np.abs(np.linalg.det(corners))[:, None, None]
    rows, columns, owners = np.broadcast_arrays(cells[:, :, None], cells[:, None], np.arange(len(cells))[:, None, None])
    free, head = (x > 1e-9) & (x < 1 - 1e-9), 1.0 * (x < 1e-9)
    pushes = sparse.csr_matrix(((local * head[columns]).ravel(), (rows.ravel(), owners.ravel())))
    kept, numbers, size = free[rows] & free[columns] & (rows >= columns), np.cumsum(free) - 1, free.sum()
    places = (numbers[rows] - numbers[columns]) * size + numbers[columns]
    bands = sparse.csr_matrix((local[kept], (places[kept], owners[kept])))
    bands.resize((bands.shape[0] // size + 1) * size, len(cells))
    results = []
    for coefficient in coefficients:
        push = pushes @ coefficient
        inside = linalg.solveh_banded((bands @ coefficient).reshape(-1, size), -push[free], lower=True)
        results.append((push @ head + push[free] @ inside, inside[size // 2]))
    return np.array(results)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"log_std": 3**0.5},
        {"covariance": "gaussian", "length": 0.08},
        {"covariance": "matern", "smoothness": 2.5, "length": 0.06, "log_std": 3**0.5},
        {"covariance": "separable", "angle": -20, "log_std": 3**0.5},
        {"length": 0.2, "axes": AXES, "log_std": 3**0.5},
    ],
)
def test_a_flow_has_the_statistics_that_the_exact_covariance_gives(keys):
    keys = ROUGH | keys
    body = {"mesh": {"cells_per_unit": 6, "element": "tetra"}, "box": CUBE} if "axes" in keys else {"mesh": 22}
    built = build(box_table(**body, coefficient=keys))
    points = built.piece.points[next(iter(built.piece.cells.values()))].mean(axis=1)
    modes = modes_of(built.model.fields["coefficient"], points)
    values, vectors = np.linalg.eigh(kernel(keys, points))
    exact = keys["log_std"] * vectors * np.sqrt(np.maximum(values, 0))
    exact = exact @ linalg.orthogonal_procrustes(exact, modes)[0]  # the nearest, so that sampling errors cancel
    xi = np.random.default_rng(0).standard_normal((2000, len(points)))
    found, expected = (flow(built.piece, np.exp(np.vstack([xi, -xi]) @ factor.T)) for factor in (modes, exact))
    np.testing.assert_allclose(found.mean(axis=0), expected.mean(axis=0), rtol=1e-3)
    np.testing.assert_allclose(found.std(axis=0), expected.std(axis=0), rtol=1e-3)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.integers(1, 700), st.sampled_from([2, 3]), st.floats(-6, 6), st.sampled_from(["gaussian", "separable"]))
def test_any_cloud_of_points_has_unit_variance_and_reads_no_later_input(count, dim, scale, name):
    points = np.random.default_rng(count).random((count, dim)).round(2) ** 4 * 10**scale  # crowded, some coincident
    factor, error = fitting.fit(points, Correlation(name), 1.0)
    sites = np.arange(len(factor.ordering.sites))
    modes = factor.sweep(sites)(np.eye(len(sites)))
    assert error <= fitting.ALLOWED and not np.triu(modes, 1).any()
    assert np.mean(np.sum(modes**2, axis=1)) == pytest.approx(1, abs=4e-3)


def test_too_few_neighbours_are_noticed_and_then_added_to(monkeypatch):
    monkeypatch.setitem(fitting._NEIGHBOURS, 2, (10,))
    built = build(box_table(22, coefficient=ROUGH))
    assert "covariance is met only" in built.model.notes[0]
    monkeypatch.setitem(fitting._NEIGHBOURS, 2, (10, 90))
    monkeypatch.setattr(fitting, "_PILOT", 700)
    assert_covariance(build(box_table(22, coefficient=ROUGH)), ROUGH)


def test_the_moments_are_the_stated_ones():
    keys = {"kind": "lognormal", "mean": "2 + x", "std": "1 + y", "shift": 0.5, "covariance": "gaussian", "length": 0.2}
    built = build(box_table(3, coefficient=keys))
    stiffness = built.problem.stiffness
    drawn = stiffness.coefficients(np.random.default_rng(0).standard_normal((100_000, 18)))
    stated = np.array([2 + stiffness.points[:, 0], 1 + stiffness.points[:, 1]])
    np.testing.assert_allclose([drawn.mean(axis=1), drawn.std(axis=1)], stated, rtol=0.04)
    np.testing.assert_allclose(built.model.coefficient_moments(stiffness.points), stated)
    plain = build(box_table(3, coefficient="2 + x")).problem.stiffness.mean
    np.testing.assert_allclose(stiffness.mean.toarray(), plain.toarray(), atol=1e-12)
    assert built.model.whole and not len(built.model.stiffness_terms)


@pytest.mark.parametrize("element", ["triangle", "quad"])
def test_stiffness_and_loads_are_exact_and_parts_add_up_to_the_region(element):
    load = {"kind": "lognormal", "mean": -2, "std": 1, "covariance": "exponential", "length": 0.3}
    keys = {
        "mesh": {"cells_per_unit": 18, "element": element},
        "physics": ELASTICITY,
        "coefficient": ROUGH | {"log_std": 3},
        "boundary": [{"where": "x == 0", "value": 0}, {"where": "y == 1", "traction": [0, load]}],
    }
    whole = build(box_table(**keys))
    rng, size = np.random.default_rng(0), len(whole.problem.dofs)
    xi, vectors = rng.standard_normal((2, len(whole.model.families))), rng.standard_normal((size, 2))
    forces, loads = np.zeros((2, size, 2))
    for part in (build(box_table(**keys, parts=3), number).problem for number in range(3)):
        forces[part.dofs] += part.stiffness.apply(xi, vectors[part.dofs])
        loads[part.dofs] += part.loads(xi)
    np.testing.assert_allclose(forces[:, 1], whole.problem.stiffness.matrix(xi[1]) @ vectors[:, 1], atol=1e-7)
    np.testing.assert_allclose(loads, whole.problem.loads(xi), atol=1e-12)

    label = list(whole.model.fields)[-1]
    points, weights = quadrature(whole.piece, 1).points, quadrature(whole.piece, 1).weights
    tractions = whole.model.fields[label].at(points).evaluate(xi[:, whole.model.input_columns(label)])
    np.testing.assert_allclose(loads.reshape(-1, 2, 2).sum(axis=0), [[0, 0], weights @ tractions])

    points, weights = quadrature(whole.piece).points, quadrature(whole.piece).weights
    shear = np.where(np.arange(size) % 2, 0, whole.problem.coordinates[:, 1])
    energy = shear @ whole.problem.stiffness.matrix(xi[0]) @ shear
    assert energy == pytest.approx(weights @ whole.model.coefficient(points, xi)[:, 0] / 2.6)


def test_between_its_sites_the_field_keeps_its_variance_and_follows_them():
    built = build(box_table(16, coefficient=ROUGH))
    points = np.vstack([built.problem.stiffness.points[::9], built.problem.stiffness.points[::9] + 1e-3])
    modes = modes_of(built.model.fields["coefficient"], points)
    np.testing.assert_allclose(modes @ modes.T, kernel(ROUGH, points), atol=0.02)


@pytest.mark.parametrize("covariance", ["exponential", "separable"])
def test_a_smoothed_field_follows_the_cells_averages_from_a_prefix_of_the_inputs(covariance):
    built = build(box_table(48, coefficient=ROUGH | {"covariance": covariance}))
    field, points = built.model.fields["coefficient"], built.problem.stiffness.points
    centres = (np.indices((12, 12)).reshape(2, -1).T + 0.5) / 12
    smoothed = field.smoothed(centres, 1 / 12)
    xi = np.random.default_rng(0).standard_normal((100, field.inputs))
    members = (points * 12).astype(int) @ [12, 1] == np.arange(144)[:, None]
    averages = members @ np.log(field.at(points).evaluate(xi)) / 32
    coarse = np.log(smoothed.evaluate(xi[:, : smoothed.inputs]))
    assert smoothed.inputs < field.inputs / 4
    assert np.corrcoef(coarse.ravel(), averages.ravel())[0, 1] > 0.95


@pytest.mark.parametrize("covariance", ["exponential", "separable"])
def test_a_stored_or_pickled_field_is_the_same_function(covariance):
    built = build(box_table(16, coefficient=ROUGH | {"covariance": covariance}, source=ROUGH))
    points = np.vstack([built.problem.stiffness.points, [[0.123, 0.456]]])
    xi = np.random.default_rng(0).standard_normal((2, len(built.model.families)))
    for copy in (
        pickle.loads(pickle.dumps(built.model)),
        RegionModel.from_arrays(built.case, 0, built.model.to_arrays()),
    ):
        assert copy.families == built.model.families and copy.whole
        np.testing.assert_array_equal(copy.coefficient(points, xi), built.model.coefficient(points, xi))


@pytest.mark.parametrize(
    ("box", "keys"),
    [
        ([[0, 0], [1, 1]], {"covariance": "separable", "length": [2, 1]}),
        ([[0, 0], [1, 1]], {"covariance": "gaussian", "length": [1, 0.3], "angle": 30}),
        ([[0, 0], [1, 1]], {"covariance": "matern", "smoothness": 2, "length": 0.7}),
        (CUBE, {"covariance": "gaussian", "length": [2, 1, 0.5], "axes": AXES}),
    ],
)
def test_truncated_fields_have_the_new_kernels_and_axes_too(box, keys):
    built = build(box_table(12 if len(box[0]) == 2 else 4, box=box, coefficient=ROUGH | keys | {"terms": 5}))
    points = built.problem.stiffness.points
    values, vectors = np.linalg.eigh(kernel(keys, points))
    modes, exact = modes_of(built.model.fields["coefficient"], points), vectors[:, -5:] * np.sqrt(values[-5:])
    assert not built.model.whole
    np.testing.assert_allclose(modes @ modes.T, exact @ exact.T, atol=0.01)


def test_a_truncated_field_of_the_widest_spread_has_an_exact_coefficient():
    built = build(box_table(10, coefficient=ROUGH | {"log_std": 3, "length": 0.5, "terms": 12}))
    stiffness, xi = built.problem.stiffness, np.random.default_rng(0).standard_normal((3, 12))
    modes = built.model.fields["coefficient"].at(stiffness.points).modes
    np.testing.assert_allclose(stiffness.coefficients(xi), np.exp(modes @ xi.T))


def test_check_describes_a_whole_field_and_does_not_count_its_inputs_as_modes(monkeypatch):
    case = make_case(box_table(40, coefficient=ROUGH))
    assert any("whole: 3,200 inputs" in line for line in inspect_case(case))
    monkeypatch.setattr(tuning, "MOST_SLOPES", 0)
    number = {key: ROUGH[key] for key in ROUGH.keys() - {"covariance", "length"}}
    plain = make_case(box_table(40, coefficient=number) | {"solver": {"method": "sampled", "undivided": True}})
    # A mode for each input, at 3,200 points, would take 80 MB.
    assert 0 < estimate(case).memory(1) - estimate(plain).memory(1) < 2e7


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariance": "matern"}, "smoothness"),
        ({"smoothness": 1}, "belongs to"),
        ({"angle": 3, "axes": AXES}, "angle"),
        ({"axes": AXES}, "cannot turn a field on a 2D mesh"),
        ({"axes": [[1, 0, 0], [1, 1, 0], [0, 0, 1]]}, "right angles"),
        ({"axes": [[1, 0, 0], [0, 0, 0], [0, 0, 1]]}, "zero"),
        ({"terms": 3, "variance_fraction": 0.5}, "variance_fraction"),
        ({"shift": -1}, "must stay positive"),
        ({"log_std": 6}, "above the limit"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        build(box_table(2, coefficient=ROUGH | keys))


def test_a_whole_field_must_be_lognormal_and_of_bounded_size(monkeypatch):
    with pytest.raises(InputError, match="can be left whole"):
        build(box_table(coefficient={"kind": "affine", "mean": 1, "scale": 0.1, "covariance": "gaussian", "length": 1}))
    monkeypatch.setattr(limits, "SITES", 100)
    with pytest.raises(InputError, match="128 points is above the limit of 100"):
        build(box_table(coefficient=ROUGH))
