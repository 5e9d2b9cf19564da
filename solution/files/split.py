"""The split file: a mesh in its pieces, each of which its owner reads alone. docs/file-format.md has the layout."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.piece import Piece
from sepfeti.solution.files import hdf5
from sepfeti.solution.files.hdf5 import RecordError, RecordReader, Tree
from sepfeti.solution.files.parcels import AtHand, ParcelReader, Ticket, filling
from sepfeti.solution.files.pieces import piece_of, piece_tree

FORMAT_NAME = b"sepfeti split"
FORMAT_VERSION = 1  # raise it when the pieces or the summary of a case would differ; other versions are not used


def write_split(path: Path, pieces: Iterable[Piece], summary: dict[str, Any], records: dict[str, Tree]) -> None:
    """`summary` is stored as JSON, and the further `records` by their names."""
    with filling(path, {"pieces": AtHand(piece_tree(piece, for_solving=True) for piece in pieces)}) as writer:
        for name, tree in (records | {"summary": {"text": json.dumps(summary).encode()}}).items():
            writer.add(name, tree)
        writer.file.attrs.update(format=np.bytes_(FORMAT_NAME), format_version=FORMAT_VERSION)


def read_summary(path: Path) -> dict[str, Any] | None:
    """None if the file has another version."""
    with _opened(path) as file:
        if file.attributes["format_version"] != FORMAT_VERSION:
            return None
        return json.loads(file.record("summary")["text"].item())


def read_record(path: Path, name: str) -> Tree:
    with _opened(path) as file:
        return file.record(name)


def read_tickets(path: Path) -> list[Ticket]:
    """Where each piece lies."""
    with _opened(path) as file:
        return ParcelReader(file, "pieces").tickets()


def read_piece(path: Path, ticket: Ticket, index: int) -> Piece:
    with _explaining(path):
        return piece_of(ticket.read(path), index)


@contextmanager
def _opened(path: Path) -> Iterator[RecordReader]:
    with _explaining(path), hdf5.reading(path) as file:
        if file.attributes.get("format") != FORMAT_NAME:
            raise RecordError("it is not a split mesh")
        yield file


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except hdf5.DAMAGE as error:
        raise InputError(f"cannot use {path}: {hdf5.cause(error)}; remove it, or run `sepfeti split` again") from None
