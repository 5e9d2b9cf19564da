"""Whole fields as the case file defines them, written apart from sepfeti's own."""

from typing import Any

import numpy as np


def is_whole(value: Any) -> bool:
    """Whether a coefficient of a case's tables is an untruncated field."""
    return isinstance(value, dict) and "covariance" in value and not {"terms", "variance_fraction"} & value.keys()


def correlation(field: dict[str, Any], offsets: np.ndarray) -> np.ndarray:
    """The correlation (...) of the field's logarithm between points that are `offsets` (..., dim) apart."""
    if "angle" in field:
        cos, sin = np.cos(np.radians(field["angle"])), np.sin(np.radians(field["angle"]))
        offsets = offsets @ np.array([[cos, -sin], [sin, cos]])
    r = np.linalg.norm(offsets / field["length"], 1 if field["covariance"] == "separable" else 2, axis=-1)
    match field["covariance"]:
        case "gaussian":
            return np.exp(-(r**2))
        case "matern32":
            return (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)
        case "matern52":
            return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)
    return np.exp(-r)
