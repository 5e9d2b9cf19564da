"""Each distribution as a variable, in place and as a field, against SciPy's and against closed forms."""

import pickle

import numpy as np
import pytest
from scipy import stats
from support.bodies import box_table, build, quadrature

import sepfeti
from sepfeti.problem.errors import InputError
from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.random.general import cross
from sepfeti.subdomain.random.losses import field_notes
from sepfeti.subdomain.random.model import RegionModel

WEIBULL, BETA = stats.weibull_min(6, scale=2), stats.beta(2, 5, loc=1, scale=3)
LAWS = {
    "normal": ({"mean": 2, "cov": 0.1}, stats.norm(2, 0.2)),
    "truncated": ({"kind": "normal", "mean": 2, "std": 1, "min": 1, "max": 4}, stats.truncnorm(-1, 2, 2, 1)),
    "lognormal": ({"mean": 2, "cov": 0.3}, stats.lognorm(np.sqrt(np.log(1.09)), 0, 2 / np.sqrt(1.09))),
    "uniform": ({"min": 1, "max": 3}, stats.uniform(1, 2)),
    "gumbel": ({"mean": 2 + 0.3 * np.euler_gamma, "std": 0.3 * np.pi / np.sqrt(6)}, stats.gumbel_r(2, 0.3)),
    "weibull": ({"mean": WEIBULL.mean(), "std": WEIBULL.std()}, WEIBULL),
    "gamma": ({"mean": 2, "cov": 0.25}, stats.gamma(16, scale=1 / 8)),
    "beta": ({"mean": BETA.mean(), "std": BETA.std(), "min": 1, "max": 4}, BETA),
}
LAWS = {name: ({"kind": name} | keys, law) for name, (keys, law) in LAWS.items()}
KERNEL = {"covariance": "gaussian", "length": 0.8}
WAYS = {"undivided": {"undivided": True}, "partitioned": {"undivided": False, "method": "sampled"}, "auto": {}}


def body(dim=2, cells=4, variable=(), **region):
    return build(box_table(cells, box=[[0] * dim, [1] * dim], **region) | {"variable": list(variable)})


def draws(model, count, seed=0):
    rng = np.random.default_rng(seed)
    shared = rng.standard_normal((count, len(model.shared)))
    return model.spread_out(chaos.sample(model.own_families, count, rng), shared)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", LAWS)
def test_a_whole_field_has_its_marginal_and_its_scores_have_the_covariance(name, dim):
    keys, law = LAWS[name]
    built = body(dim, 6 - dim - (dim == 3), coefficient=keys | KERNEL)
    points, model = quadrature(built.piece).points[::5], built.model
    mean, std = model.coefficient_moments(points)
    assert model.whole and np.allclose(mean, law.mean(), rtol=1e-6) and np.allclose(std, law.std(), rtol=1e-6)
    # The scores are linear in the inputs, so unit inputs give their covariance.
    modes = stats.norm.ppf(law.cdf(model.coefficient(points, np.eye(len(model.families)))))
    assert np.allclose(modes @ modes.T, np.exp(-np.sum((points[:, None] - points) ** 2, axis=2) / 0.64), atol=5e-3)


@pytest.mark.parametrize("name", LAWS)
def test_a_truncated_field_is_a_translation_that_its_terms_describe(name):
    keys, law = LAWS[name]
    built = body(coefficient=keys | KERNEL | {"terms": 5}, source=keys | KERNEL | {"terms": 2})
    model = pickle.loads(pickle.dumps(RegionModel.from_arrays(built.case, 0, built.model.to_arrays())))
    points, xi = quadrature(built.piece).points, draws(model, 1000)
    assert model.separable == (name in ("normal", "lognormal"))
    for label, terms, allowed in (("coefficient", model.stiffness_terms, 1e-2), ("source", model.load_terms, 2e-4)):
        field, own = model.fields[label], xi[:, model.input_columns(label)]
        values, modes = field.at(points), field.expansion(points)
        exact = law.ppf(stats.norm.cdf(modes @ own[:100].T))
        assert np.allclose(values.evaluate(own[:100]), exact, rtol=1e-7)
        z, weights = np.polynomial.hermite_e.hermegauss(16)
        at_nodes = law.ppf(stats.norm.cdf(np.linalg.norm(modes[0]) * z))
        assert values.mean[0] == pytest.approx(np.average(at_nodes, weights=weights), rel=1e-5)
        assert values.std[0] ** 2 == pytest.approx(np.cov(at_nodes, aweights=weights, ddof=0), rel=1e-3)
        sums = values.mean[:, None] + np.matmul(*field.factored_weights(values, 1e-3)) @ terms.evaluate(xi).T
        assert (sums - values.evaluate(own)).std() < allowed * law.std()


