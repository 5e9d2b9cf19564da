"""python -m benchmarks.formats.ties [BODY ...]: CPU time to read and tie about 100,000 and 1,000,000 cells."""

from pathlib import Path

import meshio
import numpy as np

from benchmarks.formats.growth import Work, study
from sepfeti.problem.case.case import MeshSource, Region
from sepfeti.problem.case.casefile import make_case
from sepfeti.problem.mesh.boxes import mesh_boxes
from sepfeti.problem.partition.partition import split

# The type of the cells of two blocks, one on the other, and their counts along the axes: small, and then large.
BODIES = {
    "hexahedra": ("hexahedron", [[(43, 43, 32), (36, 36, 32)], [(93, 93, 68), (78, 78, 68)]]),
    "tetrahedra": ("tetra", [[(24, 24, 17), (20, 20, 17)], [(51, 51, 38), (43, 43, 38)]]),
    "hanging": ("hexahedron", [[(50, 50, 32), (25, 25, 32)], [(108, 108, 69), (54, 54, 69)]]),
    "plates": ("hexahedron", [[(110, 110, 5), (89, 89, 5)], [(348, 348, 5), (281, 281, 5)]]),  # the joint grows tenfold
    "triangles": ("triangle", [[(190, 145), (155, 145)], [(600, 459), (490, 459)]]),
}


def write_body(path: Path, kind: str, blocks: list[tuple[int, ...]], merge: bool) -> None:
    points, cells = [], []
    for number, counts in enumerate(blocks):
        region = Region("block", box=((0.0,) * len(counts), counts))
        mesh = mesh_boxes([region], MeshSource(cells_per_unit=1, element=kind))
        cells.append(mesh.cells[kind] + sum(map(len, points)))
        scales = np.append(counts[:-1], blocks[0][0])
        points.append((mesh.points - (1 - number) * counts[-1] * np.eye(len(counts))[-1]) / scales)
    joined, numbers = np.vstack(points), np.arange(sum(map(len, points)))
    if merge:
        joined, numbers = np.unique(joined.round(12), axis=0, return_inverse=True)
    joined = np.pad(joined, [(0, 0), (0, 3 - joined.shape[1])])
    meshio.Mesh(joined, {kind: numbers.ravel()[np.vstack(cells)]}).write(path)


def _tying(body: str, folder: Path, large: bool) -> Work:
    """From the file to the subdomains' pieces."""
    kind, sizes = BODIES[body]
    write_body(folder / "body.vtu", kind, sizes[large], merge=body == "hanging")
    axis = "yz"[len(sizes[large][0]) - 2]
    halves = [{"name": name, "where": f"{axis} {sign} 0", "coefficient": 1} for name, sign in zip("ab", "<>")]
    table = {"mesh": {"file": "body.vtu"}, "physics": {"kind": "diffusion"}, "region": halves}
    table |= {"boundary": {"where": "x == 0", "value": 0}, "tie": [{"between": ["a", "b"]}] * (body != "hanging")}

    def work() -> int:
        partition = split(make_case(table, folder))
        if all([partition.piece(subdomain).links is None for subdomain in (0, 1)]):
            raise RuntimeError(f"nothing in {body} was bonded")
        return partition.mesh.cell_count

    return work


if __name__ == "__main__":
    study("benchmarks.formats.ties", __doc__, BODIES, _tying)
