"""Loads a region's matrices, checks them, and sorts their rows by node."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sepfeti.problem.case.matrices import Matrices, MatrixSource, is_name, make_matrices
from sepfeti.problem.errors import InputError
from sepfeti.problem.readers.matrices import rows as numbering
from sepfeti.problem.readers.matrices.arrays import read_table, resolve, split_system
from sepfeti.problem.readers.matrices.blocks import exceed, labels_of, own_size, square_blocks, unstack, vectors
from sepfeti.problem.readers.matrices.entries import real, whole
from sepfeti.problem.readers.matrices.expansion import ChaosSeries, expand, orthonormal
from sepfeti.problem.readers.matrices.habits import Restored, restore
from sepfeti.problem.readers.matrices.rows import RowMap
from sepfeti.problem.readers.matrices.system import Nodes, System

_MESHES = (".inp", ".msh", ".med", ".vtu", ".vtk", ".xdmf", ".exo", ".e")


def read_system(source: MatrixSource, alone: bool = True, components: int | None = None) -> System:
    """`alone`: whether it is the case's only region. `components` are those of a mesh beside it."""
    content: Any = source.content() if callable(source.content) else source.content
    if isinstance(content, str | Path):
        with _about(source.place):
            content = read_table(str(content), source.folder)
    keys = _Keys(make_matrices(content, source.place), source.folder)
    with _about(source.place), np.errstate(over="raise", invalid="raise"):
        try:
            system = _system(keys, alone, components)
        except FloatingPointError:
            raise InputError("its numbers are too large to compute with") from None
    return replace(system, notes=tuple(f"{source.place}: {note}" for note in system.notes))


