"""The share of the mesh that one subdomain owns."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from sepfeti.problem.case.expression import Expression


@dataclass(frozen=True, eq=False)
class Piece:
    """A subdomain's (or a whole region's) cells, supports and loaded facets, in local node numbers.

    `facets` maps the number of each boundary that loads this piece to its facets by type. Their normals point
    outward: to the right of a line's direction, or by the right-hand rule. A force without facets, and a random
    value, have their nodes there as facets of the type "vertex".
    """

    index: int
    region: int
    nodes: np.ndarray  # (n,) global numbers, sorted
    node_ids: np.ndarray  # (n,) the user's numbers
    points: np.ndarray  # (n, dim)
    cells: dict[str, np.ndarray]
    shared: np.ndarray  # (n,) whether the node is in another subdomain too
    fixed: np.ndarray  # (n, components)
    values: np.ndarray  # (n, components), zero where not fixed
    facets: dict[int, dict[str, np.ndarray]]
    size: float  # the mesh size that expressions take, the same for all pieces
    groups: dict[str, np.ndarray] = field(default_factory=dict)  # the nodes of each that a boundary or quantity names
    # Of the same groups: a cell group's "cells", counted through the types, or a facet group's corners by type.
    members: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    reactions: np.ndarray | None = None  # (n components, r) weights of the case's `linear_reactions`; not stored
    areas: dict[int, float] = field(default_factory=dict)  # of each boundary with a total force, in the whole body
    # (3, t): the unknowns of rigid plates; the body's first unknown of each one's plate; whether others have that too.
    plates: np.ndarray | None = None
    # (unknowns, unknowns) whose rows give those of hanging and tied nodes by others, which may be in no cell here.
    links: sparse.csr_matrix | None = None
    bonded: np.ndarray | None = None  # its cells' share of `Mesh.bonded`
    # (cells,) where its cells, counted through the types, stand among its region's. It may be left out if it has all.
    ranks: np.ndarray | None = None
    # What a plane piece stands for. Both are the case's, and are not stored.
    thickness: Expression | None = None
    revolved: bool = False  # about the y axis

    @property
    def components(self) -> int:
        return self.fixed.shape[1]

    @property
    def borrowed(self) -> np.ndarray:
        """(n,) the nodes that it has only for its `links`."""
        found = np.full(len(self.nodes), self.links is not None and bool(self.cells))
        for block in self.cells.values() if found.any() else ():
            found[block] = False
        return found
