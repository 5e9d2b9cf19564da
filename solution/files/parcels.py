"""Many records of one sort in a few flat datasets, which their holders fill at the same time.

HDF5 takes a tenth of a millisecond to make a dataset, and only one process can make them. So each type of number has
one dataset, in which every record has a span, and its holder writes the bytes there without the library.
"""

import json
import math
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import repeat
from mmap import PAGESIZE, mmap
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from sepfeti.solution.files import hdf5
from sepfeti.solution.files.hdf5 import RecordError, RecordReader, Tree, Writer
from sepfeti.solution.files.replacement import replacing

CONTENTS = "contents"  # the bytes of the JSON that says where a record's arrays lie
TEXT = "text"  # which lies in the JSON itself
BLOCK_BYTES = 2**19  # of an array at a time, so that its reordering, checksum and writing stay in the cache
Offsets = dict[str, int]  # by type, the byte of the file at which a record's numbers start


class Parcel:
    """A record that is ready to be written: nested dictionaries of arrays, which are not copied."""

    def __init__(self, tree: Mapping[str, Any]) -> None:
        self._arrays: dict[str, list[np.ndarray]] = {}
        self._counts: dict[str, int] = {}
        self._take(np.frombuffer(json.dumps(self._listed(tree), separators=(",", ":")).encode(), np.uint8), CONTENTS)
        self._ends: list[tuple[int, bytes]] = []

    def counts(self) -> dict[str, int]:
        """How many numbers it has of each type."""
        return self._counts

    def write(self, path: Path, offsets: Offsets, sync: bool = False) -> int:
        """Put the numbers into a file that exists, and return their checksum."""
        checksum, self._ends = 0, []
        with open(path, "wb", opener=lambda name, flags: os.open(name, flags & ~(os.O_CREAT | os.O_TRUNC))) as stream:
            for kind in sorted(self._arrays):
                position, first = stream.seek(offsets[kind]), b""
                for block in _blocks(self._arrays[kind]):
                    first, position = first or bytes(block[:PAGESIZE]), position + stream.write(block)
                    checksum = zlib.crc32(block, checksum)
                last = bytes(block[-PAGESIZE:])
                self._ends += [(offsets[kind], first), (position - len(last), last)]
            if sync:
                stream.flush()
                os.fsync(stream.fileno())
        return checksum

    def try_writing(self, path: Path, offsets: Offsets, sync: bool) -> int | None:
        """None if it fails, as it does where the folder cannot be seen."""
        try:
            return self.write(path, offsets, sync)
        except OSError:
            return None

    def is_intact(self, path: Path) -> bool:
        """Whether the ends of what it wrote are there, which a neighbour's cache on a network may have overwritten."""
        try:
            with open(path, "rb", buffering=0) as stream:
                return all(stream.seek(at) == at and stream.read(len(own)) == own for at, own in self._ends)
        except OSError:
            return False

    def _listed(self, tree: Mapping[str, Any]) -> Tree:
        listed: Tree = {}
        for key, value in tree.items():
            if isinstance(value, dict):
                listed[key] = self._listed(value)
            elif (array := np.asarray(value)).dtype.kind == "U":
                listed[key] = [TEXT, array.tolist(), array.shape]
            else:
                listed[key] = [kind := _name(array.dtype), self._take(array, kind), array.shape]
        return listed

    def _take(self, array: np.ndarray, kind: str) -> int:
        start = self._counts.get(kind, 0)
        if array.size:
            self._arrays.setdefault(kind, []).append(array)
            self._counts[kind] = start + array.size
        return start


class Consignment(Protocol):
    """Parcels, wherever they are. `holders` has the process of each."""

    holders: Sequence[int]

    def counts(self) -> list[dict[str, int]]: ...

    def write(self, path: Path, offsets: Sequence[Offsets]) -> list[int]:
        """Returns the checksums."""


class AtHand:
    """A consignment of `trees` that this process holds."""

    def __init__(self, trees: Iterable[Mapping[str, Any]]) -> None:
        self._parcels = [Parcel(tree) for tree in trees]
        self.holders: Sequence[int] = [0] * len(self._parcels)

    def counts(self) -> list[dict[str, int]]:
        return [parcel.counts() for parcel in self._parcels]

    def write(self, path: Path, offsets: Sequence[Offsets]) -> list[int]:
        return [parcel.write(path, own) for parcel, own in zip(self._parcels, offsets)]


def _make_room(writer: Writer, name: str, parcels: Consignment) -> list[Offsets]:
    """Make the group `name` with a span for each of the `parcels`.

    Network file systems cache whole pages, so no two processes write to the same one.
    """
    counts, holders = parcels.counts(), np.array(parcels.holders)
    order, kinds, offsets = np.argsort(holders, kind="stable"), sorted(set().union(*counts)), []
    for kind in kinds:
        lengths, width = np.array([own.get(kind, 0) for own in counts]), _type(kind).itemsize
        gap = PAGESIZE // width if holders.any() else 0
        stops = np.empty_like(lengths)
        stops[order] = np.cumsum(lengths[order] + gap * (np.diff(holders[order], prepend=-1) > 0))
        writer.put(f"{name}/{kind}/spans", np.column_stack([stops - lengths, stops]))
        first = writer.reserve(f"{name}/{kind}/values", _type(kind), int(stops.max()) + gap)
        offsets.append((first + width * (stops - lengths)).tolist())
    return [dict(zip(kinds, own)) for own in zip(*offsets)]