@pytest.mark.parametrize("kind", ["normal", "gumbel", "weibull", "gamma", "beta", "lognormal"])
@pytest.mark.parametrize("covariance", [{}, KERNEL])
def test_parameters_may_vary_in_space(kind, covariance):
    keys = {"kind": kind, "mean": "2 + x", "std": "0.1 + 0.2 * y"} | (
        {"min": 0, "max": "5 + y"} if kind == "beta" else {}
    )
    built = body(coefficient=keys | covariance)
    points = quadrature(built.piece).points
    mean, std = built.model.coefficient_moments(points)
    assert np.allclose(mean, 2 + points[:, 0], rtol=1e-6) and np.allclose(std, 0.1 + 0.2 * points[:, 1], rtol=1e-5)


def test_a_field_times_a_variable_needs_few_more_terms_than_the_field():
    field, steel = {"kind": "lognormal", "cov": 0.3, "terms": 3} | KERNEL, LAWS["weibull"][0] | {"name": "steel"}
    alone = body(cells=8, coefficient=field | {"mean": 1}).model
    model = body(cells=8, variable=[steel], coefficient=field | {"mean": "steel"}).model
    assert len(model.stiffness_terms) <= len(alone.stiffness_terms) + 3
    points, xi = np.random.default_rng(0).random((9, 2)), draws(model, 50)
    expected = WEIBULL.ppf(stats.norm.cdf(xi[:, 0])) * alone.coefficient(points, xi[:, 1:])
    assert np.allclose(model.coefficient(points, xi), expected)
    (mean, std), (own_mean, own_std) = alone.coefficient_moments(points), model.coefficient_moments(points)
    assert own_mean == pytest.approx(WEIBULL.mean() * mean, rel=1e-5)
    assert own_std**2 + own_mean**2 == pytest.approx(WEIBULL.moment(2) * (std**2 + mean**2), rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("a * b", 1),
        ("a * sin(x)", 1),
        ("a * x + b", 2),
        ("where(hypot(x - 0.5, y - 0.5) < 0.02, b, a)", 2),
        ("x * max(a - 3, 0)", 1),
    ],
)
def test_a_formula_of_low_rank_gets_exact_terms(formula, terms):
    built = body(cells=40, variable=[LAWS["gumbel"][0] | {"name": name} for name in "ab"], source=formula)
    model, points = built.model, quadrature(built.piece).points
    values, xi = model.fields["source"].at(points), 2 * draws(model, 50)
    sums = values.mean[:, None] + model.fields["source"].term_weights(values) @ model.load_terms.by_row(xi)
    assert len(model.load_terms) == terms and np.allclose(sums, values.evaluate(xi))


def test_a_value_that_no_terms_describe_is_left_to_solves_on_the_mesh(monkeypatch):
    monkeypatch.setattr(cross, "_SAMPLES", (32,))
    model = body(cells=12, variable=[LAWS["uniform"][0] | {"name": "a"}], source="x < a / 4").model
    assert model.whole and not len(model.load_terms)


def bar(name, dim, solver, **keys):
    """Two parts in series of one batch, and a third with its own draw, under a flux of the same law."""
    law, rest = LAWS[name][0], dim - 1
    coefficients = ["batch", "2 * batch", law]
    return {
        "mesh": {"cells_per_unit": 4 - dim},
        "physics": {"kind": "diffusion"},
        "variable": [law | {"name": "batch"}],
        "region": [{"box": [[k] + [0] * rest, [k + 1] + [1] * rest], "coefficient": coefficients[k]} for k in range(3)],
        "boundary": [{"where": "x == 0", "value": 0}, {"where": "x == 3", "flux": law}],
        "quantity": [{"name": "end", "point": [3] + [0.5] * rest}],
        "solver": {"tolerance": 5e-3} | solver,
    } | keys


QUICK = {("weibull", 2, "partitioned"), ("beta", 3, "undivided")}
BARS = [
    (name, 2 + (k + j) % 2, way) for k, name in enumerate(LAWS) for j, way in enumerate(["undivided", "partitioned"])
]


