"""From a field's file of measurements to the observations of its Gaussian field."""

from pathlib import Path

import numpy as np

from sepfeti.problem.case.case import RandomField
from sepfeti.problem.case.marginal import Marginal
from sepfeti.problem.errors import InputError
from sepfeti.problem.text import position
from sepfeti.subdomain.random.covariance import scaling
from sepfeti.subdomain.random.measured.conditioning import Conditioning
from sepfeti.subdomain.random.support.support import Support, spread_sample
from sepfeti.subdomain.random.values import fixed_parameters

FARTHEST_SCORE = 8.0  # A measurement beyond is taken for a slip.
SURPRISE = 4.5  # deviations from what the others predict; one beyond gets a note
_REACH = 3.0  # correlation lengths beyond its region to which a truncated field's modes are extended
_UNRELATED = 1e-3  # A measurement with less correlation than this with every point of a region is left out there.
_STEP = 1e-3  # of a score, for the distribution's slope
_COINCIDENT = 1e-9  # of the mesh's size


def conditioning_of(
    value: RandomField, folder: Path, points: np.ndarray, box: np.ndarray, size: float
) -> tuple[Conditioning | None, tuple[str, ...]]:
    """For a field at `points` (q, dim) in a `box` (2, dim), with notes on it."""
    if value.measurements is None:
        return None, ()
    from sepfeti.problem.readers.measurements import read_measurements

    try:
        data = read_measurements(value.measurements, folder, points.shape[1])
    except InputError as error:
        raise InputError(f"{value.place}, measurements: {error}") from None
    file, everything = value.measurements.file, Conditioning(value, data.points, data.values, data.errors)
    nearest = everything.correlations(points[spread_sample(len(points), 2000)]).max(axis=0)
    inside = np.abs(data.points - data.points.clip(*box)).max(axis=1) <= _COINCIDENT * size
    beside = np.linalg.norm((data.points - data.points.clip(*box)) @ scaling(value, len(box.T)), axis=1) <= _REACH
    if not (kept := inside | beside | (nearest > _UNRELATED)).any():
        return None, (f"no measurement of {file} is near enough to matter in a region that has this field",)
    places, values, errors, lines = (own[kept] for own in (data.points, data.values, data.errors, data.lines))

    marginal = Marginal.of(value.kind, fixed_parameters(value, places, size))
    scores = marginal.score(values[:, None])
    if (far := ~(np.abs(scores[:, 0]) <= FARTHEST_SCORE)).any():
        low, high = (marginal.exact(np.full(scores.shape, z))[far.argmax(), 0] for z in (-2.326, 2.326))
        raise InputError(
            f"{value.place}, measurements: {file}, line {lines[far.argmax()]}: the field cannot take the value "
            f"{values[far.argmax()]:.6g}; at {position(places[far.argmax()])} it is between {low:.4g} and {high:.4g} "
            "with a chance of 98%. Check the units"
        )
    slopes = np.abs(marginal.exact(scores + _STEP) - marginal.exact(scores - _STEP))[:, 0] / (2 * _STEP)
    found = Conditioning(value, places, scores[:, 0], errors / np.maximum(slopes, 1e-6 * errors + 1e-300))
    surprises = np.abs(found.surprises)
    note = (
        f"the measurement on line {lines[surprises.argmax()]} of {file} is {surprises.max():.3g} deviations from what "
        "the field and the other measurements predict; check it, the error and the correlation length"
    )
    return found, (note,) * bool(surprises.max() > SURPRISE)


def with_measured(support: Support, conditioning: Conditioning | None) -> Support:
    """The measure of a field's modes, with the measurements outside its box, each for what it predicts."""
    box, (points, weights, _) = support.box, support.spread(2000)
    if (
        conditioning is None
        or not (outside := (conditioning.points.clip(*box) != conditioning.points).any(axis=1)).any()
    ):
        return support
    reach = _REACH / np.linalg.norm(scaling(conditioning.value, box.shape[1]), axis=1)
    more = conditioning.points[outside].clip(box[0] - reach, box[1] + reach)
    shares = np.average(conditioning.kriged(points)[0][:, outside] ** 2, axis=0, weights=weights + 1e-300)
    return support.extended(more, support.census.mass * np.minimum(shares, 1))


def with_measured_sites(sites: np.ndarray, conditioning: Conditioning | None, size: float) -> np.ndarray:
    """The sites (N, dim), and the points of the measurements that are not among them."""
    if conditioning is None:
        return sites
    from scipy.spatial import cKDTree

    points = np.unique(conditioning.points, axis=0)
    return np.vstack([sites, points[cKDTree(sites).query(points)[0] > _COINCIDENT * size]])
