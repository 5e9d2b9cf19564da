"""The null space of a subdomain's stiffness, from its geometry and its supports.

Cells joined by facets move as one rigid body. In elasticity, bodies that share only a node or an edge are hinged:
their motions must agree there, and nowhere else.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.mesh.reference import corner_count
from sepfeti.subdomain.fem.geometry import unknowns_of

MAX_HINGED = 1500  # rigid motions of bodies that are hinged together
MAX_ENTRIES = 2 * 10**8
_FREE = 1e-6  # supports that resist a motion less than this are in line, up to the rounding of a mesh file


def rigid_modes(points: np.ndarray, components: int, revolved: bool = False) -> np.ndarray:
    """The translations and rotations of points (n, dim), with entries of order one, as (n, components, k).

    A `revolved` body can only slide along its axis.
    """
    if components == 1 or revolved:
        return np.tile(np.eye(components)[:, -1:], (len(points), 1, 1))
    arms = points - points.mean(axis=0)
    arms /= np.abs(arms).max()
    planes = list(itertools.combinations(range(components), 2))
    modes = np.zeros((len(points), components, components + len(planes)))
    modes[:, :, :components] = np.eye(components)
    for column, (i, j) in enumerate(planes, start=components):
        modes[:, i, column], modes[:, j, column] = -arms[:, j], arms[:, i]
    return modes


def find_kernel(piece: Piece, held: np.ndarray, region: str) -> np.ndarray:
    """An orthonormal basis (n, k) of the motions without strain that vanish on `held` (nodes, components)."""
    hinged = piece.components > 1 and not piece.revolved
    bodies = _bodies(piece, piece.components if hinged else 1) if hinged or piece.links is not None else None
    meshed = np.flatnonzero(~piece.borrowed)
    labels = _connected_nodes(piece, bodies)[meshed]
    order = np.argsort(labels, kind="stable")
    pieces = np.split(meshed[order], np.flatnonzero(np.diff(labels[order])) + 1)
    blocks = []
    for nodes in pieces:
        if hinged and bodies is not None:
            motions = _free_motions(piece.points[nodes], bodies[nodes], held[nodes], region)
        elif held[nodes, -1].any():
            continue
        else:
            motions = rigid_modes(piece.points[nodes], piece.components, piece.revolved).reshape(-1, 1)
            motions *= len(nodes) ** -0.5
        blocks.append((unknowns_of(nodes, piece.components), motions))

    ends = np.cumsum([0] + [motions.shape[1] for _, motions in blocks])
    if ends[-1] > 6 and ends[-1] * held.size > MAX_ENTRIES:
        raise _too_many_pieces(region, len(pieces))
    kernel = np.zeros((held.size, ends[-1]))
    for (unknowns, motions), start, stop in zip(blocks, ends, ends[1:]):
        kernel[unknowns, start:stop] = motions
    return kernel


def sprung_kernel(
    piece: Piece, held: np.ndarray, springs: sparse.spmatrix, slanted: bool, region: str
) -> tuple[np.ndarray, float]:
    """The kernel beside the `springs` on facets, and their least stiffness against a motion that only they resist.

    Unless they are `slanted`, each one holds a component.
    """
    if not (diagonal := springs.diagonal()).any():
        return find_kernel(piece, held, region), np.inf
    sprung = held | (diagonal > 0).reshape(held.shape)
    if piece.components == 1:
        return find_kernel(piece, sprung, region), np.inf if held.any() else float(springs.sum())
    loose = find_kernel(piece, held, region)
    kernel = restrict_kernel(loose, springs) if slanted else find_kernel(piece, sprung, region)
    resistances = np.linalg.eigvalsh(loose.T @ (springs @ loose))[kernel.shape[1] :]
    return kernel, float(np.abs(resistances).min(initial=np.inf)) * len(held)


def restrict_kernel(kernel: np.ndarray, springs: sparse.spmatrix) -> np.ndarray:
    """The part of an orthonormal `kernel` (n, k) that does not stretch the `springs` (n, n), all of one order."""
    return unresisted(kernel, kernel.T @ (springs @ kernel), springs.diagonal().mean())


def unresisted(motions: np.ndarray, resistance: np.ndarray, stiffness: float = 1.0) -> np.ndarray:
    """The combinations of orthonormal `motions` (n, k) that have no `resistance` (k, k), beside that `stiffness`."""
    sizes, directions = np.linalg.eigh(resistance)
    free = sizes <= _FREE**2 * stiffness
    return motions if free.all() else motions @ directions[:, free]


def check_kernel(kernel: np.ndarray, stiffness: sparse.csr_matrix, region: str) -> None:
    """Raise unless the stiffness gives the kernel no energy."""
    energies = np.einsum("nk,nk->k", kernel, stiffness @ kernel)
    if not np.all(np.abs(energies) <= 1e-9 * (stiffness.diagonal() @ kernel**2)):
        raise ArithmeticError(f"region {region!r}: the rigid motions found from the geometry strain the mesh")


def _connected_nodes(piece: Piece, bodies: sparse.csr_matrix | None) -> np.ndarray:
    """For each node a label, which it shares with all that cells or `bodies` connect it to."""
    members = _incidence(list(piece.cells.values()), len(piece.points)) if bodies is None else bodies.T.tocsr()
    nodes, size = len(piece.points), sum(members.shape)
    starts = np.concatenate([np.zeros(nodes, members.indptr.dtype), members.indptr])
    graph = sparse.csr_matrix((np.ones(members.nnz), members.indices, starts), (size, size))
    return connected_components(graph, directed=False)[1][:nodes]


def _incidence(blocks: list[np.ndarray], nodes: int) -> sparse.csr_matrix:
    """(cells, nodes) for blocks of cells. A collapsed cell lists a node twice."""
    starts = np.cumsum(np.concatenate([[0], *(np.full(len(block), block.shape[1]) for block in blocks)]))
    columns = np.concatenate([block.ravel() for block in blocks])
    return sparse.csr_matrix((np.ones(len(columns), bool), columns, starts), (len(starts) - 1, nodes))


def _bodies(piece: Piece, binding: int) -> sparse.csr_matrix:
    """Which nodes belong to which rigid body, (nodes, bodies). A cell moves with one that has `binding` of its corners.

    A linked node moves with any body that has all the nodes that it follows.
    """
    corners = _incidence([cells[:, : corner_count(kind)] for kind, cells in piece.cells.items()], len(piece.points))
    corners.sum_duplicates()
    corners = corners.astype(np.int8)
    in_common = corners @ corners.T
    in_common.data = in_common.data >= binding  # two corners make an edge, three a face
    in_common.eliminate_zeros()
    labels = connected_components(in_common, directed=False)[1]
    nodes, follows = _incidence(list(piece.cells.values()), len(piece.points)).T, _follows(piece)
    while True:
        count = labels.max() + 1
        membership = sparse.csr_matrix((np.ones(len(labels), bool), labels, np.arange(len(labels) + 1)))
        bodies = (nodes @ membership).tocsr()
        if follows is None or count == 1:
            return bodies
        carried = (follows @ bodies).tocoo()
        carried.data = carried.data == np.diff(follows.indptr)[carried.row]
        bound = membership.T @ (corners @ (bodies + carried.tocsr()).astype(np.int8) >= binding)
        fewer, merged = connected_components(bound, directed=False)
        if fewer == count:
            return bodies
        labels = merged[labels]


def _follows(piece: Piece) -> sparse.csr_matrix | None:
    """(nodes, nodes) of ones: what the nodes follow that are linked in every component."""
    if piece.links is None:
        return None
    rows, columns = np.array(piece.links.nonzero()) // piece.components
    whole = (np.diff(piece.links.indptr) > 0).reshape(piece.fixed.shape).all(axis=1)[rows]
    pattern = sparse.csr_matrix((whole[whole], (rows[whole], columns[whole])), (len(piece.points),) * 2)
    return pattern.astype(np.int32)


def _free_motions(points: np.ndarray, bodies: sparse.csr_matrix, held: np.ndarray, region: str) -> np.ndarray:
    """The orthonormal motions (unknowns, k) of one connected piece that its hinges and supports allow."""
    modes = rigid_modes(points, held.shape[1])
    if bodies.indices.min() == bodies.indices.max():
        displacement = modes.reshape(held.size, -1)
        resistance = displacement[held.ravel()].T @ displacement[held.ravel()]
    else:
        displacement, resistance = _hinged(modes, bodies, held, region)
    # Squaring is safe: the threshold's square is far above rounding.
    sizes, directions = np.linalg.eigh(resistance)
    motions = displacement @ directions[:, sizes <= _FREE**2 * sizes[-1]]
    motions[held.ravel()] = 0
    return np.linalg.qr(motions)[0] * ~held.reshape(-1, 1)


def _hinged(
    modes: np.ndarray, bodies: sparse.csr_matrix, held: np.ndarray, region: str
) -> tuple[sparse.csr_matrix, np.ndarray]:
    """The displacements that several bodies' rigid `modes` cause, and the resistance of the hinges and supports."""
    size = modes.shape[2]
    body = np.unique(bodies.indices, return_inverse=True)[1]  # of each pair of a node and a body
    node = np.repeat(np.arange(len(modes)), np.diff(bodies.indptr))
    count = body.max() + 1
    if count * size > MAX_HINGED:
        raise _too_many_pieces(region, count)

    def motion(pairs: np.ndarray) -> sparse.csr_matrix:
        """From the bodies' rigid motions to the displacement of the pairs' nodes."""
        shape = (len(pairs) * held.shape[1], count * size)
        return sparse.bsr_matrix((modes[node[pairs]], body[pairs], np.arange(len(pairs) + 1)), shape=shape).tocsr()

    first = bodies.indptr[:-1]
    further = np.setdiff1d(np.arange(len(body)), first, assume_unique=True)
    displacement = motion(first)
    constraints = sparse.vstack([displacement[held.ravel()], motion(further) - motion(first[node[further]])])
    return displacement, (constraints.T @ constraints).toarray()


def _too_many_pieces(region: str, count: int) -> InputError:
    return InputError(
        f"region {region!r}: one of its subdomains falls into {count} pieces that share no facet, too many to "
        "follow their rigid motions; give it more parts, or join it with the region around it"
    )
