"""A solution's fields as files for other programs."""

from __future__ import annotations

import os
import warnings
from contextlib import suppress
from pathlib import Path

import h5py

from sepfeti.problem.errors import InputError
from sepfeti.problem.sources import InputFiles
from sepfeti.solution.export.csv import cells_path, write_cells_csv, write_csv
from sepfeti.solution.export.fields import collect_fields, why_without_derived
from sepfeti.solution.export.vtu import write_vtu
from sepfeti.solution.export.xdmf import data_path, write_xdmf
from sepfeti.solution.files.storage import FORMAT_NAME
from sepfeti.solution.statistics.statistics import Statistics

WRITERS = {".vtu": write_vtu, ".xdmf": write_xdmf, ".xmf": write_xdmf, ".csv": write_csv}


def export(
    solution: Statistics, path: str | os.PathLike[str], sobol: str | None = "region", derived: bool | None = None
) -> list[Path]:
    """Write the format that the ending of `path` names, and return the files written."""
    path = Path(path)
    if derived not in (None, True, False):
        raise InputError(f"derived must be True, False or None, not {derived!r}")
    inputs = InputFiles(solution.case)
    refuse_precious(path, inputs)
    files = files_of(path, bool(derived))
    writer = WRITERS[path.suffix.lower()]
    if writer is not write_csv and not solution.points.shape[1]:
        raise InputError(f"cannot write {path}: the regions were given as matrices without points; export a .csv file")
    if derived and not solution.field_names:
        raise InputError(f"cannot write {path} with stress or flux: the regions were given as matrices")
    for file in files[1:]:
        refuse_precious(file, inputs)
    if derived is None and (derived := writer is not write_csv) and (reason := why_without_derived(solution)):
        warnings.warn(reason, stacklevel=3)
        derived = False
    fields = collect_fields(solution, sobol, bool(derived))
    writer(path, fields)
    if derived and writer is write_csv:
        write_cells_csv(cells_path(path), fields)
    return files


def files_of(path: Path, derived: bool) -> list[Path]:
    """The files that an export to `path` consists of."""
    if (writer := WRITERS.get(path.suffix.lower())) is None:
        raise InputError(f"cannot write {path}: the name must end in .vtu, .xdmf or .csv, which chooses the format")
    if writer is write_xdmf:
        return [path, data_path(path)]
    return [path, cells_path(path)] if derived and writer is write_csv else [path]


def refuse_precious(path: Path, inputs: InputFiles) -> None:
    """Refuse to replace a result, whatever it is called, or a file that the case reads."""
    if not path.is_file():
        return
    label = None
    with suppress(OSError), open(path, "rb") as stream, h5py.File(stream, "r") as file:
        label = file.attrs.get("format")
    if isinstance(label, bytes) and label == FORMAT_NAME.encode():
        raise InputError(f"cannot write {path}: it holds a sepfeti result; choose another name")
    inputs.refuse(path)
