"""A region's matrices, once they have been read."""

from dataclasses import dataclass

import numpy as np

from sepfeti.problem.readers.matrices.expansion import ChaosSeries


@dataclass(frozen=True)
class Nodes:
    """Where a region's matrices can be joined. The masks and `values` are (nodes, components)."""

    numbers: np.ndarray  # (nodes,) the user's, increasing; those of internal nodes are negative
    numbered: bool  # whether they mean anything outside the region
    points: np.ndarray | None  # (nodes, dim)
    fixed: np.ndarray
    values: np.ndarray
    stated: np.ndarray  # fixed by the key of that name
    idle: np.ndarray  # fixed only because the region has no stiffness there
    apart: np.ndarray  # not coupled to any other unknown, as a support's may be


@dataclass(frozen=True)
class System:
    """K(xi) = sum_j stiffness.arrays[j] psi_j(xi), and the load likewise. Row i is of node i // components."""

    nodes: Nodes
    families: tuple[str, ...]
    stiffness: ChaosSeries
    load: ChaosSeries
    kernel: np.ndarray | None  # (n, k) as given
    notes: tuple[str, ...]

    @property
    def components(self) -> int:
        return self.nodes.fixed.shape[1]

    def outline(self) -> Nodes:
        return self.nodes
