"""What an export holds, whatever its format."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from sepfeti.problem.errors import InputError
from sepfeti.solution.data.wording import wording_of
from sepfeti.solution.statistics.statistics import Statistics

MARK = "NOT_CONVERGED"
MOST_SOBOL_VALUES = 2**28  # 2 GB
LONGEST_NAME = 100


@dataclass(frozen=True, eq=False)
class Fields:
    """Arrays (nodes,) or (nodes, components) `at_nodes` and (cells,) `in_cells`, named in the user's words.

    `summary` holds single numbers about the run, and `headline` says how it ended.
    """

    points: np.ndarray
    cells: dict[str, np.ndarray]
    component_names: tuple[str, ...]
    at_nodes: dict[str, np.ndarray]
    in_cells: dict[str, np.ndarray]
    summary: dict[str, float]
    headline: str

    def for_viewers(self) -> Fields:
        """With three coordinates, vectors that can warp them, plain names, and a cell for each point if none exist."""
        at_nodes = {}
        for name, values in self.at_nodes.items():
            if values.ndim == 1:
                at_nodes[name] = values
            elif values.shape[1] <= 3:
                at_nodes[name] = _three_columns(values)
            else:
                at_nodes |= {f"{name}_{label}": column for label, column in zip(self.component_names, values.T)}
        if self.cells:
            del at_nodes["subdomain"], at_nodes["region"]  # They are exact in the cells.
        return Fields(
            _three_columns(self.points),
            self.cells or {"vertex": np.arange(len(self.points))[:, None]},
            self.component_names,
            dict(zip(plain_names(list(at_nodes)), at_nodes.values())),
            self.in_cells,
            self.summary,
            self.headline,
        )


def collect_fields(solution: Statistics, sobol: str | None) -> Fields:
    """Statistics, and Sobol' indices by "region", by "input" or not at all."""
    if sobol not in ("region", "input", None):
        raise InputError(f'sobol must be "region", "input" or None, not {sobol!r}')
    random_regions = sum(bool(region.model.families) for region in solution.regions)
    groups = {"region": random_regions, "input": len(solution.families), None: 0}[sobol]
    if (count := 2 * groups * len(solution.points) * solution.components) > MOST_SOBOL_VALUES:
        raise InputError(
            f"the Sobol' indices of {groups} {sobol}s on this mesh are {count:,} numbers, and the limit is "
            f"{MOST_SOBOL_VALUES:,}; leave them out with --sobol none (sobol=None in Python)"
        )
    statistics = {"mean": solution.mean(), "std": solution.std()}
    if sobol and groups:
        indices = solution.sobol(by=sobol)
        for name, first, total in zip(indices.names, indices.first, indices.total):
            statistics |= {f"sobol_first_{name}": first, f"sobol_total_{name}": total}

    regions = np.array([subdomain.piece.region for subdomain in solution.subdomains])
    at_nodes = {"node": solution.node_ids.astype(np.int64)}
    if not solution.converged:
        at_nodes[MARK] = np.ones(len(solution.points), dtype=np.int32)
    at_nodes |= {name: values[:, 0] if solution.components == 1 else values for name, values in statistics.items()}
    at_nodes["subdomain"] = solution.node_subdomains.astype(np.int32)
    at_nodes["region"] = regions[solution.node_subdomains].astype(np.int32)
    in_cells = {}
    if solution.cells:
        in_cells = {
            "coefficient_mean": solution.coefficient_mean(),
            "coefficient_std": solution.coefficient_std(),
            "subdomain": solution.cell_subdomains.astype(np.int32),
            "region": solution.cell_regions.astype(np.int32),
        }
    summary = {
        "converged": float(solution.converged),
        "error_estimate": solution.error_estimate,
        "tolerance": solution.case.solver.tolerance,
        "rank": float(solution.rank),
    }
    headline = wording_of(solution.run).headline
    return Fields(solution.points, solution.cells, solution.component_names, at_nodes, in_cells, summary, headline)


def plain_names(names: list[str]) -> list[str]:
    """Distinct names of ASCII letters, digits and underscores, which ParaView's calculator takes unquoted."""
    taken: dict[str, None] = {}
    for name in names:
        unaccented = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        stem = re.sub(r"[^A-Za-z0-9]+", "_", unaccented).strip("_")[:LONGEST_NAME]
        plain, copy = stem, 1
        while plain in taken:
            copy += 1
            plain = f"{stem}_{copy}"
        taken[plain] = None
    return list(taken)


def _three_columns(values: np.ndarray) -> np.ndarray:
    return np.pad(values, [(0, 0), (0, 3 - values.shape[1])])
