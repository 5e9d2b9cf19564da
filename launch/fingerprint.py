"""What a stored run must share with a case for the run to be resumed.

A fingerprint maps each setting of the problem, named as the user knows it, to its value as text; bulky data is
replaced by a digest. Solver settings and quantities are left out, since they do not change the problem.
"""

import dataclasses
import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sepfeti.problem.errors import InputError

if TYPE_CHECKING:
    from sepfeti.problem.case import Case
    from sepfeti.problem.mesh import Mesh

DIGEST = "digest "
SHOWN = 5


def fingerprint(case: "Case", mesh: "Mesh | None") -> dict[str, str]:
    """The problem's settings, and digests of its mesh and matrices."""
    table = case.table
    found = dict(_flatten("mesh", {key: value for key, value in table.get("mesh", {}).items() if key != "file"}))
    found |= _flatten("physics", table.get("physics", {}))
    for kind in ("region", "boundary"):
        for number, entry in enumerate(table.get(kind, ()), 1):
            for key, value in entry.items():
                folder = case.folder if key == "matrices" else None
                found |= _flatten(f"{kind} {number} {key}", value, folder)
    if mesh is not None:
        found["the mesh"] = _digest(mesh.points, mesh.cells)
        # A group that the case does not use cannot change the problem.
        used = {word for key, text in found.items() if key.endswith(" group") for word in _group_names(text)}
        for groups in (mesh.cell_groups, mesh.facet_groups, mesh.node_groups):
            for name in used & groups.keys():
                key = f"the mesh's group {name!r}"
                found[key] = _digest(found.get(key), groups[name])
    return found


def refuse_changed(stored: Mapping[str, str], current: Mapping[str, str], path: Path) -> None:
    """Raise InputError, saying what changed, unless the fingerprint stored in `path` is the current one."""
    changes = []
    for key in {**stored, **current}:
        old, new = stored.get(key, "not given"), current.get(key, "not given")
        if old != new:
            bulky = old.startswith(DIGEST) or new.startswith(DIGEST)
            changes.append(f"{key} differs" if bulky else f"{key} was {old} and is now {new}")
    if changes:
        more = f"; and {len(changes) - SHOWN} more" if len(changes) > SHOWN else ""
        raise InputError(
            f"cannot resume from {path}, because the problem has changed: {'; '.join(changes[:SHOWN])}{more}. "
            "Undo the change, or start afresh without --resume"
        )


def _group_names(text: str) -> set[str]:
    return {text, *text.removeprefix("[").removesuffix("]").split(", ")}


def _flatten(name: str, value: Any, folder: Path | None = None) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flatten(f"{name}.{key}", item, folder)
    else:
        text = _text(value, folder)
        yield name, _digest(text) if DIGEST in text else text


def _text(value: Any, folder: Path | None) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(_text(item, folder) for item in value)}]"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key} = {_text(value[key], folder)}' for key in sorted(value))}}}"
    if isinstance(value, int | float):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, str | Path):
        if folder is not None and os.path.isfile(folder / value):
            with open(folder / value, "rb") as file:
                return DIGEST + hashlib.file_digest(file, "sha256").hexdigest()
        return str(value)
    return _digest(value)


def _digest(*values: Any) -> str:
    total = hashlib.sha256()
    for value in values:
        if isinstance(value, np.ndarray):
            total.update(np.ascontiguousarray(value, dtype=float if value.dtype.kind == "f" else np.int64).data)
        elif isinstance(value, Mapping):
            total.update(_digest(*(part for pair in value.items() for part in pair)).encode())
        elif isinstance(value, list | tuple):
            total.update(_digest(*value).encode())
        elif hasattr(value, "tocsr"):
            matrix = value.tocsr()
            total.update(_digest(matrix.indptr, matrix.indices, matrix.data).encode())
        elif dataclasses.is_dataclass(value):
            total.update(_digest(vars(value)).encode())
        elif isinstance(value, str | int | float):
            total.update(repr(value).encode())
        else:  # what a function or a PETSc object will give cannot be known here
            total.update(getattr(value, "__qualname__", type(value).__qualname__).encode())
    return DIGEST + total.hexdigest()
