"""Nested dictionaries of arrays and text as HDF5 groups, each record with a checksum.

h5py's low-level calls are used because the high-level ones cost several times as much for each array.
"""

import errno
import io
import math
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from mmap import mmap
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import h5py
import numpy as np
from h5py import h5d, h5g, h5i, h5l, h5o, h5p, h5s, h5t

Tree = dict[str, Any]
LARGE_BYTES = 2**16
COMPACT_BYTES = 2**14
EMPTY_LENGTH = 10**8  # an empty array may have an axis over the inputs of whole fields, which take no room
MOST_COMPRESSION = 50  # of a whole file that another program has repacked; ours are not compressed


class RecordError(Exception):
    """A record does not hold what was written."""


DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError, RecordError)


def cause(error: Exception) -> str:
    """Of one of the errors that `DAMAGE` lists."""
    return "it was cut short" if "truncated" in str(error) else str(error).strip("'\"")


class _ForgivingFile(io.FileIO):
    """A file that keeps its first write error to itself.

    After a failed write HDF5 cannot close its objects: it prints pages of errors and can crash at exit.
    So it is told that all went well, and the error is raised between records instead.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = view = memoryview(data).cast("B")
        try:
            while len(rest) and self.failure is None:
                written = super().write(rest)
                if not written:
                    raise OSError(errno.ENOSPC, "nothing could be written")
                rest = rest[written:]
        except OSError as error:
            self.failure = error.with_traceback(None)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


class Writer:
    """Adds records to a file. Get one from `writing`."""

    def __init__(self, file: h5py.File, stream: _ForgivingFile) -> None:
        self.file = file
        self._stream = stream
        self._type = cache(partial(h5t.py_create, logical=True))
        self._space = cache(h5s.create_simple)
        self._contiguous, self._compact, self._blank = (h5p.create(h5p.DATASET_CREATE) for _ in range(3))
        self._blank.set_alloc_time(h5d.ALLOC_TIME_EARLY)
        self._blank.set_fill_time(h5d.FILL_TIME_NEVER)
        self._compact.set_layout(h5d.COMPACT)  # A small array goes inside its header, which saves a write.
        for layout in (self._contiguous, self._compact, self._blank):
            layout.set_obj_track_times(False)
        self._with_parents = h5p.create(h5p.LINK_CREATE)
        self._with_parents.set_create_intermediate_group(True)
        # Dictionaries come back in their order, which numbers the cells of a mesh with several types.
        self._ordered = h5p.create(h5p.GROUP_CREATE)
        self._ordered.set_link_creation_order(h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED)

    def add(self, name: str, tree: Mapping[str, Any]) -> None:
        """Store `tree`, whose leaves are arrays or strings, as the group `name`."""
        stored = _as_stored(tree)
        stored["checksum"] = np.asarray(checksum_of(stored), dtype=np.uint32)
        self._fill(h5g.create(self.file.id, name.encode(), lcpl=self._with_parents), stored)
        if self._stream.failure:
            raise self._stream.failure

    def put(self, name: str, value: np.ndarray) -> None:
        """Store a lone array, without a checksum."""
        self._array(self.file.id, name.encode(), value)

    def reserve(self, name: str, kind: np.dtype, count: int) -> int:
        """Make room for `count` numbers, and return the byte of the file at which they are to be written."""
        return self._dataset(self.file.id, name.encode(), kind, (count,), self._blank).get_offset()

    def _fill(self, group: Any, tree: Tree) -> None:
        for key, value in tree.items():
            name = quote(key, safe=" ").encode()
            if isinstance(value, dict):
                self._fill(h5g.create(group, name, gcpl=self._ordered), value)
            else:
                self._array(group, name, value)

    def _array(self, group: Any, name: bytes, value: np.ndarray) -> None:
        layout = self._compact if 0 < value.nbytes < min(LARGE_BYTES, COMPACT_BYTES) else self._contiguous
        dataset = self._dataset(group, name, value.dtype, value.shape, layout)
        if value.size:
            dataset.write(h5s.ALL, h5s.ALL, value, self._type(value.dtype))

    def _dataset(self, group: Any, name: bytes, kind: np.dtype, shape: tuple[int, ...], layout: Any) -> Any:
        return h5d.create(group, name, self._type(kind), self._space(shape), dcpl=layout, lcpl=self._with_parents)


@contextmanager
def writing(path: Path, new: bool) -> Iterator[Writer]:
    """Create an HDF5 file or add to one. It takes no locks, and its write errors are ordinary OSErrors."""
    with _ForgivingFile(path, "x+" if new else "r+") as stream:
        # The 1.8 format has checksums on its own structure, and every HDF5 library in use reads it.
        with h5py.File(
            stream,
            "w" if new else "r+",
            libver=("v108", "v108"),
            alignment_threshold=LARGE_BYTES,
            alignment_interval=64,
        ) as file:
            yield Writer(file, stream)
        if stream.failure:
            raise stream.failure


class RecordReader:
    """Reads the records of a file of `size` bytes, and only data that lies inside it.

    HDF5 lets a file link to others, and state sizes that it does not hold. Both are refused before memory is taken.
    """

    def __init__(self, file: h5py.File, size: int) -> None:
        self.attributes = file.attrs
        self._file, self._size = file, size
        self._left = MOST_COMPRESSION * size
        self._seen: set[int] = set()

    def record(self, name: str, mapping: mmap | None = None) -> Tree:
        """What `Writer.add` stored as `name`. Given a `mapping` of the file, large arrays are unchecked views of it."""
        stored = self._group(self._find(name), mapping)
        checksum = stored.pop("checksum")
        if mapping is None and checksum != checksum_of(stored):
            raise RecordError(f"/{name} fails its checksum")
        return _as_given(stored)

    def names(self, group: str) -> list[str]:
        return [name.decode() for name in self._find(group)]

    def array(self, name: str) -> np.ndarray:
        """What `Writer.put` stored."""
        return self._array(self._find(name), None)

    def dataset(self, name: str) -> Any:
        """One that `Writer.reserve` made, to read a `span` of."""
        self._check(dataset := self._find(name))
        return dataset

    def span(self, dataset: Any, start: int, stop: int, mapping: mmap | None) -> np.ndarray:
        """Of a flat `dataset`. Given a `mapping` of the file, a large one is a view of it."""
        space, kind = dataset.get_space(), dataset.dtype
        [length], size = space.shape, (stop - start) * kind.itemsize
        self._left -= max(size, 0)
        if not 0 <= start <= stop <= length or self._left < 0:
            raise RecordError(f"{_path(dataset)} has a span from {start} to {stop}, which is more than the file holds")
        if mapping is not None and size >= LARGE_BYTES and (offset := dataset.get_offset()) is not None:
            return np.ndarray(stop - start, kind, buffer=mapping, offset=offset + start * kind.itemsize)
        value = np.empty(stop - start, kind)
        if size:
            space.select_hyperslab((start,), value.shape)
            dataset.read(h5s.create_simple(value.shape), space, value)
        return value

    def _find(self, name: str) -> Any:
        found, self._seen = self._file.id, set()
        for part in name.split("/"):
            found = self._open(found, part.encode())
        return found

    def _open(self, group: Any, name: bytes) -> Any:
        link = group.links.get_info(name)
        if link.type != h5l.TYPE_HARD or link.u in self._seen:
            raise RecordError(f"{_path(group).rstrip('/')}/{name.decode()} is a link, not data of its own")
        self._seen.add(link.u)
        return h5o.open(group, name)

    def _group(self, group: Any, mapping: mmap | None) -> Tree:
        tree: Tree = {}
        for name in group:
            member = self._open(group, name)
            read = self._group if isinstance(member, h5g.GroupID) else self._array
            tree[unquote(name.decode())] = read(member, mapping)
        return tree

    def _array(self, dataset: Any, mapping: mmap | None) -> np.ndarray:
        self._left -= self._check(dataset)
        shape, kind = dataset.shape, dataset.dtype
        size = math.prod(shape) * kind.itemsize
        if mapping is not None and size >= LARGE_BYTES and (offset := dataset.get_offset()) is not None:
            return np.ndarray(shape, kind, buffer=mapping, offset=offset)
        value = np.empty(shape, kind)
        if size:
            dataset.read(h5s.ALL, h5s.ALL, value)
        return value

    def _check(self, dataset: Any) -> int:
        """Returns the bytes that it takes to read it."""
        settings = dataset.get_create_plist()
        layout = settings.get_layout()
        if layout == h5d.VIRTUAL or settings.get_external_count():
            raise RecordError(f"{_path(dataset)} keeps its data in another file")
        shape, kind = dataset.shape, dataset.dtype
        if shape is None or kind.kind not in "biufS":
            raise RecordError(f"{_path(dataset)} holds neither numbers nor text")
        size, held = math.prod(shape) * kind.itemsize, min(dataset.get_storage_size(), self._size)
        chunk = math.prod(settings.get_chunk()) * kind.itemsize if layout == h5d.CHUNKED else 0
        left = self._left - max(size, chunk)
        missing = size > held and not (held and settings.get_nfilters())
        if missing or left < 0 or any(length > left + EMPTY_LENGTH for length in shape):
            raise RecordError(f"{_path(dataset)} states the shape {shape}, which is more than the file holds")
        return max(size, chunk)


@contextmanager
def reading(path: Path) -> Iterator[RecordReader]:
    # Going through a Python file takes no lock, and does not clash with a caller's own open h5py.File.
    with open(path, "rb") as stream, h5py.File(stream, "r") as file:
        yield RecordReader(file, os.fstat(stream.fileno()).st_size)


def _path(member: Any) -> str:
    return h5i.get_name(member).decode()


def _as_stored(tree: Mapping[str, Any]) -> Tree:
    stored: Tree = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            stored[key] = _as_stored(value)
        else:
            array = np.asarray(value, order="C")
            stored[key] = np.asarray(np.char.encode(array, "utf-8")) if array.dtype.kind == "U" else array
    return stored


def _as_given(stored: Tree) -> Tree:
    for key, value in stored.items():
        if isinstance(value, dict):
            _as_given(value)
        elif value.dtype.kind == "S":
            stored[key] = np.asarray(np.char.decode(value, "utf-8"))
    return stored


def checksum_of(stored: Tree, running: int = 0) -> int:
    """CRC-32 of the arrays' bytes, depth first in the order of their names."""
    for key in sorted(stored):
        value = stored[key]
        running = checksum_of(value, running) if isinstance(value, dict) else zlib.crc32(value, running)
    return running
