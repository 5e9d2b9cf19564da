"""Small solved cases with known answers, for the tests of results."""

from functools import cache

import numpy as np

import sepfeti

LOG_STDS = np.array([0.2, 0.4, 0.3])
LOG_MEANS = np.array([0.0, 0.5, -0.3])
# The resistances 1/a of the bar's segments are independent lognormals.
RESISTANCE_MEANS = np.exp(-LOG_MEANS + LOG_STDS**2 / 2)
RESISTANCE_VARIANCES = RESISTANCE_MEANS**2 * np.expm1(LOG_STDS**2)


def bar_table(**solver):
    """Three unit squares in series, at 2 on the left, with a unit flux through them: u(3) = 2 + sum of 1/a."""
    fields = [{"kind": "lognormal", "log_mean": m, "log_std": s} for m, s in zip(LOG_MEANS.tolist(), LOG_STDS.tolist())]
    return {
        "mesh": {"cells_per_unit": 2},
        "physics": {"kind": "diffusion"},
        "region": [
            {"name": name, "box": [[x, 0], [x + 1, 1]], "coefficient": field}
            for x, (name, field) in enumerate(zip("abc", fields))
        ],
        "boundary": [{"where": "x == 0", "value": 2}, {"where": "x == 3", "flux": 1}],
        "quantity": [{"name": "end", "point": [3, 0.5]}, {"name": "first", "point": [1, 0.25]}],
        "solver": solver,
    }


def plate_table(**solver):
    """An elastic plate with everything at once: a field in two parts, a certain region, a random load."""
    field = {"kind": "lognormal", "mean": 10, "std": 3, "covariance": "gaussian", "length": [0.7, 1.5], "terms": 2}
    uniform = {"kind": "affine", "distribution": "uniform"}
    return {
        "mesh": {"cells_per_unit": 3},
        "physics": {"kind": "elasticity", "plane": "strain", "poisson": 0.3},
        "region": [
            {"name": "wurzel/ä", "box": [[0, 0], [1, 1]], "coefficient": field, "parts": 2},
            {"name": "plain", "box": [[1, 0], [2, 1]], "coefficient": 20},
            {"name": "end", "box": [[2, 0], [3, 1]], "coefficient": {**uniform, "mean": 5, "scale": 2}},
        ],
        "boundary": [
            {"where": "x == 0", "value": [0.1, "y / 3"]},
            {"where": "x == 3", "traction": [0.2, {**uniform, "mean": -0.1, "scale": 0.05}]},
        ],
        "quantity": [{"name": "tip", "point": [3, 0]}],
        "solver": solver,
    }


@cache
def bar():
    return sepfeti.solve(sepfeti.make_case(bar_table(tolerance=1e-6)))


@cache
def plate():
    return sepfeti.solve(sepfeti.make_case(plate_table(tolerance=1e-4)))


@cache
def public_example(name, *overrides):
    """A bundled example, solved with some overrides."""
    from support.commands import REPOSITORY

    return sepfeti.solve(sepfeti.read_case(REPOSITORY / "problem" / "examples" / f"{name}.toml", overrides))


def gauss_grid(families, order):
    """Tensor Gauss points (n, inputs) and weights (n,)."""
    polynomials = np.polynomial
    rules = [
        (polynomials.hermite_e.hermegauss if f == "normal" else polynomials.legendre.leggauss)(order) for f in families
    ]
    grid = np.indices((order,) * len(families)).reshape(len(families), -1)
    weights = np.prod([w[index] / w.sum() for (_, w), index in zip(rules, grid)], axis=0)
    return np.array([x[index] for (x, _), index in zip(rules, grid)]).T, weights
