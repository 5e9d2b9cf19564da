"""Each public mesh, in four subdomains, against an undivided solve with meshio's reader and scikit-fem."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.io import netcdf_file
from scipy.spatial import KDTree
from skfem.io.meshio import from_meshio
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace

import sepfeti

MESHES = Path(__file__).parents[3] / "shared" / "meshes"
pytestmark = pytest.mark.skipif(not MESHES.is_dir(), reason="the public meshes in ../shared are not here")

# The physics; each region's group with its mark in meshio's reading; the supports, with where their nodes are.
MODELS = {
    "geolayers_2d.msh": (
        "diffusion",
        {"SedimentLayer1": 5, "SedimentLayer2": 6, 7: 7, "RockBed": 8},
        ({"group": "Left"}, lambda raw: lowest(raw, 0)),
    ),
    "elasticFlag.msh": ("diffusion", {"fluid": 1, "solid": 2}, ({"group": "inlet"}, lambda raw: lowest(raw, 0))),
    "beams.msh": (
        "elasticity",
        {"all": 2},
        ({"group": "fixed"}, lambda raw: np.unique(raw.cells_dict["triangle"])),
    ),
    "quadratic_quad.msh": ("diffusion", {None: 0}, ({"where": "x < -0.02"}, lambda raw: rim(raw, -0.02))),
    "dielectric_grating.msh": (
        "diffusion",
        {"vacuum": 1, "dielectric_bar": 2},
        ({"group": "x_min"}, lambda raw: lowest(raw, 0)),
    ),
    "compact_tension.inp": ("elasticity", {None: 0}, ({"group": "Hole"}, lambda raw: raw.point_sets["Hole"])),
    "tet10.inp": (
        "elasticity",
        {"UPPER": 0, "LOWER": 1},
        ({"group": ["LOWER_BOTTOM", "UPPER_TOP"]}, lambda raw: np.union1d(lowest(raw, 2), lowest(raw, 2, -1))),
    ),
    "Mesh_1.med": (
        "diffusion",
        {"left_volume": -6, "right_volume": -7},
        ({"group": "left_boundary"}, lambda raw: lowest(raw, 0)),
    ),
    "mechanics_2D.vtu": ("elasticity", {0: 0, 1: 1}, ({"where": "y == -800"}, lambda raw: lowest(raw, 1))),
    "patch_2_blocks.exo": (
        "elasticity",
        {"left_half": 0, "right_half": 1},
        ({"group": "left"}, lambda raw: lowest(raw, 0)),
    ),
}


def lowest(raw, axis, sign=1):
    heights = sign * raw.points[:, axis]
    return np.flatnonzero(heights < heights.min() + 1e-7 * np.ptp(heights))


def rim(raw, limit):
    edges = raw.cells_dict["line3"]
    return np.unique(edges[(raw.points[edges, 0] < limit).all(axis=1)])


def read_independently(name):
    """The mesh, and its cells as (type, nodes, mark of the region)."""
    if name.endswith(".exo"):
        with netcdf_file(MESHES / name, mmap=False) as file:
            data = {key: variable.data.copy() for key, variable in file.variables.items()}
        cells = [("triangle6", data[f"connect{block}"].astype(int) - 1) for block in (1, 2)]
        raw = meshio.Mesh(np.column_stack([data["coordx"], data["coordy"]]).astype(float), cells)
    else:
        raw = meshio.read(MESHES / name, "gmsh" if name.endswith(".msh") else None)
    marks = [raw.cell_data[key] for key in ("gmsh:physical", "cell_tags", "MaterialIDs") if key in raw.cell_data]
    by_block = len(MODELS[name][1]) > 1
    marks = marks[0] if marks else [np.full(len(block), number * by_block) for number, block in enumerate(raw.cells)]
    dim = max(block.dim for block in raw.cells)
    raw.points = raw.points[:, :dim]
    blocks = [(block, own) for block, own in zip(raw.cells, marks) if block.dim == dim]
    return raw, [(block.type, block.data[own == mark], mark) for block, own in blocks for mark in np.unique(own)]


def assemble(points, kind, cells, components):
    """The stiffness for a unit coefficient, and the load of a unit source on the last component."""
    nodes, local = np.unique(cells, return_inverse=True)
    mesh = from_meshio(meshio.Mesh(points[nodes], [(kind, local.reshape(cells.shape))]))
    scalar = mesh.elem()
    order = {"quad": 3, "hexahedron": 3, "quad9": 5}.get(kind)
    basis = skfem.Basis(mesh, skfem.ElementVector(scalar) if components > 1 else scalar, intorder=order)
    form = linear_elasticity(*lame_parameters(1.0, 0.3)) if components > 1 else laplace
    load = skfem.LinearForm(lambda v, _: v[-1] if components > 1 else 1.0 * v).assemble(basis)
    unknowns = nodes[KDTree(points[nodes]).query(basis.doflocs.T)[1]] * components + np.arange(basis.N) % components
    spread = sparse.csr_matrix((np.ones(basis.N), (unknowns, np.arange(basis.N))), (len(points) * components, basis.N))
    return spread @ form.assemble(basis) @ spread.T, spread @ load


def make_case(name, physics, groups, support, dim):
    vector = physics == "elasticity"
    regions = [
        {
            "name": f"part {number}",
            **({} if group is None else {"group": group}),
            "parts": 4 // len(groups),
            "coefficient": {"kind": "lognormal", "log_mean": number, "log_std": 0.3},
            "source": [0] * (dim - 1) + [1] if vector else 1,
        }
        for number, group in enumerate(groups)
    ]
    table = {
        "mesh": {"file": name},
        "physics": {"kind": physics, **({"poisson": 0.3} if vector else {})},
        "region": regions,
        "boundary": [{**support, "value": [0] * dim if vector else 0}],
        "solver": {"tolerance": 1e-6},
    }
    return sepfeti.make_case(table, folder=MESHES)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_four_subdomains_match_the_undivided_solve(name):
    physics, groups, (support, held) = MODELS[name]
    raw, blocks = read_independently(name)
    dim = raw.points.shape[1]
    solution = sepfeti.solve(make_case(name, physics, groups, support, dim))
    assert solution.converged and len(solution.subdomains) == 4

    components = dim if physics == "elasticity" else 1
    parts = [(*assemble(raw.points, kind, cells, components), mark) for kind, cells, mark in blocks]
    used = np.unique(np.concatenate([cells.ravel() for _, cells, _ in blocks]))
    free = (np.setdiff1d(used, held(raw))[:, None] * components + np.arange(components)).ravel()
    # The two bodies of tet10.inp have nodes in the same places, which only their numbers tell apart.
    rows = solution.node_ids - 1 if name == "tet10.inp" else KDTree(raw.points).query(solution.points)[1]
    np.testing.assert_array_equal(raw.points[rows], solution.points)
    assert sorted(rows) == list(used)

    xi = np.random.default_rng(1).standard_normal((3, len(groups)))
    for inputs, field in zip(xi, solution.evaluate(xi)):
        coefficients = dict(zip(groups.values(), np.exp(np.arange(len(groups)) + 0.3 * inputs)))
        matrix = sum(coefficients[mark] * stiffness for stiffness, _, mark in parts)
        exact = skfem.solve(*skfem.condense(matrix, sum(load for _, load, _ in parts), I=free))
        exact = exact.reshape(-1, components)[rows]
        assert np.linalg.norm(field - exact) < 1e-4 * np.linalg.norm(exact)


def test_instances_on_top_of_each_other_are_refused():
    with pytest.raises(sepfeti.InputError, match="'Part-1-1' and 'Part-1-2' overlap"):
        sepfeti.solve(make_case("twoinstances.inp", "elasticity", [None], {"where": "z == 0"}, 3))


def test_a_body_that_nothing_holds_is_named():
    with pytest.raises(sepfeti.InputError, match="part 0"):
        sepfeti.solve(make_case("tet10.inp", "elasticity", ["UPPER", "LOWER"], {"group": "LOWER_BOTTOM"}, 3))


def test_no_public_mesh_is_left_out():
    assert {path.name for path in MESHES.iterdir()} <= {*MODELS, "twoinstances.inp", "SOURCES.md"}
