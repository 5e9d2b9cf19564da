"""Loads a region's matrices, checks them, and sorts their rows by global number."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sepfeti.problem.case import limits
from sepfeti.problem.case.matrices import Matrices, MatrixSource, make_matrices
from sepfeti.problem.errors import InputError
from sepfeti.problem.readers.matrices.arrays import read_table, resolve
from sepfeti.problem.readers.matrices.blocks import real, symmetric_blocks, whole
from sepfeti.problem.readers.matrices.expansion import ChaosSeries, expand


@dataclass(frozen=True)
class System:
    """K(xi) = sum_j stiffness.arrays[j] psi_j(xi), and the load likewise. Row i is node i // components."""

    nodes: np.ndarray  # (nodes,) the user's numbers, increasing
    components: int
    families: tuple[str, ...]
    stiffness: ChaosSeries
    load: ChaosSeries
    fixed: np.ndarray  # (n,) bool
    values: np.ndarray  # (n,)
    points: np.ndarray | None  # (nodes, dim)
    kernel: np.ndarray | None  # (n, k) as given


def read_system(source: MatrixSource) -> System:
    content: Any = source.content() if callable(source.content) else source.content
    if isinstance(content, str | Path):
        with _about(source.place):
            content = read_table(str(content), source.folder)
    matrices = make_matrices(content, source.place)
    with _about(source.place):
        return _system(matrices, source.folder)


