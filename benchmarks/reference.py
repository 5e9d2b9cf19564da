"""The benchmark cases, and true errors against their reference tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

CASES = Path(__file__).parent / "cases"
BAR = "ladder/bar"
NODES = 800  # of a table that is made here


def case_table(name: str, cells: int | None = None) -> dict[str, Any]:
    """The tables of a case file, on its own mesh or with `cells` a unit."""
    table = tomllib.loads((CASES / f"{name}.toml").read_text())
    table["mesh"] |= {"cells_per_unit": cells} if cells else {}
    return table


def table_path(name: str, cells: int | None) -> Path:
    return CASES / (f"{name}@{cells}.csv" if cells else f"{name}.csv")


def has_reference(name: str, cells: int | None) -> bool:
    return name == BAR or table_path(name, cells).exists()


def write_table(path: Path, method: str, points: np.ndarray, moments: np.ndarray, errors: np.ndarray) -> None:
    """The `moments` (2, nodes components) at some points, with their relative standard errors (2,)."""
    columns = moments.reshape(2, len(points), -1)
    names = [f"{moment}_{component}" for moment in ("mean", "std") for component in range(columns.shape[2])]
    title = f"Undivided mesh, {method}. Relative standard errors {errors[0]:.0e} and {errors[1]:.0e}."
    header = f"{title}\n{','.join([*'xyz'[: points.shape[1]], *names])}"
    np.savetxt(path, np.hstack([points, *columns]), "%.9g", ",", header=header)
    print(title)


def bar_table(points: np.ndarray, log_std: float) -> np.ndarray:
    """The bar's closed form, as the rows of a table: a point moves by the compliances of the links before it."""
    (links, part), zero = np.divmod(points[:, 0], 1), np.zeros(len(points))
    mean, variance = np.exp(log_std**2 / 2), np.exp(log_std**2) * np.expm1(log_std**2)
    return np.column_stack([points, points[:, 0] * mean, zero, np.sqrt((links + part**2) * variance), zero])


class Reference:
    """Independently computed statistics at some nodes of a case's mesh: its own, or that with `cells` a unit."""

    def __init__(self, name: str, cells: int | None, points: np.ndarray) -> None:
        from scipy.spatial import KDTree  # here, so that a peer's run does not pay for it

        self.noise: float | None = None  # the standard deviation's relative standard error, if the table states it
        if name == BAR:
            table = bar_table(points, case_table(name)["region"][0]["coefficient"]["log_std"])
        else:
            lines = table_path(name, cells).read_text().splitlines()
            table, stated = np.loadtxt(lines, delimiter=","), re.search(r"standard errors \S+ and (\S+)\.", lines[0])
            self.noise = float(stated[1]) if stated else None
        distance, self.nodes = KDTree(points).query(table[:, : points.shape[1]])
        if distance.max() > 1e-8:
            raise ValueError(f"the mesh lacks nodes of the reference table of {name}")
        self._moments = np.hsplit(table[:, points.shape[1] :], 2)

    def errors(self, mean: np.ndarray, std: np.ndarray) -> tuple[float, float]:
        """The relative Euclidean errors of two fields of shape (nodes, components)."""
        mean_error, std_error = (
            float(np.linalg.norm(found[self.nodes] - wanted) / np.linalg.norm(wanted))
            for found, wanted in zip((mean, std), self._moments)
        )
        return mean_error, std_error