@pytest.mark.parametrize(
    ("name", "dim", "way"), [pytest.param(*own, marks=() if own in QUICK else pytest.mark.slow) for own in BARS]
)
def test_a_bar_has_the_moments_of_its_closed_form(name, dim, way):
    law = LAWS[name][1]
    first, second = (law.expect(lambda k, p=power: k**-p, lb=law.ppf(1e-12), ub=law.isf(1e-12)) for power in (1, 2))
    mean, square = law.mean() * 2.5 * first, law.moment(2) * (3.25 * second + 3 * first**2)
    end = sepfeti.solve(sepfeti.make_case(bar(name, dim, WAYS[way]))).quantity("end")
    assert (end.mean, end.std) == pytest.approx((mean, np.sqrt(square - mean**2)), rel=5e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_separated_method_takes_what_is_linear_or_lognormal(dim):
    table, laws = bar("normal", dim, {"method": "separated", "tolerance": 1e-4}), []
    for region, name in zip(table["region"], ["normal", "uniform", "lognormal"]):
        region["coefficient"], law = LAWS[name]
        laws.append([law.expect(lambda k, p=p: k**-p, lb=law.ppf(1e-12), ub=law.isf(1e-12)) for p in (1, 2)])
    first, second = np.transpose(laws)
    mean, square = 2 * first.sum(), 4.04 * (second.sum() + first.sum() ** 2 - first @ first)
    end = sepfeti.solve(sepfeti.make_case(table)).quantity("end")
    assert (end.mean, end.std) == pytest.approx((mean, np.sqrt(square - mean**2)), rel=2e-4)


def test_correlated_loads_add_up_with_their_correlation():
    table = bar("normal", 2, {}, correlation=[{"between": ["a", "b"], "value": -0.6}])
    table["variable"] = [{"name": name, "kind": "normal", "mean": 1, "std": std} for name, std in zip("ab", (1, 2))]
    table["boundary"][1]["flux"], table["region"] = "a", [{"box": [[0, 0], [3, 1]], "coefficient": 3}]
    table["quantity"].append({"name": "sum", "expression": "end + b"})
    assert sepfeti.solve(sepfeti.make_case(table)).quantity("sum").std == pytest.approx(np.sqrt(5 - 2.4), rel=5e-3)


NORMAL = {"kind": "normal", "mean": 1, "std": 0.5}
A, B = NORMAL | {"name": "a"}, NORMAL | {"name": "b"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coefficient": NORMAL}, "positive, but has a chance of 2.28% of being negative.*'min'"),
        ({"coefficient": NORMAL | {"std": 0.2}}, "chance of 2.9e-07"),
        ({"coefficient": NORMAL | KERNEL}, "chance of 2.28%"),
        ({"coefficient": NORMAL | {"std": "0.5 * (x > 0.9)"}}, r"chance of 2.28% .* at \(0.91"),
        ({"coefficient": {"kind": "gumbel", "mean": 1, "cov": 1}}, "chance of 13.2%"),
        ({"coefficient": {"kind": "uniform", "min": -1, "max": 3}}, "chance of 25%"),
        ({"coefficient": "a"}, "chance of 2.28%.*normal variable with 'min'"),
        ({"coefficient": "a + b"}, r"chance of 0.23\d%"),
        ({"coefficient": {"kind": "lognormal", "mean": "a", "cov": 0.1}}, r"chance of 2.\d+%"),
        ({"source": "sqrt(a)"}, r"undefined for a = -.*chance of 2.28%"),
        ({"source": NORMAL | {"std": "a"}}, "deviation is negative .*for a = -"),
        ({"source": {"kind": "gamma", "mean": "x - 0.5", "std": 1}}, r"not above 0 at \("),
        ({"source": {"kind": "uniform", "min": "x", "max": 0.5}}, "'min' is above 'max' at"),
        ({"source": {"kind": "gumbel", "mean": 1, "std": 1, "min": 0}}, "not for a gumbel value"),
        ({"source": "x * aa"}, "unknown name 'aa'; did you mean 'a'"),
        ({"source": NORMAL | KERNEL | {"length": "a"}}, "length: the variable 'a' cannot stand here"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        body(variable=[A, B], **keys)


@pytest.mark.parametrize("value", [NORMAL | {"std": 0.05}, NORMAL | {"std": 0.16}, "1 + (a - 1) / 4", "sqrt(3 + a)"])
def test_a_negligible_tail_is_cut_off(value):
    model = body(variable=[A], coefficient=value).model
    values = model.coefficient(np.full((1, 2), 0.5), np.array([[-37.0], [-9], [-5], [0]]))[0]
    assert values.min() > 1e-3 and values[2] < values[3] and not model.notes


def test_notes_say_what_truncation_does():
    model = body(variable=[A | {"min": 0.5}], coefficient=NORMAL | {"min": 0}, source="a").model
    cut, near, variable = model.notes
    assert "coefficient: truncation removes a chance of 2.28%" in cut and "variance may be infinite" in near
    assert "variable 'a': truncation removes a chance of 15.9%" in variable
    field = {"kind": "gumbel", "mean": 1, "cov": 1, "covariance": "exponential", "length": 0.2, "terms": 3}
    (note,) = field_notes([body(source=field).model])
    assert "3 terms hold only" in note and "of its Gaussian field, and its mean falls" in note
    assert "zero at every quadrature point" in field_notes([body(variable=[A], source="a * (x > 0.99)").model])[0]
