"""A solution's fields as files for other programs."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

import h5py

from sepfeti.problem.case.case import Case
from sepfeti.problem.errors import InputError
from sepfeti.solution.export.csv import write_csv
from sepfeti.solution.export.fields import collect_fields
from sepfeti.solution.export.vtu import write_vtu
from sepfeti.solution.export.xdmf import data_path, write_xdmf
from sepfeti.solution.files.storage import FORMAT_NAME
from sepfeti.solution.statistics.statistics import Statistics

WRITERS = {".vtu": write_vtu, ".xdmf": write_xdmf, ".xmf": write_xdmf, ".csv": write_csv}


def export(solution: Statistics, path: str | os.PathLike[str], sobol: str | None = "region") -> list[Path]:
    """Write the format that the ending of `path` names, and return the files written."""
    path = Path(path)
    files = files_of(path)
    writer = WRITERS[path.suffix.lower()]
    if writer is not write_csv and not solution.points.shape[1]:
        raise InputError(f"cannot write {path}: the regions were given as matrices without points; export a .csv file")
    for file in files:
        refuse_precious(file, solution.case)
    writer(path, collect_fields(solution, sobol))
    return files


def files_of(path: Path) -> list[Path]:
    """The files that an export to `path` consists of."""
    if path.suffix.lower() not in WRITERS:
        raise InputError(f"cannot write {path}: the name must end in .vtu, .xdmf or .csv, which chooses the format")
    return [path, data_path(path)] if WRITERS[path.suffix.lower()] is write_xdmf else [path]


def refuse_precious(path: Path, case: Case) -> None:
    """Refuse to replace a result, whatever it is called, or a file that the case reads."""
    if not path.is_file():
        return
    label = None
    with suppress(OSError), open(path, "rb") as stream, h5py.File(stream, "r") as file:
        label = file.attrs.get("format")
    if isinstance(label, bytes) and label == FORMAT_NAME.encode():
        raise InputError(f"cannot write {path}: it holds a sepfeti result; choose another name")
    sources = [case.mesh.file] if case.mesh and case.mesh.file else []
    for region in case.regions:
        with suppress(InputError, OSError):  # The result may have moved away from its inputs.
            sources += region.matrices.files() if region.matrices else []
    if any(os.path.exists(source) and path.samefile(source) for source in sources):
        raise InputError(f"cannot write {path}: it is an input of the case; choose another name")
