"""The reference cells against their own geometry."""

import numpy as np
import pytest

from sepfeti.problem.mesh.reference import REFERENCE_CELLS, facets_of


@pytest.mark.parametrize("kind", [kind for kind, cell in REFERENCE_CELLS.items() if cell.facets])
def test_facets_face_outward_close_the_cell_and_keep_their_own_node_order(kind):
    cell, (name, table) = REFERENCE_CELLS[kind], facets_of(kind)
    facet, total = REFERENCE_CELLS[name], 0.0
    for nodes in cell.nodes[table]:
        corners = nodes[: len(facet.corners)]
        assert nodes == pytest.approx(facet.from_corners @ corners)
        along, across = corners[1] - corners[0], corners[-1] - corners[0]
        normal = np.cross(along, across) if cell.dimension == 3 else np.array([along[1], -along[0]])
        assert normal @ (corners.mean(axis=0) - cell.nodes.mean(axis=0)) > 0
        total += normal
    assert total == pytest.approx(0)
