"""Small cases and meshes of every cell type, for tests of the discretisation."""

from types import SimpleNamespace

import meshio
import numpy as np
from scipy.sparse.linalg import spsolve

from sepfeti.problem.case.casefile import make_case
from sepfeti.problem.partition.partition import split
from sepfeti.subdomain.fem.discretise import discretise
from sepfeti.subdomain.fem.geometry import cell_batches, facet_batches, measure
from sepfeti.subdomain.fem.loads import measure_forces
from sepfeti.subdomain.fem.modelling import model_region

# Type: dimension, the box mesher's element, order, nodes
CELLS = {
    "triangle": (2, "triangle", 1, 3),
    "triangle6": (2, "triangle", 2, 6),
    "quad": (2, "quad", 1, 4),
    "quad8": (2, "quad", 2, 8),
    "quad9": (2, "quad", 2, 9),
    "mixed": (2, "quad", 1, 4),
    "tetra": (3, "tetra", 1, 4),
    "tetra10": (3, "tetra", 2, 10),
    "hexahedron": (3, "hexahedron", 1, 8),
    "hexahedron20": (3, "hexahedron", 2, 20),
    "hexahedron27": (3, "hexahedron", 2, 27),
}
DIFFUSION = {"kind": "diffusion"}
ELASTICITY = {"kind": "elasticity", "poisson": 0.3}
UNIT = [[0, 0], [1, 1]]


def unit_mesh(folder, cell_type, count, mapping=lambda points: points):
    """Write the unit square or cube, `count` cells a side and moved by `mapping`; return the [mesh] table."""
    dim, element, order, nodes = CELLS[cell_type]
    table = box_table(
        mesh={"cells_per_unit": count, "element": element, "order": order}, box=[[0] * dim, [1] * dim], coefficient=1
    )
    mesh = split(make_case(table)).mesh
    cells = next(iter(mesh.cells.values()))[:, :nodes]
    blocks = {cell_type: cells}
    if cell_type == "mixed":
        blocks = {"quad": np.delete(cells, np.s_[::3], 0), "triangle": cells[::3, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)}
    path = folder / f"{cell_type}-{count}.vtu"
    meshio.write(path, meshio.Mesh(np.pad(mapping(mesh.points), [(0, 0), (0, 3 - dim)]), blocks))
    return {"file": str(path)}


def warp(points):
    """Bend the inside of the unit square or cube, and leave its boundary where it is."""
    return points + 0.06 * np.prod(np.sin(np.pi * points), axis=1)[:, None] * [1, -0.7, 0.5][: points.shape[1]]


def box_table(mesh=8, physics=DIFFUSION, boundary=None, solver=None, **region):
    """One region, by default the unit square held at x = 0. A number for `mesh` is the cells a unit."""
    mesh = mesh if isinstance(mesh, dict) else {"cells_per_unit": mesh}
    place = {"where": "1"} if "file" in mesh else {"box": UNIT}
    return {
        "mesh": mesh,
        "physics": physics,
        "region": [{"name": "body", "coefficient": 1, **place, **region}],
        "boundary": [{"where": "x == 0", "value": 0}] if boundary is None else boundary,
        "solver": solver or {},
    }


def build(table, subdomain=0):
    """One subdomain's case, piece, model and problem."""
    case = make_case(table)
    partition = split(case)
    measure_forces(case, partition)
    piece = partition.piece(subdomain)
    model = model_region(case, piece.region, partition.region_piece(piece.region))
    return SimpleNamespace(case=case, piece=piece, model=model, problem=discretise(case, piece, model))


def solve_directly(built, xi=None):
    """The finite element solution (nodes, components) of an undivided body at the inputs `xi`."""
    problem, xi = built.problem, np.zeros(0) if xi is None else xi
    matrix, free = problem.stiffness.matrix(xi), ~problem.fixed
    load = problem.load + problem.load_modes @ built.model.load_terms.evaluate(xi[None])[0]
    solution = problem.values.copy()
    solution[free] = spsolve(matrix[free][:, free].tocsc(), (load - matrix @ solution)[free])
    return solution.reshape(-1, built.piece.components)


def quadrature(piece, boundary=None):
    """The points and the weights of a piece's cells, or of its facets on a boundary."""
    points, weights = measure(cell_batches(piece) if boundary is None else facet_batches(piece, boundary))
    return SimpleNamespace(points=points, weights=weights)