@contextmanager
def filling(path: str | os.PathLike[str], groups: Mapping[str, Consignment]) -> Iterator[Writer]:
    """Write a file with the `groups`, and let the block add to it. If anything fails, an existing file stays."""
    with replacing(path) as temporary:
        with hdf5.writing(temporary, new=True) as writer:
            offsets = {name: _make_room(writer, name, parcels) for name, parcels in groups.items()}
        # Over a network, one process is sure to see what another wrote only if it opens the file after that closed it.
        checksums = {name: parcels.write(temporary, offsets[name]) for name, parcels in groups.items()}
        with hdf5.writing(temporary, new=False) as writer:
            for name, own in checksums.items():
                writer.put(f"{name}/checksums", np.array(own, np.uint32))
            yield writer


class Ticket(NamedTuple):
    """Where a record lies, for a process that is to read it without the library.

    `spans` has by name the type of its numbers, the byte at which they start, and their count.
    """

    spans: dict[str, tuple[str, int, int]]
    checksum: int

    def read(self, path: Path) -> Tree:
        with open(path, "rb") as stream:
            values = {name: np.empty(count, kind) for name, (kind, _, count) in self.spans.items()}
            for name, (_, offset, _) in self.spans.items():
                stream.seek(offset)
                stream.readinto(values[name].data.cast("B"))
        return _unpacked(values, self.checksum, "a record")


class ParcelReader:
    """The records of the group `name`. Given a `mapping` of the file, large arrays are unchecked views of it."""

    def __init__(self, file: RecordReader, name: str, mapping: mmap | None = None) -> None:
        self._file, self._name, self._mapping = file, name, mapping
        self._checksums = file.array(f"{name}/checksums").tolist()
        self._kinds = {
            kind: (file.array(f"{name}/{kind}/spans"), file.dataset(f"{name}/{kind}/values"))
            for kind in sorted(file.names(name))
            if kind != "checksums"
        }

    def __call__(self, number: int) -> Tree:
        values = {}
        for kind, (spans, dataset) in self._kinds.items():
            start, stop = spans[number].tolist()
            values[kind] = self._file.span(dataset, start, stop, self._mapping)
        checksum = self._checksums[number] if self._mapping is None else None
        return _unpacked(values, checksum, f"number {number} of /{self._name}")

    def tickets(self) -> list[Ticket]:
        columns = []
        for name, (spans, dataset) in self._kinds.items():
            (starts, stops), kind, first = spans.T, dataset.dtype, dataset.get_offset()
            if first is None or starts.min() < 0 or stops.max() > dataset.shape[0]:
                raise RecordError(f"/{self._name}/{name} is not as it was written")
            columns.append(zip(repeat(kind.str), (first + kind.itemsize * starts).tolist(), (stops - starts).tolist()))
        return [Ticket(dict(zip(self._kinds, own)), checksum) for checksum, *own in zip(self._checksums, *columns)]


def _unpacked(values: dict[str, np.ndarray], checksum: int | None, what: str) -> Tree:
    """The record with these numbers of each type, which are checked if there is a `checksum`."""

    def member(key: str, entry: Any) -> Any:
        if isinstance(entry, dict):
            return {inner: member(inner, own) for inner, own in entry.items()}
        kind, start, shape = entry
        if kind == TEXT:
            return np.array(start, str).reshape(shape)
        size = math.prod(shape)
        own = values[kind][start : start + size] if size else np.empty(0, kind)
        if len(own) != size or any(not 0 <= length <= size + hdf5.EMPTY_LENGTH for length in shape):
            raise RecordError(f"{key} in {what} states the shape {shape}, which is more than the file holds")
        return (own if own.flags.writeable or own.nbytes >= hdf5.LARGE_BYTES else own.copy()).reshape(shape)

    if checksum is not None and checksum != hdf5.checksum_of(values):
        raise RecordError(f"{what} fails its checksum")
    return member("", json.loads(values[CONTENTS].tobytes()))


@cache
def _name(kind: np.dtype) -> str:
    if kind.kind not in "biuf":
        raise TypeError(f"an array of {kind} cannot be stored")
    return kind.name


def _type(kind: str) -> np.dtype:
    return np.dtype(np.uint8 if kind == CONTENTS else kind)


def _blocks(arrays: list[np.ndarray]) -> Iterator[memoryview]:
    """Their bytes, in C's order and this machine's."""
    for array in arrays:
        native = array.dtype.newbyteorder("=")
        rows = max(1, BLOCK_BYTES * len(array) // array.nbytes) if array.nbytes > BLOCK_BYTES else 0
        for block in (array[first : first + rows] for first in range(0, len(array), rows)) if rows else [array]:
            yield np.ascontiguousarray(block, native).data.cast("B")
