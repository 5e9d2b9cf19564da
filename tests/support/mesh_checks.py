"""Geometry that the tests of the mesh readers compare with, written out without the readers' own tables."""

from pathlib import Path

import numpy as np

DATA = Path(__file__).parents[1] / "problem" / "readers" / "meshes" / "data"

# VTK's parametric coordinates, in halves.
_QUAD = "00 20 22 02 10 21 12 01 11"
_TETRA = "000 200 020 002 100 110 010 001 101 011"
_HEXAHEDRON = (
    "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021 011 211 101 121 110 112 111"
)
REFERENCE = {
    kind: np.array([list(map(int, node)) for node in nodes.split()[:size]]) / 2
    for nodes, sizes in (
        ("00 20 02 10 11 01", {"triangle": 3, "triangle6": 6}),
        (_QUAD, {"quad": 4, "quad8": 8, "quad9": 9}),
        (_TETRA, {"tetra": 4, "tetra10": 10}),
        (_HEXAHEDRON, {"hexahedron": 8, "hexahedron20": 20, "hexahedron27": 27}),
    )
    for kind, size in sizes.items()
}


def volumes(mesh):
    """Each cell's signed volume. Fails unless the cell is an affine image of VTK's, node for node."""
    result = []
    for kind, cells in mesh.cells.items():
        design = np.column_stack([REFERENCE[kind], np.ones(len(REFERENCE[kind]))])
        maps = np.linalg.pinv(design) @ mesh.points[cells]
        np.testing.assert_allclose(design @ maps, mesh.points[cells], atol=1e-9)
        result.append(np.linalg.det(maps[:, :-1]) / {"tri": 2, "tet": 6}.get(kind[:3], 1))
    return np.concatenate(result)


def facet_points(mesh, group):
    """The positions of the corners of a facet group, (corners, dim)."""
    return np.vstack([mesh.points[facets.ravel()] for facets in mesh.facet_groups[group].values()])


def write(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
