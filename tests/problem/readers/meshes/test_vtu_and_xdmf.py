import zlib

import meshio
import numpy as np
import pytest
from support.mesh_checks import REFERENCE, facet_points, volumes, write

from sepfeti.problem.errors import InputError
from sepfeti.problem.readers.meshes.meshfile import read_mesh

POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [3, 0, 0], [3, 1, 0]], float)
CELLS = [("triangle", [[0, 1, 2], [0, 2, 3]]), ("line", [[4, 5]]), ("quad", [[1, 4, 5, 2]])]
FENICS = """<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>
<Grid Name="mesh"><Topology TopologyType="Triangle"><DataItem Dimensions="2 3" NumberType="Int">0 1 2 0 2 3</DataItem>
</Topology><Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 2 0 2 1 0 2</DataItem></Geometry></Grid>
<Grid Name="cells"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
<Topology TopologyType="Triangle"><DataItem Dimensions="2 3" NumberType="Int">3 0 2 0 1 2</DataItem></Topology>
<Attribute Name="cells" Center="Cell"><DataItem Dimensions="2 1">4 5</DataItem></Attribute></Grid>
<Grid Name="facets"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
<Topology TopologyType="PolyLine"><DataItem Dimensions="1 2" NumberType="Int">1 2</DataItem></Topology>
<Attribute Name="facets" Center="Cell"><DataItem Dimensions="1 1">4</DataItem></Attribute></Grid>
</Domain></Xdmf>"""


def marked(**arrays):
    data = {
        name: [np.array(values[:2]), np.array(values[2:3]), np.array(values[3:])] for name, values in arrays.items()
    }
    return meshio.Mesh(POINTS, CELLS, cell_data=data, point_data={"held": np.array([1, 0, 0, 1, 0, 0])})


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {"binary": False}),
        ("a.vtu", {"compression": None}),
        ("a.vtu", {"compression": "zlib", "header_type": "UInt64"}),
        ("a.vtu", {"compression": "lzma"}),
        ("a.xdmf", {"data_format": "XML"}),
        ("a.xdmf", {"data_format": "HDF"}),
        ("a.xdmf", {"data_format": "Binary"}),
    ],
)
def test_integer_arrays_are_groups(tmp_path, name, options):
    marked(rank=[7, 8, 8, 8], MaterialIDs=[0, 0, 5, 1], stress=[0.5, 1, 1, 1]).write(tmp_path / name, **options)
    mesh = read_mesh(tmp_path / name)
    areas = {key: volumes(mesh)[cells].sum() for key, cells in mesh.cell_groups.items()}
    assert areas == pytest.approx(
        {"0": 1, "1": 2, "MaterialIDs=0": 1, "MaterialIDs=1": 2, "rank=7": 0.5, "rank=8": 2.5}
    )
    assert set(facet_points(mesh, "5")[:, 0]) == {3}
    assert mesh.node_groups["held=1"].tolist() == [0, 3]


def test_bare_numbers_are_not_guessed_between_arrays(tmp_path):
    marked(a=[1, 1, 1, 2], b=[2, 2, 2, 1]).write(tmp_path / "a.vtu")
    mesh = read_mesh(tmp_path / "a.vtu")
    assert set(mesh.cell_groups) == {"a=1", "a=2", "b=1", "b=2"} and '"a=1"' in mesh.notes[0]


@pytest.mark.parametrize("kind", ["triangle6", "quad8", "quad9", "tetra10", "hexahedron20", "hexahedron27"])
def test_second_order_xdmf(tmp_path, kind):
    meshio.Mesh(REFERENCE[kind], {kind: [np.arange(len(REFERENCE[kind]))]}).write(tmp_path / "a.xdmf")
    mesh = read_mesh(tmp_path / "a.xdmf")
    assert list(mesh.cells) == [kind] and volumes(mesh) > 0 and not mesh.notes


@pytest.mark.parametrize("packed", [False, True])
def test_two_pieces_of_pixels_in_raw_appended_data(tmp_path, packed):
    appended = b""

    def array(name, values, dtype="Int32"):
        nonlocal appended
        offset, data = len(appended), np.array(values, np.dtype(dtype.lower()).newbyteorder(">")).tobytes()
        header = [1, len(data), len(data), len(zlib.compress(data))] if packed else [len(data)]
        appended += np.array(header, ">u4").tobytes() + (zlib.compress(data) if packed else data)
        return f'<DataArray Name="{name}" type="{dtype}" format="appended" offset="{offset}"/>'

    pieces = "".join(
        '<Piece NumberOfPoints="4" NumberOfCells="1">'
        f"<Points>{array('Points', POINTS[nodes], 'Float32')}</Points><CellData>{array('part', [part])}</CellData>"
        f"<Cells>{array('connectivity', range(4))}{array('offsets', [4])}{array('types', [8], 'UInt8')}</Cells></Piece>"
        for part, nodes in enumerate([[0, 1, 3, 2], [1, 4, 2, 5]])
    )
    compressor = 'compressor="vtkZLibDataCompressor"' * packed
    head = f'<VTKFile byte_order="BigEndian" {compressor}><UnstructuredGrid>{pieces}</UnstructuredGrid>'
    content = f'{head}<AppendedData encoding="raw">\n_'.encode() + appended
    mesh = read_mesh(write(tmp_path, "a.vtu", content + b"</AppendedData></VTKFile>"))
    assert len(mesh.points) == 6 and volumes(mesh)[mesh.cell_groups["1"]] == pytest.approx([2])
    with pytest.raises(InputError, match="cut short"):
        read_mesh(write(tmp_path, "a.vtu", content[:-30]))


def test_markers_in_further_grids_find_their_cells(tmp_path):
    mesh = read_mesh(write(tmp_path, "tags.xdmf", FENICS))
    assert mesh.cell_count == 2
    assert [volumes(mesh)[mesh.cell_groups[key]].sum() for key in "45"] == pytest.approx([2, 1])
    assert set(facet_points(mesh, "4")[:, 0]) == {2}


def test_a_missing_data_file_is_named(tmp_path):
    marked().write(tmp_path / "a.xdmf")
    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match=r"a\.h5 does not exist"):
        read_mesh(tmp_path / "a.xdmf")
