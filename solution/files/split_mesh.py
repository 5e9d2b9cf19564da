"""A case's split file: what it was made from, whether it still serves, and what a run takes from it."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sepfeti.problem.case.binding import readers_of_data, with_mesh
from sepfeti.problem.case.case import Case
from sepfeti.problem.case.variable_table import per_cent_notes
from sepfeti.problem.mesh.data import MeshData
from sepfeti.problem.partition.restated import with_tables
from sepfeti.problem.sources import InputFiles, NamedFiles, case_entries, split_path
from sepfeti.problem.text import listing
from sepfeti.solution.files import split

MATERIALS = ("coefficient", "source", "poisson", "expansion", "temperature")  # a region's keys that no piece holds


@dataclass(frozen=True)
class SplitMesh:
    """The split file at `path`, which was made for the mesh, the regions and the boundaries of this `case`."""

    case: Case
    path: Path
    summary: dict[str, Any]

    @property
    def notes(self) -> list[str]:
        return [*self.summary["notes"], *per_cent_notes(self.case)]

    @property
    def is_of_same_case(self) -> bool:
        """Whether the materials and the solver's settings are those that it was made with, too."""
        return bool(self.summary["case"] == case_digest(self.case))

    def checked(self) -> dict[str, Any]:
        """The "findings" of `sepfeti check` and the "sizing", for the case that it was made with."""
        return json.loads(split.read_record(self.path, "check")["text"].item())

    def completed(self) -> Case:
        """The case with what the mesh had to say."""
        case, summary = self.case, self.summary
        case = with_tables(case, case.table | summary["restated"]) if summary["restated"] else case
        data = MeshData.from_tree(split.read_record(self.path, "data")) if summary["data"] else None
        return with_mesh(case, summary["matches"], data, summary["spanning"])


def find_split(case: Case) -> tuple[SplitMesh | None, list[str]]:
    """The case's split file, if it has one that serves. Otherwise a note may say why it does not."""
    path = split_path(case)
    if path is None or not path.exists():
        return None, []
    summary = split.read_summary(path)
    if summary is None:
        reason = "another version of sepfeti made it"
    elif changed := _changes(case, summary):
        reason = f"it was made with another {listing(changed, 3)}"
    else:
        return SplitMesh(case, path, summary), []
    return None, [
        f"{path.name} is not used, since {reason}; the whole mesh is read, until `sepfeti split` is run again"
    ]


def inputs_of(case: Case) -> InputFiles:
    """A split file spares the search through the mesh files."""
    found, _ = find_split(case)
    return InputFiles(case, [case.folder / name for name in found.summary["files"]] if found else None)


def settings(case: Case, restated: bool) -> dict[str, str]:
    """What decides the pieces, by key. So do the materials, if they have to be `restated` in the mesh's plane."""
    found = {}
    for key, text in _entries(case).items():
        table, *within = key.split(".")
        if table not in ("solver", "title") and (restated or table != "region" or within[1] not in MATERIALS):
            found[key] = text
    readers = readers_of_data((case.physics, case.regions, case.boundaries))
    return found | {"set of arrays": repr(sorted({name for own in readers for name, _ in own.reads}))}


def case_digest(case: Case) -> str:
    """Of all its keys, and of the files that they name besides the mesh's."""
    named = [
        value for key, value in case_entries(case) if isinstance(value, NamedFiles) and not key.startswith("mesh.")
    ]
    contents = [_content(path) for value in named for path in value.paths if path.is_file()]
    return hashlib.sha256(json.dumps([_entries(case), contents], sort_keys=True).encode()).hexdigest()


def stamps(case: Case) -> dict[str, tuple[int, int, str]]:
    """The size, time and digest of each of the mesh's files, by its name from the case's folder."""
    files = [path for path in InputFiles(case).of_mesh if path.is_file()]
    return {_name(path, case): (path.stat().st_size, path.stat().st_mtime_ns, _content(path)) for path in files}


def _changes(case: Case, summary: dict[str, Any]) -> list[str]:
    old, new = summary["settings"], settings(case, bool(summary["restated"]))
    keys = [key for key in old | new if old.get(key) != new.get(key)]
    return keys or [name for name, stamp in summary["files"].items() if not _is_unchanged(case.folder / name, *stamp)]


def _is_unchanged(path: Path, size: int, time: int, content: str) -> bool:
    """A copy has another time, so only then is the file read."""
    try:
        status = path.stat()
        return status.st_size == size and (status.st_mtime_ns == time or _content(path) == content)
    except OSError:
        return False


def _entries(case: Case) -> dict[str, str]:
    return {
        key: repr((value.name, value.entry) if isinstance(value, NamedFiles) else value)
        for key, value in case_entries(case)
    }


def _name(path: Path, case: Case) -> str:
    """It is relative within the folder, which may then be moved."""
    inside = (path.relative_to(own) for own in (case.folder, case.folder.resolve()) if path.is_relative_to(own))
    return os.fspath(next(inside, path))


def _content(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
