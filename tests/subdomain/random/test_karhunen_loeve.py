"""The modes against a dense eigensolve of the whole measure, and against a closed form."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist

from sepfeti.problem.case.case import RandomField
from sepfeti.problem.errors import InputError
from sepfeti.subdomain.random.karhunen_loeve import expand
from sepfeti.subdomain.random.support.support import Support, answered

KERNELS = {
    "gaussian": lambda r: np.exp(-(r**2)),
    "exponential": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}


def lattice(*counts):
    """The cell centres of the unit square or cube."""
    return (np.indices(counts).reshape(len(counts), -1).T + 0.5) / counts


def modes_of(points, weights=None, covariance="gaussian", length=(1.0,), **keys):
    field = RandomField("affine", covariance=covariance, length=length, **keys)
    weights = np.ones(len(points)) if weights is None else weights
    return answered(expand(field, Support.of(points, weights, points[[0, 0]], 1.0)), None)


def dense_modes(points, weights, kernel, length, terms):
    roots = np.sqrt(weights / weights.sum())[:, None]
    matrix = cdist(points / length, points / length)
    for rows in np.array_split(matrix, 100):
        rows[:] = KERNELS[kernel](rows) * roots.T
    matrix *= roots
    values, vectors = eigsh(matrix, terms, v0=np.cos(np.arange(len(matrix))))
    return vectors * np.sqrt(values) / roots


def assert_same_covariance(found, expected, accuracy):
    found, expected = found[::7] @ found[::7].T, expected[::7] @ expected[::7].T
    assert np.linalg.norm(found - expected) < accuracy * np.linalg.norm(expected)
    assert np.linalg.norm(found.diagonal() - expected.diagonal()) < accuracy * np.linalg.norm(expected.diagonal())


@pytest.mark.parametrize(
    ("kernel", "accuracy"), [("gaussian", 1e-4), ("matern52", 1e-4), ("matern32", 1e-4), ("exponential", 1e-3)]
)
def test_a_graded_plate_with_a_hole(kernel, accuracy):
    points = lattice(75, 50) if kernel == "exponential" else lattice(56, 36)  # enough to be condensed
    points = points[np.hypot(*(points - [0.4, 0.55]).T) > 0.2]
    weights, length = 1 + points[:, 0], (0.3, 0.5)
    found, expected = (
        modes_of(points, weights, kernel, length, terms=6),
        dense_modes(points, weights, kernel, length, 6),
    )
    assert_same_covariance(found.modes(points), expected, accuracy)
    assert found.captured == pytest.approx(np.average(np.sum(expected**2, axis=1), weights=weights), abs=accuracy)
    assert not found.notes


@pytest.mark.parametrize("shape", ["block", "helix", "face"])
def test_solids_curves_and_flat_faces_in_space(shape):
    turn = np.linspace(0, 4, 900)
    points = {
        "block": lattice(16, 13, 11) * [1.5, 1.2, 1],
        "helix": np.column_stack([np.cos(turn), np.sin(turn), turn / 3]),
        "face": np.insert(lattice(40, 30) * [2, 1], 1, 7.0, axis=1),
    }[shape]
    expected = dense_modes(points, np.ones(len(points)), "gaussian", 1, 5)
    assert_same_covariance(modes_of(points, terms=5).modes(points), expected, 1.5e-4)


def test_exponential_eigenvalues_on_a_line_match_the_closed_form():
    """On [0, 1] they are 2 c / (w^2 + c^2), with c = 1 / length and w + 2 atan(w / c) a multiple of pi."""
    points = np.insert(lattice(5000), 1, 0.0, axis=1)
    waves = np.array([brentq(lambda w, n=n: w + 2 * np.arctan(w / 2.5) - n * np.pi, 0, 30) for n in range(1, 7)])
    modes = modes_of(points, covariance="exponential", length=(0.4,), terms=6).modes(points)
    np.testing.assert_allclose(np.mean(modes**2, axis=0), 5 / (waves**2 + 6.25), rtol=3e-4)


@pytest.mark.parametrize("counts", [(9, 9), (20, 20), (60, 60), (8, 8, 8)])
def test_rounding_and_order_cannot_turn_or_flip_the_modes_of_a_square(counts):
    points, rng = lattice(*counts), np.random.default_rng(1)
    shaken = rng.permutation(points) * (1 + 1e-15 * rng.normal(size=points.shape))
    first, second = (modes_of(cloud, length=(0.6,), terms=7).modes(points) for cloud in (points, shaken))
    np.testing.assert_allclose(first, second, atol=1e-7)
    assert first[:, 0].min() > 0


def test_a_cut_between_equal_eigenvalues_is_noted():
    assert "equal eigenvalues" in modes_of(lattice(12, 12), terms=2).notes[0]
    assert not modes_of(lattice(12, 12), terms=3).notes


@pytest.mark.parametrize(("length", "fraction"), [(1.0, 0.8), (0.25, 0.97)])
def test_variance_fraction_takes_the_fewest_whole_eigenspaces(length, fraction):
    points = lattice(18, 18)
    values = np.linalg.eigvalsh(KERNELS["gaussian"](cdist(points, points) / length))[::-1] / len(points)
    needed = np.searchsorted(values.cumsum(), fraction) + 1
    needed += np.isclose(values[needed], values[needed - 1])
    found = modes_of(points, length=(length,), variance_fraction=fraction)
    assert found.modes(points).shape[1] == needed
    assert found.captured == pytest.approx(values[:needed].sum())


def test_more_terms_than_the_mesh_has_cells():
    points = lattice(2, 1)
    found = modes_of(points, terms=4)
    np.testing.assert_allclose(np.sum(found.modes(points) ** 2, axis=1), 1)
    assert found.modes(points).shape == (2, 4) and "only 2 of the 4" in found.notes[0]


def test_a_length_far_beyond_the_region_gives_one_constant_mode():
    points = lattice(40, 40)
    np.testing.assert_allclose(modes_of(points, length=(1e9,), terms=3).modes(points), [[1, 0, 0]] * 1600, atol=1e-8)


@pytest.mark.parametrize("counts", [(10, 10), (150, 150)])
def test_a_length_in_the_wrong_units_is_refused(counts):
    with pytest.raises(InputError, match="correlation lengths"):
        modes_of(lattice(*counts), length=(1e-4,), terms=3)


def test_an_unreachable_fraction_is_refused():
    with pytest.raises(InputError, match="more than the limit of 200 terms"):
        modes_of(lattice(25, 25), length=(0.02,), variance_fraction=0.99)
