"""Nested dictionaries of arrays and text as HDF5 groups, each record with a checksum.

h5py's low-level calls are used because a result with hundreds of subdomains has thousands of small
arrays, and the high-level ones cost several times as much for each.
"""

import errno
import io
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
from h5py import h5d, h5g, h5o, h5p, h5s, h5t

Tree = dict[str, Any]
LARGE_BYTES = 2**16
COMPACT_BYTES = 2**14


class ChecksumError(Exception):
    """A record does not hold what was written."""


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
    """Adds records to a new file. Get one from `creating`."""

    def __init__(self, file: h5py.File, stream: _ForgivingFile) -> None:
        self.file = file
        self._stream = stream
        self._type = cache(partial(h5t.py_create, logical=True))
        self._space = cache(h5s.create_simple)
        self._contiguous, self._compact = h5p.create(h5p.DATASET_CREATE), h5p.create(h5p.DATASET_CREATE)
        self._compact.set_layout(h5d.COMPACT)  # A small array goes inside its header, which saves a write.
        for layout in (self._contiguous, self._compact):
            layout.set_obj_track_times(False)
        self._with_parents = h5p.create(h5p.LINK_CREATE)
        self._with_parents.set_create_intermediate_group(True)
        # Dictionaries come back in their order, which numbers the cells of a mesh with several types.
        self._ordered = h5p.create(h5p.GROUP_CREATE)
        self._ordered.set_link_creation_order(h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED)

    def add(self, name: str, tree: Mapping[str, Any]) -> None:
        """Store `tree`, whose leaves are arrays or strings, as the group `name`."""
        stored = _as_stored(tree)
        stored["checksum"] = np.asarray(_checksum(stored), dtype=np.uint32)
        self._fill(h5g.create(self.file.id, name.encode(), lcpl=self._with_parents), stored)
        if self._stream.failure:
            raise self._stream.failure

    def _fill(self, group: Any, tree: Tree) -> None:
        for key, value in tree.items():
            name = quote(key, safe=" ").encode()
            if isinstance(value, dict):
                self._fill(h5g.create(group, name, gcpl=self._ordered), value)
                continue
            kind = self._type(value.dtype)
            layout = self._compact if 0 < value.nbytes < min(LARGE_BYTES, COMPACT_BYTES) else self._contiguous
            dataset = h5d.create(group, name, kind, self._space(value.shape), dcpl=layout)
            if value.size:
                dataset.write(h5s.ALL, h5s.ALL, value, kind)


@contextmanager
def creating(path: Path) -> Iterator[Writer]:
    """Create an HDF5 file that takes no locks, and whose write errors are ordinary OSErrors."""
    with _ForgivingFile(path, "x+") as stream:
        # The 1.8 format has checksums on its own structure, and every HDF5 library in use reads it.
        with h5py.File(
            stream, "w", libver=("v108", "v108"), alignment_threshold=LARGE_BYTES, alignment_interval=64
        ) as file:
            yield Writer(file, stream)
        if stream.failure:
            raise stream.failure


def read_record(file: h5py.File, name: str, mapping: mmap | None = None) -> Tree:
    """What `Writer.add` stored as `name`. Given a `mapping` of the file, large arrays are unchecked views of it."""
    stored = _read_group(h5g.open(file.id, name.encode()), mapping)
    checksum = stored.pop("checksum")
    if mapping is None and checksum != _checksum(stored):
        raise ChecksumError(f"/{name} fails its checksum")
    return _as_given(stored)


def _read_group(group: Any, mapping: mmap | None) -> Tree:
    tree: Tree = {}
    for name in group:
        member = h5o.open(group, name)
        if isinstance(member, h5g.GroupID):
            value: Any = _read_group(member, mapping)
        elif mapping is not None and member.get_storage_size() >= LARGE_BYTES:
            value = np.ndarray(member.shape, member.dtype, buffer=mapping, offset=member.get_offset())
        else:
            value = np.empty(member.shape, member.dtype)
            if value.size:
                member.read(h5s.ALL, h5s.ALL, value)
        tree[unquote(name.decode())] = value
    return tree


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


def _checksum(stored: Tree, running: int = 0) -> int:
    """CRC-32 of the arrays' bytes, depth first in the order of their names."""
    for key in sorted(stored):
        value = stored[key]
        running = _checksum(value, running) if isinstance(value, dict) else zlib.crc32(value, running)
    return running
