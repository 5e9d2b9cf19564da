import meshio
import numpy as np
import pytest
from support.mesh_checks import DATA, facet_points, volumes, write

from sepfeti.problem.errors import InputError
from sepfeti.problem.readers.meshes.meshfile import read_mesh

MIXED = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
2 7 "8"
$EndPhysicalNames
$Nodes
6
60 2 1 0
10 0 0 0
20 1 0 0
30 1 1 0
40 0 1 0
50 2 0 0
$EndNodes
$Elements
4
1 2 2 7 1 10 20 30
2 3 4 8 1 1 1 20 50 60 30
3 2 0 10 30 40
4 1 2 7 1 10 40
$EndElements
$Comments
$Nodes
$EndComments
"""


def test_one_tag_in_three_dimensions_gives_three_groups():
    mesh = read_mesh(DATA / "hexahedron27-2.2-binary.msh")
    assert volumes(mesh)[mesh.cell_groups["1"]] == pytest.approx([1])
    assert set(facet_points(mesh, "1")[:, 0]) == {0}
    assert len(mesh.node_groups["point 1"]) == 4 and "1" not in mesh.node_groups


def test_gaps_in_node_numbers_varying_tags_and_a_name_that_is_another_groups_number(tmp_path):
    mesh = read_mesh(write(tmp_path, "mixed.msh", MIXED))
    assert mesh.node_ids[mesh.cells["quad"]].tolist() == [[20, 50, 60, 30]]
    assert {key: volumes(mesh)[cells].sum() for key, cells in mesh.cell_groups.items()} == pytest.approx(
        {"7": 0.5, "8": 0.5, "surface 8": 1}
    )


@pytest.mark.parametrize("binary", [False, True])
def test_long_runs_of_elements(tmp_path, binary):
    x = np.arange(301.0)
    points = np.column_stack([np.tile(x, 2), np.repeat([0, 1], 301), np.zeros(602)])
    quads = np.arange(300)[:, None] + [0, 1, 302, 301]
    tags = [1 + np.arange(300) // 100]
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.Mesh(points, {"quad": quads}, cell_data=data).write(tmp_path / "strip.msh", "gmsh22", binary=binary)
    mesh = read_mesh(tmp_path / "strip.msh")
    np.testing.assert_array_equal(mesh.cells["quad"], quads)
    np.testing.assert_array_equal(mesh.cell_groups["3"], np.arange(200, 300))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2.2 0 8", "4 0 8", "save it as 4.1"),
        ("1 2 2 7", "1 6 2 7", "wedge"),
        ("1 2 2 7", "1 21 2 7", "third order"),
        ("60 30\n", "61 30\n", "node 61"),
        ("50 2 0 0", "10 2 0 0", "node 10 is defined twice"),
        ("$Elements\n4", "$Elements\n2", "longer than its counts"),
        ("$Nodes\n6", "$Nodes\n7", "shorter than its counts"),
        ("$Nodes\n6", "$Nodes\n60000000000", "above the limit"),
        ("20 1 0 0", "20 1,5 0 0", "not a number"),
    ],
)
def test_refusals(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh(write(tmp_path, "mixed.msh", MIXED.replace(old, new)))