@contextmanager
def _about(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _system(matrices: Matrices, folder: Path) -> System:
    def arrays(key: str) -> list[Any]:
        value = getattr(matrices, key)
        return [] if value is None else resolve(value, folder)

    def single(key: str) -> np.ndarray | None:
        found = [real(array) for array in arrays(key)]
        if len(found) > 1 and len({array.shape for array in found}) > 1:
            raise InputError(f"one array is needed, but there are {len(found)}")
        return None if not found else found[0] if len(found) == 1 else np.array(found)

    with _about("components"):
        count = single("components")
        if count is not None and (count.size != 1 or count.item() not in (1, 2, 3)):
            raise InputError("it must be 1, 2 or 3; leave it out to treat every unknown as a node of its own")
        components = 1 if count is None else int(count.item())
    with _about("numbering"):
        numbers = _vector(whole(single("numbering")))
        order, nodes = _sorted_nodes(numbers, components)
    size = len(numbers)
    with _about("stiffness"):
        blocks = symmetric_blocks(arrays("stiffness"), size)
        if (np.diff(order) < 0).any():
            blocks = [block[order][:, order] for block in blocks]
    with _about("load"):
        loads = [vector[order] for vector in _vectors(arrays("load"), size)] or [np.zeros(size)]
    degrees = []
    for key in ("indices", "load_indices"):
        with _about(key):
            degrees.append(None if (given := single(key)) is None else whole(given))
    families, stiffness, load = expand(blocks, loads, degrees[0], degrees[1], matrices.distribution)
    with _about("fixed"):
        rows = _fixed_rows(single("fixed"), numbers)
    with _about("values"):
        values = _values(single("values"), rows, numbers)
    with _about("points"):
        points = None if (given := single("points")) is None else _points(given, order, components)
    with _about("kernel"):
        # A null space that is only the constant comes from petsc4py as a single entry.
        vectors = _vectors([np.ones(size) if np.shape(array) == (1,) else array for array in arrays("kernel")], size)
        kernel = None if matrices.kernel is None else np.array(vectors).reshape(-1, size).T[order]
    return System(nodes, components, families, stiffness, load, np.isin(order, rows), values[order], points, kernel)


def _vector(array: np.ndarray) -> np.ndarray:
    if array.size != max(array.shape, default=1) and array.size:
        raise InputError(f"a vector is needed, but the shape is {array.shape}")
    return array.ravel()


def _vectors(arrays: list[Any], size: int) -> list[np.ndarray]:
    """Vectors of this length, from the rows or else the columns of each array."""
    vectors: list[np.ndarray] = []
    for array in arrays:
        array = np.atleast_2d(real(array))
        if array.size and (array.ndim > 2 or size not in array.shape):
            shape = array.shape[-1] if len(array) == 1 else array.shape
            raise InputError(f"the size is {shape}, but numbering has {size} entries")
        vectors += list(array.astype(float) if array.shape[1] == size else array.T.astype(float)) if array.size else []
    return vectors


def _sorted_nodes(numbers: np.ndarray, components: int) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts the rows, and the nodes."""
    if not 0 < len(numbers) <= limits.NODES * components:
        raise InputError(f"it has {len(numbers)} entries; a region needs from 1 to {limits.NODES} nodes")
    order = np.argsort(numbers)
    ordered = numbers[order]
    if ordered[0] < 0:
        raise InputError(f"it has the negative number {ordered[0]}")
    if len(twice := ordered[1:][np.diff(ordered) == 0]):
        raise InputError(f"it lists {twice[0]} twice; each row needs a number of its own")
    base = int(ordered[0] % components == 1)
    nodes, counts = np.unique((ordered - base) // components, return_counts=True)
    if (counts != components).any():
        raise InputError(
            f"with components = {components}, a row's number is node * {components} + component and every node has "
            f"{components} rows, but node {nodes[counts != components][0] + base} has fewer. Keep the rows of "
            "supports and list them in `fixed`, or leave `components` out"
        )
    return order, nodes + base


def _fixed_rows(fixed: np.ndarray | None, numbers: np.ndarray) -> np.ndarray:
    if fixed is None:
        return np.empty(0, np.int64)
    listed = _vector(whole(fixed))
    if fixed.dtype == bool or (len(listed) == len(numbers) > 2 and np.isin(listed, (0, 1)).all()):
        if len(listed) != len(numbers):
            raise InputError(f"the mask has {len(listed)} entries, but numbering has {len(numbers)}")
        return np.flatnonzero(listed)
    if len(foreign := listed[~np.isin(listed, numbers)]):
        raise InputError(f"{foreign[0]} is not in this region's numbering; list global numbers, not rows")
    order = np.argsort(numbers)
    return order[np.searchsorted(numbers, listed, sorter=order)]


def _values(given: np.ndarray | None, rows: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    values = np.zeros(len(numbers))
    if given is None:
        return values
    given = _vector(given)
    if len(given) not in (1, len(rows), len(numbers)):
        raise InputError(f"there are {len(given)} for {len(rows)} fixed unknowns and {len(numbers)} rows")
    if not len(rows) and given.any():
        raise InputError("nothing is fixed; list the prescribed unknowns in `fixed`")
    given = given if len(given) in (1, len(rows)) else given[rows]
    values[rows] = given
    if len(clash := rows[values[rows] != given]):
        raise InputError(f"unknown {numbers[clash[0]]} is given two different values")
    return values


def _points(given: np.ndarray, order: np.ndarray, components: int) -> np.ndarray:
    """(nodes, dim) in the order of the sorted nodes."""
    rows = order.reshape(-1, components)
    points = given.reshape(len(rows), -1) if given.ndim == 1 and given.size % len(rows) == 0 else given
    if points.ndim == 2 and len(points) not in (len(rows), len(order)):
        points = points.T
    if points.ndim != 2 or len(points) not in (len(rows), len(order)) or not 1 <= points.shape[1] <= 3:
        raise InputError(f"the shape is {given.shape}, but there are {len(rows)} nodes, with up to 3 coordinates")
    points = points.astype(float)
    if len(points) == len(order):
        if np.ptp(points[rows], axis=1).max() > 1e-6 * np.ptp(points, axis=0).max():
            raise InputError("the rows of one node are at different places; number them node * components + component")
        points = points[rows[:, 0]]
    else:
        points = points[np.argsort(np.argsort(rows.min(axis=1)))]
    return points