@contextmanager
def _about(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@dataclass(frozen=True)
class _Keys:
    matrices: Matrices
    folder: Path

    def arrays(self, key: str) -> list[Any]:
        value = getattr(self.matrices, key)
        return [] if value is None else resolve(value, self.folder, key)

    def single(self, key: str) -> np.ndarray | None:
        with _about(key):
            found = [real(array) for array in self.arrays(key)]
            if len(found) > 1 and len({array.shape for array in found}) > 1:
                raise InputError(f"one array is needed, but there are {len(found)}")
        return None if not found else found[0] if len(found) == 1 else np.array(found)


def _system(keys: _Keys, alone: bool, components: int | None) -> System:
    notes: list[str] = []
    beside_mesh = components is not None
    if (count := keys.single("components")) is not None:
        if count.size != 1 or count.item() not in (1, 2, 3):
            raise InputError(
                "components: it must be 1, 2 or 3; leave it out to treat every unknown as a node of its own"
            )
        components = int(count.item())
    with _about("stiffness"):
        matrices, sides = split_system(keys.arrays("stiffness"))
    listed = keys.single("fixed")
    rows, blocks, numbered = _rows(keys.single("numbering"), matrices, listed, components)
    with _about("load"):
        loads = _loads(keys, sides, rows, notes)
    degrees = []
    for key in ("indices", "load_indices"):
        given = keys.single(key)
        with _about(key):
            degrees.append(None if given is None else whole(given))
    families, stiffness, load = expand(blocks, loads, degrees[0], degrees[1], keys.matrices.distribution)
    with _about("fixed"):
        fixed = numbering.fixed_rows(listed, rows)
    given, stated = keys.single("values"), np.isin(np.arange(len(rows)), fixed)
    with _about("values"):
        values = numbering.fixed_values(given, fixed, rows)
    with _about("stiffness"):
        restored = restore(stiffness, load, stated)
    nodes = _nodes(rows, numbered, _points(keys, rows, beside_mesh), restored, stated, values)
    with _about("kernel"):
        # A null space that is only the constant comes from petsc4py as a single entry.
        found = [np.ones(len(rows)) if np.shape(array) == (1,) else array for array in keys.arrays("kernel")]
        kernel = rows.spread(np.array(vectors(found, rows)).reshape(-1, len(rows)).T)
    # Among other regions, a node without stiffness is one of theirs.
    kept = np.flatnonzero(alone | ~nodes.idle.all(axis=1))
    if not len(kept) or restored.empty.all():
        raise InputError("stiffness: all its entries are zero")
    notes += _notes(restored, stated, values, int(nodes.idle[kept][nodes.numbers[kept] >= 0].sum()))
    if rows.stated and (removed := rows.unknowns - len(rows)):
        notes.append(
            f"`numbering` has no row for {removed:,} directions of its nodes, which are taken as fixed at zero"
        )
    stiffness, load = _spread(restored.stiffness, rows), restored.load.mapped(rows.spread)
    if degrees[0] is None and degrees[1] is None:
        stiffness, load = orthonormal(stiffness, families), orthonormal(load, families)
    system = System(nodes, families, stiffness, load, None if keys.matrices.kernel is None else kernel, tuple(notes))
    return system if len(kept) == len(rows.nodes) else _only(system, kept)


def _rows(
    given: np.ndarray | None, matrices: list[Any], fixed: np.ndarray | None, components: int | None
) -> tuple[RowMap, list[sparse.csr_matrix], bool]:
    """The rows by the `given` numbering, the blocks on them, and whether their numbers hold outside the region."""
    with _about("numbering"):
        labels = None if given is None else numbering.as_labels(given)
        numbers = None if given is None or labels is not None else numbering.vector(whole(given))
    counting, width = labels is None and (given is None or given.ndim == 0), components or 1
    with _about("stiffness"):
        length = None if given is None or counting else len(given) if numbers is None else len(numbers)
        blocks = unstack(matrices, width if length == 1 else length)
        named = labels_of(blocks)
        size = own_size(blocks) if named is None and (counting or exceed(blocks, length or 0)) else 0
    if numbers is not None and not counting and width > 1 and size == width * len(numbers):  # They are the nodes'.
        labels = numbering.all_directions(numbers, 1 + np.arange(width))
    with _about("numbering"):
        if labels is not None:
            rows = numbering.labelled_rows(labels, components, stated=True)
        elif named is not None and given is None:
            rows = numbering.labelled_rows(named, components, stated=False)
        elif named is not None:
            raise InputError("leave it out, since the stiffness names its nodes and directions")
        elif numbers is not None and not counting:
            rows = numbering.numbered_rows(numbers, width, stated=True)
        else:
            first = numbering.first_number(fixed, size) if numbers is None else numbers[0]
            rows = numbering.numbered_rows(first + np.arange(size), width, stated=False)
    with _about("stiffness"):
        return rows, square_blocks(blocks, rows), given is not None or named is not None


def _loads(keys: _Keys, sides: list[Any], rows: RowMap, notes: list[str]) -> list[np.ndarray]:
    """`sides` are the right-hand sides that came with the stiffness."""
    arrays, certain = sides, keys.matrices.distribution is None
    if keys.matrices.load is not None:
        arrays, sides = split_system(keys.arrays("load"))
    elif sides:
        notes.append("there is no `load`, so the right-hand side in the file of the stiffness is taken")
    if len(sides) > 1 and certain:
        notes.append(f"of the {len(sides)} vectors after the matrix, the first is the load; name another as FILE:3")
        sides = sides[:1]
    loads = vectors(sides or arrays, rows)
    if len(loads) == 2 and certain and loads[0][0] in (0, 1) and (np.diff(loads[0]) == 1).all():
        return loads[1:]  # The first column counts the rows.
    return loads or [np.zeros(len(rows))]


def _points(keys: _Keys, rows: RowMap, beside_mesh: bool) -> np.ndarray | None:
    name = keys.matrices.points
    if is_name(name) and Path(name).suffix.lower() in _MESHES:
        from sepfeti.problem.readers.meshes.meshfile import read_mesh
        from sepfeti.problem.readers.meshes.tidy.flat import LaidMesh

        with _about("points"):
            mesh = read_mesh(keys.folder / name)
            points = mesh.points
            if beside_mesh and isinstance(mesh, LaidMesh):
                points = mesh.plane.origin + points @ mesh.plane.axes
            return numbering.points_by_number(mesh.node_ids, points, rows)
    given = keys.single("points")
    with _about("points"):
        return None if given is None else numbering.node_points(given, rows)


def _nodes(
    rows: RowMap,
    numbered: bool,
    points: np.ndarray | None,
    restored: Restored,
    stated: np.ndarray,
    values: np.ndarray,
) -> Nodes:
    empty = restored.empty & ~stated
    if len(loaded := np.flatnonzero(empty & np.any([restored.load.mean, *restored.load.modes], axis=0))):
        node = rows.nodes[rows.places[loaded[0]] // rows.components]
        raise InputError(
            f"load: it acts on node {node} where the stiffness has an empty row; give the region's own share"
        )
    # Codes remove the rows of supports from a matrix that they number. From one that labels its entries they do not.
    absent = ~rows.spread(np.ones(len(rows), bool))
    idle = rows.spread(empty) | (absent & (not rows.stated))
    fixed = rows.spread(stated | restored.held) | absent | idle
    arrays = (
        fixed,
        rows.spread(np.where(stated, values, restored.values)),
        rows.spread(stated),
        idle,
        rows.spread(restored.apart),
    )
    return Nodes(rows.nodes, numbered, points, *(array.reshape(-1, rows.components) for array in arrays))


def _spread(stiffness: ChaosSeries, rows: RowMap) -> ChaosSeries:
    """From the rows to the unknowns. Those without a row get an ordinary diagonal."""
    if np.array_equal(rows.places, np.arange(rows.unknowns)):
        return stiffness
    if absent := rows.unknowns - len(rows):
        padding = np.median(np.abs(stiffness.mean.diagonal())) * sparse.identity(absent)
        padded = stiffness.mapped(lambda block: sparse.block_diag([block, 0 * padding], "csr"))
        stiffness = replace(padded, mean=sparse.block_diag([stiffness.mean, padding], "csr"))
    order = np.argsort(np.append(rows.places, np.setdiff1d(np.arange(rows.unknowns), rows.places)))
    return stiffness.mapped(lambda block: block[order][:, order])


def _only(system: System, kept: np.ndarray) -> System:
    """Without the other nodes."""
    rows = (kept[:, None] * system.components + np.arange(system.components)).ravel()
    arrays: dict[str, Any] = {key: own[kept] for key, own in vars(system.nodes).items() if isinstance(own, np.ndarray)}
    return replace(
        system,
        nodes=replace(system.nodes, **arrays),
        stiffness=system.stiffness.mapped(lambda block: block[rows][:, rows]),
        load=system.load.mapped(lambda vector: vector[rows]),
        kernel=None if system.kernel is None else system.kernel[rows],
    )


def _notes(restored: Restored, stated: np.ndarray, values: np.ndarray, idle: int) -> Iterator[str]:
    if restored.negated:
        yield "the stiffness is negative, so its sign and the load's are both reversed"
    if count := np.count_nonzero(found := restored.held & ~stated):
        largest = np.abs(restored.values[found]).max()
        at = f"the values that the load gives them, up to {largest:.6g} in size" if largest else "zero"
        yield f"supports are built into {count:,} of the stiffness's rows, which are fixed at {at}"
    if count := np.count_nonzero(stated & (restored.values != 0) & ~np.isclose(restored.values, values, atol=0)):
        yield f"in {count:,} of the rows in `fixed` the load prescribes another value than `values`, which holds"
    if idle:
        yield f"there is no stiffness for {idle:,} of its unknowns, which are left at zero"
