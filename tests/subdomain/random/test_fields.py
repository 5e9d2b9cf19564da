"""What a field's keys mean, how well its terms represent it, and which fields are refused."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.bodies import ELASTICITY, box_table, build, quadrature

from sepfeti.problem.errors import InputError
from sepfeti.subdomain.random import chaos, field_setup
from sepfeti.subdomain.random.model import RegionModel

SMOOTH = {"covariance": "gaussian", "length": 0.6, "terms": 4}
POINTS = np.random.default_rng(0).random((40, 2))
HELD = {"where": "x == 0", "value": 0}


def model_of(coefficient, mesh=10, **keys):
    return build(box_table(mesh, coefficient=coefficient, **keys)).model


def compression_errors(built):
    """At each quadrature point and fresh input, the relative error of the coefficient's terms."""
    points, model = quadrature(built.piece).points, built.model
    xi = chaos.sample(model.families, 1000, np.random.default_rng(7))
    field = model.fields["coefficient"]
    values = field.at(points)
    expanded = values.mean[:, None] + field.term_weights(values) @ model.stiffness_terms.evaluate(xi).T
    return expanded / model.coefficient(points, xi) - 1


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.floats(1e-6, 1e6), st.floats(1e-7, 3), st.floats(0, 0.9))
def test_a_lognormal_has_the_mean_and_std_it_was_given(mean, variation, shifted):
    model = model_of({"kind": "lognormal", "mean": mean, "std": variation * mean, "shift": shifted * mean}, mesh=1)
    xi, weights = np.polynomial.hermite_e.hermegauss(60)
    values, weights = model.coefficient(POINTS[:1], xi[:, None])[0], weights / weights.sum()
    assert weights @ values == pytest.approx(mean)
    assert np.sqrt(weights @ (values - mean) ** 2) == pytest.approx(variation * mean)
    np.testing.assert_allclose(np.ravel(model.coefficient_moments(POINTS[:1])), [mean, variation * mean])
    assert len(model.stiffness_terms) == 1


def test_log_mean_is_the_logarithm_of_the_median_and_truncation_is_not_made_up_for():
    model = model_of({"kind": "lognormal", "log_mean": 1, "log_std": 0.5, "shift": 0.25, **SMOOTH})
    np.testing.assert_allclose(model.coefficient(POINTS, np.zeros((1, 4))), 0.25 + np.e)
    centroids = quadrature(build(box_table(10)).piece).points
    modes = np.log(model.coefficient(centroids, np.eye(4)) - 0.25) - 1
    captured = model.fields["coefficient"].captured
    assert np.mean(np.sum(modes**2, axis=1)) == pytest.approx(0.25 * captured, rel=1e-4) and captured < 0.95


def test_mean_and_std_stand_for_log_mean_and_log_std():
    by_moments = model_of({"kind": "lognormal", "mean": 3, "std": 1.5, **SMOOTH})
    log_std = np.sqrt(np.log(1.25))
    by_logs = model_of({"kind": "lognormal", "log_mean": np.log(3) - log_std**2 / 2, "log_std": log_std, **SMOOTH})
    xi = np.random.default_rng(0).normal(size=(5, 4))
    np.testing.assert_allclose(by_moments.coefficient(POINTS, xi), by_logs.coefficient(POINTS, xi))


def test_explicit_modes_keep_a_given_mean():
    mean, std = model_of({"kind": "lognormal", "mean": "1 + y", "modes": ["x", 0.5]}).coefficient_moments(POINTS)
    np.testing.assert_allclose(mean, 1 + POINTS[:, 1])
    np.testing.assert_allclose(std, mean * np.sqrt(np.exp(POINTS[:, 0] ** 2 + 0.25) - 1))


def test_a_scale_that_varies_confines_the_modes_to_where_it_is_not_zero():
    half = model_of({"kind": "affine", "mean": 1, "scale": 0.2, **SMOOTH}, box=[[0, 0], [0.5, 1]])
    whole = model_of({"kind": "affine", "mean": 1, "scale": "0.2 * (x < 0.5)", **SMOOTH})
    expected = np.where(POINTS[:, 0] < 0.5, half.coefficient_moments(POINTS)[1], 0)
    np.testing.assert_allclose(whole.coefficient_moments(POINTS)[1], expected, atol=2e-5)


@pytest.mark.parametrize(
    "keys", [{"kind": "lognormal", "mean": 2, "std": 0}, {"kind": "affine", "mean": 2, "scale": 0}]
)
def test_zero_variance_keeps_its_inputs_and_has_no_terms(keys):
    model = model_of(keys | SMOOTH)
    assert (len(model.families), len(model.stiffness_terms)) == (4, 0)
    np.testing.assert_allclose(model.coefficient(POINTS, np.ones((1, 4))), 2)


@pytest.mark.parametrize(
    ("log_std", "terms", "tolerance"), [(1e-8, 4, 1e-3), (0.5, 4, 1e-2), (0.5, 4, 1e-6), (1, 4, 1e-3), (0.3, 30, 1e-2)]
)
def test_the_anchors_represent_the_field_at_fresh_inputs(log_std, terms, tolerance):
    field = {
        "kind": "lognormal",
        "log_mean": 0,
        "log_std": log_std,
        **SMOOTH,
        "terms": terms,
        "length": 1.2 / terms**0.5,
    }
    built = build(box_table(16, coefficient=field, solver={"tolerance": tolerance}))
    errors = compression_errors(built)
    assert np.sqrt(np.mean(errors**2)) < 0.15 * np.sqrt(tolerance) * log_std
    assert not any("exponentials" in note for note in built.model.notes)
    if log_std == 1e-8:
        assert len(built.model.stiffness_terms) == terms


