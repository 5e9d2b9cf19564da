"""PETSc's binary files, read without PETSc, and petsc4py's objects."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from sepfeti.problem.errors import InputError

_VECTOR, _MATRIX, _INDEX_SET = 1211214, 1211216, 1211218
_DENSE = -1


def index_type(head: bytes) -> str | None:
    """The integer type of a file with these first bytes, or None if it is not PETSc's.

    The class number that opens the file is itself an index, so it shows their width.
    """
    classes = (_VECTOR, _MATRIX, _INDEX_SET)
    return next((f">i{width}" for width in (4, 8) if int.from_bytes(head[:width], "big") in classes), None)


def read_objects(data: bytes, index: str) -> Iterator[Any]:
    """Each matrix, vector and index set in the file."""
    position = 0

    def take(dtype: str, count: int) -> np.ndarray:
        nonlocal position
        start, position = position, position + count * np.dtype(dtype).itemsize
        if count < 0 or position > len(data):
            raise ValueError("it is shorter than its header says; only real double precision is read")
        return np.frombuffer(data, dtype, count, start).astype(dtype[1:])

    while position < len(data):
        kind, rows = take(index, 2).tolist()
        if kind in (_VECTOR, _INDEX_SET):
            yield take(">f8" if kind == _VECTOR else index, rows)
        elif kind == _MATRIX:
            columns, entries = take(index, 2).tolist()
            if entries == _DENSE:
                yield take(">f8", rows * columns).reshape(rows, columns)
            else:
                starts = np.concatenate([[0], np.cumsum(take(index, rows))])
                where = take(index, entries)
                yield sparse.csr_matrix((take(">f8", entries), where, starts), shape=(rows, columns))
        else:
            raise ValueError("an object is followed by unknown data; only real double precision is read")


def is_petsc(value: Any) -> bool:
    return any(base.__module__.startswith("petsc4py") for base in type(value).__mro__)


def convert(value: Any) -> list[Any]:
    """Copies of a petsc4py matrix, vector, index set, local-to-global map or null space."""
    if hasattr(value, "hasConstant"):
        vectors = [array for vector in value.getVecs() for array in convert(vector)]
        # A constant alone has no length; one entry stands for it.
        return vectors + [np.ones(len(vectors[0]) if vectors else 1)] * value.hasConstant()
    if hasattr(value, "getLocalSize") and value.getLocalSize() != value.getSize():
        raise InputError("a PETSc object is spread over several processes; build a region's objects on COMM_SELF")
    if hasattr(value, "getValuesCSR"):
        matrix = value if "aij" in value.getType() and "baij" not in value.getType() else value.copy().convert("aij")
        starts, where, entries = matrix.getValuesCSR()
        return [sparse.csr_matrix((entries, where, starts), shape=matrix.getSize())]
    return [np.array(value.getIndices() if hasattr(value, "getIndices") else value.getArray(readonly=True))]
