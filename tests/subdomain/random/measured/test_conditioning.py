"""Conditioned fields against Gaussian regression by dense algebra, and the bundled footing."""

import numpy as np
import pytest
from scipy import stats
from support.bodies import box_table, build, quadrature
from support.runs import main

import sepfeti
from sepfeti.problem.errors import InputError

LAWS = {
    "normal": stats.norm(10, 1),
    "lognormal": stats.lognorm(np.sqrt(np.log(1.01)), 0, 10 / np.sqrt(1.01)),
    "gamma": stats.gamma(100, scale=0.1),
}
PLACES = np.array([[0.2, 0.3, 0.5], [0.8, 0.7, 0.1], [0.5, 0.5, 0.9], [1.3, 0.1, 0.4]])  # the last is outside
VALUES = np.array([11.0, 9.0, 9.8, 10.5])


def conditioned(folder, kind="lognormal", dim=2, values=VALUES, places=PLACES, **keys):
    np.savetxt(folder / "m.csv", np.column_stack([places[:, :dim], values]), delimiter=",")
    measurements = {"file": str(folder / "m.csv"), "error": 0.2}
    field = {"kind": kind, "mean": 10, "std": 1, "covariance": "gaussian", "length": 0.9, "measurements": measurements}
    return build(box_table(8 - 2 * dim, box=[[0] * dim, [1] * dim], coefficient=field | keys))


@pytest.mark.parametrize(("dim", "keys"), [(2, {}), (2, {"terms": 20}), (3, {})])
@pytest.mark.parametrize("kind", LAWS)
def test_the_scores_have_the_mean_and_covariance_of_gaussian_regression(tmp_path, kind, dim, keys):
    built, law, places = conditioned(tmp_path, kind, dim, **keys), LAWS[kind], PLACES[:, :dim]
    model, points = built.model, np.vstack([quadrature(built.piece).points[::3], places[:3]])
    observed = stats.norm.ppf(law.cdf(VALUES))
    noise = 0.2 * law.pdf(VALUES) / stats.norm.pdf(observed)

    def kernel(first, second):
        return np.exp(-np.sum((first[:, None] - second) ** 2, axis=2) / 0.81)

    weights = np.linalg.solve(kernel(places, places) + np.diag(noise**2), kernel(places, points)).T
    covariance = kernel(points, points) - weights @ kernel(places, points)
    units = np.eye(1 + len(model.families), len(model.families), -1)
    centre, *moved = stats.norm.ppf(law.cdf(model.coefficient(points, units))).T
    modes = np.transpose(moved - centre)
    assert centre == pytest.approx(weights @ observed, abs=1e-5)
    assert np.allclose(modes @ modes.T, covariance, atol=3e-3)
    z, shares = np.polynomial.hermite_e.hermegauss(12)
    at_nodes = law.ppf(stats.norm.cdf(centre[:, None] + np.sqrt(np.diag(covariance))[:, None] * z))
    mean, std = model.coefficient_moments(points)
    assert mean == pytest.approx(at_nodes @ shares / shares.sum(), rel=1e-4)
    assert std == pytest.approx(np.sqrt((at_nodes - mean[:, None]) ** 2 @ shares / shares.sum()), rel=0.02)


def test_slips_are_refused_or_noted(tmp_path):
    with pytest.raises(InputError, match=r"m.csv, line 2: the field cannot take the value 9000.*Check the units"):
        conditioned(tmp_path, values=[11, 9000, 10, 10])
    assert "line 3" in conditioned(tmp_path, values=[11, 9, 16, 10]).model.notes[0]
    assert "near enough" in conditioned(tmp_path, places=1000 * PLACES).model.notes[0]
    with pytest.raises(InputError, match=r"coefficient, measurements: .*gone.csv: cannot be read"):
        conditioned(tmp_path, measurements="gone.csv")
    with pytest.raises(InputError, match="'measurements' needs a 'covariance'"):
        conditioned(tmp_path, covariance=None, length=None)


@pytest.mark.slow
def test_the_footing_converges_and_deviates_at_its_borings_by_their_error(tmp_path, capsys):
    case, borings = tmp_path / "footing.toml", tmp_path / "footing-borings.csv"
    assert main("example", "footing", "-o", case) == main("run", case, "-o", tmp_path / "a.h5") == 0
    assert len(case.read_text().splitlines()) < 30
    data = np.loadtxt(borings, delimiter=",", skiprows=1, usecols=(1, 2, 3))
    borings.write_text(borings.read_text().replace("47.5", "46.5"))
    assert main("run", case, "-o", tmp_path / "a.h5", "--resume") == 2
    assert "the content of footing-borings.csv differs" in capsys.readouterr().err

    borings.unlink()
    solution = sepfeti.load(tmp_path / "a.h5")
    model = solution.regions[0].model
    drawn = model.coefficient(data[:, :2], np.random.default_rng(0).standard_normal((1000, len(model.families))))
    assert solution.converged and len(data) == 10
    assert drawn.std(axis=1) == pytest.approx(1.5, rel=0.1) and drawn.mean(axis=1) == pytest.approx(data[:, 2], abs=0.8)
    assert model.coefficient_moments(data[:, :2])[1] == pytest.approx(1.5, rel=0.07)
