"""The benchmark cases, and true errors against their reference tables."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

CASES = Path(__file__).parent / "cases"
FINE_CELLS = {"lshape": 160, "beam": 80, "tiles-4x4": 64}  # the case files themselves hold the coarse meshes


class Reference:
    """Independently computed statistics at some nodes of a case's mesh: its own, or that with `cells` a unit."""

    def __init__(self, name: str, cells: int | None, points: np.ndarray) -> None:
        table = np.loadtxt(CASES / (f"{name}@{cells}.csv" if cells else f"{name}.csv"), delimiter=",")
        distance, self._nodes = KDTree(points).query(table[:, : points.shape[1]])
        if distance.max() > 1e-8:
            raise ValueError(f"the mesh lacks nodes of the reference table of {name}")
        self._moments = np.hsplit(table[:, points.shape[1] :], 2)

    def errors(self, mean: np.ndarray, std: np.ndarray) -> tuple[float, float]:
        """The relative Euclidean errors of two fields of shape (nodes, components)."""
        mean_error, std_error = (
            float(np.linalg.norm(found[self._nodes] - wanted) / np.linalg.norm(wanted))
            for found, wanted in zip((mean, std), self._moments)
        )
        return mean_error, std_error
