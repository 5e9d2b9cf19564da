"""Matrices and vectors from files or objects. A file's format is told by its first bytes, not by its name."""

import gzip
import io
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sepfeti.problem.case.matrices import BUILT_IN_PYTHON, KEYS, find_files, is_name, natural_order
from sepfeti.problem.errors import InputError
from sepfeti.problem.readers.damage import reading
from sepfeti.problem.readers.matrices import petsc
from sepfeti.problem.text import read_text, suggest

_FORMS = "a Matrix Market, NumPy, HDF5, PETSc binary or plain text file"
_HDF5 = b"\x89HDF"


def resolve(value: Any, folder: Path) -> list[Any]:
    """The NumPy arrays and SciPy matrices that an object, a file name or a list of those stands for."""
    if is_name(value):
        paths, entry = _existing(os.fspath(value), folder)
        return [array for path in paths for array in _read(path, entry)]
    if petsc.is_petsc(value):
        return petsc.convert(value)
    if isinstance(value, list | tuple) and not _is_literal(value):
        return [array for item in value for array in resolve(item, folder)]
    try:
        return [value if sparse.issparse(value) else np.asarray(value)]
    except ValueError:
        raise InputError("its rows differ in length") from None


def read_table(name: str, folder: Path) -> dict[str, Any]:
    """The keys of `Matrices` from one HDF5 or .npz file whose entries have their names."""
    paths, entry = _existing(name, folder)
    if len(paths) > 1:
        raise InputError(f"{name} matches {len(paths)} files; a region needs one")
    with reading(str(paths[0]), paths[0], "an HDF5 or .npz file"), _open_tree(paths[0]) as tree:
        group = _descend(tree, entry)
        stored = {**getattr(group, "attrs", {}), **group}
        for key in group:
            if key not in KEYS:
                raise InputError(f"unknown entry {key!r}; {suggest(key, KEYS)}")
        table: dict[str, Any] = {key: _arrays(stored[key]) for key in KEYS if key in stored}
        if "distribution" in table:
            words = [word.decode() if isinstance(word, bytes) else str(word) for word in table["distribution"][0].flat]
            table["distribution"] = words[0] if len(words) == 1 else words
    return table


def _is_literal(value: Any) -> bool:
    """Numbers in nested lists."""
    while isinstance(value, list | tuple) and len(value):
        value = value[0]
    return isinstance(value, int | float | np.generic | list | tuple) and not is_name(value)


def _existing(name: str, folder: Path) -> tuple[list[Path], str]:
    if name == BUILT_IN_PYTHON:
        raise InputError("it was built in Python, and a result file does not keep it")
    paths, entry = find_files(name, folder)
    if not paths:
        raise InputError(f"there is no file {folder / name}")
    return paths, entry


def _read(path: Path, entry: str) -> list[Any]:
    with reading(str(path), path, _FORMS):
        with path.open("rb") as file:
            head = file.read(8)
        if head.startswith((_HDF5, b"PK")):
            with _open_tree(path) as tree:
                return _arrays(_descend(tree, entry))
        if entry:
            raise InputError(f"only HDF5 and .npz files have entries such as {entry!r}")
        if head.startswith(b"\x93NUMPY"):
            return [np.load(path, allow_pickle=False)]
        if index := petsc.index_type(head):
            return list(petsc.read_objects(path.read_bytes(), index))
        text = gzip.decompress(path.read_bytes()).decode() if head.startswith(b"\x1f\x8b") else read_text(path)
        return [_from_text(text.strip())]


def _from_text(text: str) -> Any:
    if text[:14].lower() == "%%matrixmarket":
        from scipy.io import mmread

        if "pattern" in text.partition("\n")[0].lower():
            raise InputError("it holds only a pattern, without values")
        # SciPy's parser needs the last line end, and would read "1.5D+03" as 1.5 and "1,5" as 1.
        header, body = _split_comments(text)
        if "," in body:
            raise InputError("it has commas; Matrix Market needs decimal points, and spaces between the numbers")
        return mmread(io.BytesIO(f"{header}\n{body.replace('D', 'e').replace('d', 'e')}\n".encode()))
    rows = [line for line in text.splitlines() if line.strip() and line.lstrip()[0] not in "#%"]
    if any(";" in row for row in rows):
        raise InputError("it has semicolons; separate the numbers with spaces or commas, and use decimal points")
    return np.loadtxt([row.replace(",", " ") for row in rows], ndmin=1) if rows else np.empty(0)


def _split_comments(text: str) -> tuple[str, str]:
    """The banner line, and the text after the comments."""
    banner, _, body = text.partition("\n")
    while (body := body.lstrip()).startswith("%"):
        body = body.partition("\n")[2]
    return "%%MatrixMarket" + banner[14:], body


@contextmanager
def _open_tree(path: Path) -> Iterator[Any]:
    """An HDF5 file, or an .npz file as nested tables: the entry "K/0" is the member "0" of "K"."""
    with path.open("rb") as file:
        head = file.read(4)
    if head.startswith(b"PK"):
        tree: dict[str, Any] = {}
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if "format" in archive.files:
                yield sparse.load_npz(path)
                return
            for name in archive.files:
                *parents, last = name.split("/")
                branch = tree
                for parent in parents:
                    branch = branch.setdefault(parent, {})
                branch[last] = archive[name]
        yield tree
    else:
        import h5py

        with h5py.File(path, "r", locking=False) as store:
            yield store


def _descend(node: Any, entry: str) -> Any:
    for name in filter(None, entry.split("/")):
        members = list(node) if isinstance(node, Mapping) else []
        if name not in members:
            raise InputError(f"it has no entry {entry!r}; {suggest(name, members)}")
        node = node[name]
    return node


def _arrays(node: Any) -> list[Any]:
    """An array, a group that holds one sparse matrix, or a group of these in the order of their numbered names."""
    if not isinstance(node, Mapping):
        return [node if sparse.issparse(node) else np.asarray(node)]
    shape = getattr(node, "attrs", {}).get("shape", node.get("shape"))
    shape = None if shape is None else tuple(np.asarray(shape).tolist())
    # Rows or columns: a symmetric matrix reads the same either way.
    if {"data", "indices", "indptr"} <= set(node):
        data, where, starts = (np.asarray(node[name]) for name in ("data", "indices", "indptr"))
        return [sparse.csr_matrix((data, where, starts), shape=shape or (len(starts) - 1,) * 2)]
    if {"data", "row", "col"} <= set(node):
        data, rows, columns = (np.asarray(node[name]) for name in ("data", "row", "col"))
        return [sparse.coo_matrix((data, (rows, columns)), shape=shape)]
    names = sorted(node, key=natural_order)
    if len({"".join(natural_order(name)[::2]) for name in names}) > 1:
        raise InputError(f"add the entry to read after a colon; {suggest('', names)}")
    return [array for name in names for array in _arrays(node[name])]
