import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file
from support.mesh_checks import REFERENCE, facet_points, volumes

from sepfeti.problem.errors import InputError
from sepfeti.problem.readers.meshes.meshfile import read_mesh

# Exodus's nodes of HEX27, in halves.
HEX27 = "000 200 220 020 002 202 222 022 100 210 120 010 001 201 221 021 102 212 122 012 111 110 112 011 211 101 121"


def write_cell(path, type_name, points, sides, classic=True):
    """One cell in block 7, with side k as side set k, and the first node as node set 1."""
    variables = {f"coord{axis}": values for axis, values in zip("xyz", points.T)}
    variables |= {"connect1": np.arange(1, len(points) + 1)[None], "eb_prop1": [7], "ns_prop1": [1], "node_ns1": [1]}
    variables |= {"node_num_map": 100 + np.arange(len(points)), "ss_prop1": sides}
    variables["eb_names"] = np.frombuffer(b"steel\0junk", "S1")[None]
    for position, side in enumerate(sides, 1):
        variables |= {f"elem_ss{position}": [1], f"side_ss{position}": [side]}
    with netcdf_file(path, "w") if classic else h5py.File(path, "w") as file:
        for name, values in variables.items():
            array = np.asarray(values, np.int32 if np.asarray(values).dtype.kind == "i" else None)
            if classic:
                dimensions = [f"{name}{axis}" for axis in range(array.ndim)]
                for dimension, length in zip(dimensions, array.shape):
                    file.createDimension(dimension, length)
                file.createVariable(name, array.dtype, dimensions)[:] = array
            else:
                file[name] = array
        if classic:
            file.variables["connect1"].elem_type = type_name
        else:
            file["connect1"].attrs["elem_type"] = np.bytes_(type_name)
    return path


@pytest.mark.parametrize("classic", [True, False])
@pytest.mark.parametrize("size", [8, 20, 27])
def test_hexahedra_with_their_blocks_and_sets(tmp_path, classic, size):
    points = np.array([list(map(int, node)) for node in HEX27.split()[:size]]) / 2
    mesh = read_mesh(write_cell(tmp_path / "cube.e", "hex", points, [1, 2, 3, 4, 5, 6], classic))
    assert volumes(mesh) == pytest.approx([1]) and set(mesh.cell_groups) == {"steel", "7"}
    for side, (axis, value) in enumerate([(1, 0), (0, 1), (1, 1), (0, 0), (2, 0), (2, 1)], 1):
        assert set(facet_points(mesh, str(side))[:, axis]) == {value}
    assert mesh.node_ids[mesh.node_groups["node set 1"]].tolist() == [100]
    assert mesh.notes == ('on a boundary, group = 1 is the side set; the node set is "node set 1"',)


@pytest.mark.parametrize(
    ("type_name", "kind", "columns", "sides"),
    [
        ("TETRA10", "tetra10", 3, {1: "013", 2: "123", 3: "023", 4: "012"}),
        ("QUAD4", "quad", 2, {1: "01", 4: "03"}),
        ("SHELL4", "quad", 3, {3: "01", 6: "03"}),
        ("TRI3", "triangle", 3, {1: "01", 3: "02"}),
        ("TRI3", "triangle", 3, {3: "01", 5: "02"}),
    ],
)
def test_side_numbers(tmp_path, type_name, kind, columns, sides):
    points = np.pad(REFERENCE[kind], ((0, 0), (0, columns - REFERENCE[kind].shape[1])))
    mesh = read_mesh(write_cell(tmp_path / "cell.exo", type_name, points, list(sides)))
    for side, corners in sides.items():
        (facets,) = mesh.facet_groups[str(side)].values()
        assert sorted(facets[0]) == list(map(int, corners))


def test_refusals(tmp_path):
    with pytest.raises(InputError, match="WEDGE6"):
        read_mesh(write_cell(tmp_path / "cell.g", "WEDGE6", REFERENCE["hexahedron"][:6], [1]))
    with pytest.raises(InputError, match="side that QUAD4 elements do not have"):
        read_mesh(write_cell(tmp_path / "cell.g", "QUAD4", REFERENCE["quad"], [5]))
    path = write_cell(tmp_path / "cell.g", "QUAD4", REFERENCE["quad"], [1])
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(InputError, match="cut short"):
        read_mesh(path)
