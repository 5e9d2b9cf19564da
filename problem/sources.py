"""What a case is made from: the entries of its tables, and the files that they name."""

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from sepfeti.problem.case.case import Case
from sepfeti.problem.case.matrices import Matrices, find_files, is_name
from sepfeti.problem.errors import InputError
from sepfeti.problem.text import read_text

_FILE_KEY = re.compile(r"(\.file|\.measurements|\.matrices(?!\.distribution)(\.\w+)?)(\.\d+)*$")
# How a mesh file names another: an Abaqus deck's includes, and the heavy data or pieces of an XML file.
_INCLUDE = re.compile(r'INPUT[ \t]*=[ \t]*"?([^",\n]+)', re.IGNORECASE)
_LINK = re.compile(r'(?:>|Source="|href=")\s*([^<>"\n]{1,1000}?\.[A-Za-z]\w*)\s*[:<"]')
_TETGEN = (".node", ".ele")  # two files of one name


class NamedFiles(NamedTuple):
    """A file's `name` as a case gives it, the existing `paths` that it means, and the `entry` after a colon."""

    name: str
    paths: list[Path]
    entry: str


def case_entries(case: Case) -> Iterator[tuple[str, Any]]:
    """Every value in the tables, under its dotted key. Names of files come as `NamedFiles`."""

    def walk(key: str, value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, Matrices | Mapping):
            for name, item in (vars(value) if isinstance(value, Matrices) else value).items():
                yield from walk(f"{key}.{name}", item)
        elif isinstance(value, list | tuple) and not all(isinstance(item, Real) for item in value):
            for number, item in enumerate(value, 1):
                yield from walk(f"{key}.{number}", item)
        elif is_name(value) and _FILE_KEY.search(key):
            name = os.path.expanduser(os.fspath(value).replace("\\", "/"))
            yield key, NamedFiles(name, *find_files(name, case.folder))
        elif value is not None:
            yield key, value

    for table, content in case.table.items():
        yield from walk(table, content)


class InputFiles:
    """The case file, the existing files that it names, and those that its mesh files name in turn.

    That may take a scan of the mesh, so they are sought only when they are needed, and once. Those `of_mesh` may be
    known already.
    """

    def __init__(self, case: Case, of_mesh: list[Path] | None = None) -> None:
        self._case, self._of_mesh = case, of_mesh

    def __iter__(self) -> Iterator[Path]:
        yield from filter(None, (self._case.source, split_path(self._case)))
        yield from (path for _, path in self._named)
        yield from self.of_mesh

    def refuse(self, path: str | os.PathLike[str]) -> None:
        """Refuse to write over one of them, under whatever name."""
        if os.path.exists(path) and any(os.path.exists(own) and os.path.samefile(path, own) for own in self):
            raise InputError(f"cannot write {path}: it is an input of the case; choose another name")

    @property
    def of_mesh(self) -> list[Path]:
        if self._of_mesh is None:
            named = [path for key, path in self._named if key.startswith("mesh.")]
            self._of_mesh = [own for path in named for own in (path, *_companions(path))]
        return self._of_mesh

    @cached_property
    def _named(self) -> list[tuple[str, Path]]:
        entries = [(key, value) for key, value in case_entries(self._case) if isinstance(value, NamedFiles)]
        return [(key, path) for key, value in entries for path in value.paths]


def split_path(case: Case) -> Path | None:
    """Where `sepfeti split` puts the pieces of its mesh. None if it cannot have such a file."""
    if case.source is None or not (case.mesh and case.mesh.file) or any(own.matrices for own in case.regions):
        return None
    return Path(f"{case.source}.split")


def _companions(path: Path) -> list[Path]:
    """The further files that a mesh file's reader opens."""
    from sepfeti.problem.readers.meshes.formats import DECK, VTK_XML, XDMF, format_of, head_of, unpacked

    if path.suffix in _TETGEN:
        return [path.with_suffix(suffix) for suffix in _TETGEN]
    with suppress(Exception), tempfile.TemporaryDirectory() as scratch:  # The reader will say what is wrong.
        plain = unpacked(path, lambda: Path(scratch))
        form = format_of(plain)
        if form in (DECK, XDMF) or (form == VTK_XML and b'Source="' in head_of(plain)):
            return _mentioned(path, plain, _INCLUDE if form == DECK else _LINK)
    return []


def _mentioned(first: Path, plain: Path, mention: re.Pattern[str]) -> list[Path]:
    """In the file `first`, unpacked as `plain`. Readers forgive a name's case and folder, so all that may be meant."""
    found = [plain.absolute()]
    for path in found:
        with suppress(InputError, OSError):
            names = [Path(name.strip().replace("\\", "/")) for name in mention.findall(read_text(path))]
            folders = {first.parent, *((own.parent / name).parent for name in names for own in (first, path))}
            wanted = {name.name.lower() for name in names}
            alike = (own for folder in folders for own in folder.glob("*") if own.name.lower() in wanted)
            found += {own.resolve() for own in alike if own.is_file()}.difference(found)
        if mention is not _INCLUDE:  # Only decks nest.
            break
    return found[1:]