def test_a_small_inclusion_is_not_overlooked():
    modes = ["0.3 * x", "0.8 * (hypot(x - 0.7, y - 0.3) < 0.006)"]
    built = build(box_table(90, coefficient={"kind": "lognormal", "log_mean": 0, "modes": modes}))
    assert built.model.stiffness_terms.anchors[:, 1].max() == 0.8


def test_a_field_too_wild_to_compress_says_so():
    field = {"kind": "lognormal", "log_mean": 0, "log_std": 2, **SMOOTH, "terms": 30, "length": 0.2}
    built = build(box_table(16, coefficient=field))
    assert any("exponentials leaves a relative error" in note for note in built.model.notes)
    assert np.isfinite(built.problem.stiffness.entries()).all()


@pytest.mark.parametrize(
    ("coefficient", "message"),
    [
        (
            {"kind": "affine", "mean": 1, "modes": ["x", "-y"]},
            r"negative: its worst value is -0\.5 at \(0\.\d+, 0\.\d+\)",
        ),
        ({"kind": "affine", "mean": 1, "scale": 0.9, **SMOOTH}, "can go negative"),
        ({"kind": "affine", "mean": "1 + 0 * x", "scale": 1}, "to zero"),
        ("0.5 - x", r"must be positive, but is -0\.3333 at \(0\.833333, "),
        ({"kind": "lognormal", "log_mean": 0, "log_std": 1, "shift": "-x"}, "shift of at least 0"),
        ({"kind": "lognormal", "mean": "x", "std": 0.1, "shift": 0.5}, "mean above its shift"),
        ({"kind": "lognormal", "mean": 1, "std": "0.5 - x"}, "std is negative"),
        ({"kind": "lognormal", "log_mean": "2.1e5 + x", "log_std": 0.1}, "own mean is given as mean"),
        ({"kind": "lognormal", "mean": 200, "log_std": "20 + x"}, "own standard deviation is given as std"),
    ],
)
def test_an_impossible_coefficient_is_refused_with_its_place(coefficient, message):
    with pytest.raises(InputError, match=message) as error:
        model_of(coefficient, mesh=2)
    assert "'body'" in str(error.value)


def random_loads():
    traction = [{"kind": "lognormal", "mean": -2, "std": 0.5}, {"kind": "affine", "mean": 1, "scale": 3, **SMOOTH}]
    return box_table(
        6,
        ELASTICITY,
        [HELD, {"where": "y == 1", "traction": traction}],
        coefficient={"kind": "lognormal", "log_mean": 0, "log_std": 0.2, **SMOOTH, "terms": 3},
        source=[5, {"kind": "lognormal", "log_mean": "x", "modes": ["0.5 * y"]}],
    )


def test_inputs_come_in_the_documented_order_and_each_drives_its_own_load():
    built = build(random_loads())
    model, problem = built.model, built.problem
    assert model.families == ("normal",) * 5 + ("uniform",) * 4
    assert model.input_names[2:6] == (
        "coefficient[3]",
        "source.y[1]",
        "boundary2.traction.x[1]",
        "boundary2.traction.y[1]",
    )
    xi = np.array([[9, 9, 9, 1.5, -1, 0, 0, 0, 0]])
    log_std = np.sqrt(np.log(1 + 0.25**2))
    traction = [-2 * np.exp(-log_std - log_std**2 / 2), 1]
    table = box_table(6, ELASTICITY, [HELD, {"where": "y == 1", "traction": traction}], source=[5, "exp(x + 0.75 * y)"])
    load = problem.load + problem.load_modes @ model.load_terms.evaluate(xi)[0]
    np.testing.assert_allclose(load, build(table).problem.load, atol=5e-6)


def test_a_model_survives_storage_and_pickling():
    built = build(random_loads())
    xi = chaos.sample(built.model.families, 3, np.random.default_rng(0))
    for copy in (
        RegionModel.from_arrays(built.case, 0, built.model.to_arrays()),
        pickle.loads(pickle.dumps(built.model)),
    ):
        assert copy.input_names == built.model.input_names
        np.testing.assert_array_equal(copy.coefficient(POINTS, xi), built.model.coefficient(POINTS, xi))
        np.testing.assert_array_equal(copy.load_terms.evaluate(xi), built.model.load_terms.evaluate(xi))


def test_a_tile_gets_the_same_field_whether_or_not_its_neighbour_came_first():
    """Otherwise the result would depend on which process holds which tile."""
    field = {"kind": "lognormal", "log_mean": 0, "log_std": 0.4, **SMOOTH, "terms": 3}
    table = box_table(30, box=[[0, 0], [3, 1]], tiles=[3, 1], coefficient=field)
    first, after_first = build(table, 0).model, build(table, 2).model
    field_setup._recent.clear()
    alone = build(table, 2).model
    np.testing.assert_allclose(after_first.stiffness_terms.anchors, alone.stiffness_terms.anchors, atol=1e-9)
    xi, moved = np.ones((1, 3)), POINTS + np.array([2, 0])
    for model in (after_first, alone):
        np.testing.assert_allclose(model.coefficient(moved, xi), first.coefficient(POINTS, xi), rtol=1e-9)
