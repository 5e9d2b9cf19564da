"""The undivided mesh."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes, positively oriented cells and named groups. Cell types have meshio's names and VTK's node order.

    Cells are numbered through the blocks of `cells` in order. A group is listed under its name and its number.
    """

    points: np.ndarray  # (n, dim)
    cells: dict[str, np.ndarray]  # type: (cells, nodes of one)
    cell_groups: dict[str, np.ndarray]  # cell numbers
    facet_groups: dict[str, dict[str, np.ndarray]]  # facet type: (facets, nodes of one); corners are enough
    node_groups: dict[str, np.ndarray]  # node numbers
    node_ids: np.ndarray  # (n,) the user's node numbers
    notes: tuple[str, ...] = field(default=())

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def cell_count(self) -> int:
        return sum(len(block) for block in self.cells.values())
