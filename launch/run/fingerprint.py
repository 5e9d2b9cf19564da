"""What a stored run must share with a case for the run to be resumed.

A fingerprint maps each setting of the problem, named as the user knows it, to its value as text; bulky data is
replaced by a digest. Solver settings, quantities and the variables that only those use are left out, since they do not
change the problem.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sepfeti.problem.case import limits
from sepfeti.problem.case.binding import readers_of_data
from sepfeti.problem.case.case import Measurements
from sepfeti.problem.errors import InputError
from sepfeti.problem.text import read_text

if TYPE_CHECKING:
    from sepfeti.problem.case.case import Case
    from sepfeti.problem.mesh.mesh import Mesh
    from sepfeti.problem.mesh.piece import Piece

DIGESTED = re.compile("[0-9a-f]{32}")
MESH, GROUPING = "the mesh", "the grouping of the mesh"
SHOWN = 5


def fingerprint(case: "Case", mesh: "Mesh | None") -> dict[str, str]:
    """The problem's settings and digests of its mesh. Files count by content, so they may be moved.

    Regions given as matrices are digested by the processes that load them. Boxes that their owners mesh need no `mesh`:
    the settings say it all.
    """
    table = case.table
    found = dict(_flatten("mesh", _without(table.get("mesh", {}), "file")))
    found |= _flatten("physics", table.get("physics", {}))
    for kind in ("region", "boundary", "tie"):
        for number, entry in enumerate(table.get(kind, ()), 1):
            found |= _flatten(f"{kind}.{number}", _without(entry, "matrices"))
    found |= _variables(case, set(re.findall(r"\w+", " ".join(found.values()))))
    found |= _measurements([table.get(kind) for kind in ("physics", "region", "boundary")], case.folder)
    if mesh is not None:
        found[MESH] = _digest({"points": mesh.points, **mesh.cells})
        groups = {"cells": mesh.cell_groups, "facets": mesh.facet_groups, "nodes": mesh.node_groups}
        found[GROUPING] = _digest(groups)
        found |= {f"the mesh file's tie {n}": f"{own.between}, gap {own.gap}" for n, own in enumerate(mesh.ties, 1)}
        readers = readers_of_data((case.physics, case.regions, case.boundaries)) if mesh.arrays else []
        for name in dict.fromkeys(name for expression in readers for name, _ in expression.reads):
            array = mesh.arrays[name]
            found[f"the mesh's array {name!r}"] = _digest(vars(array) | {"on_cells": np.array(array.on_cells)})
    return found


def piece_digest(piece: "Piece") -> str:
    """Of what groups and joints decide in a subdomain: its nodes, cells, supports and loaded facets."""
    arrays = {key: getattr(piece, key) for key in ("nodes", "cells", "fixed", "values")}
    facets = {str(boundary): blocks for boundary, blocks in piece.facets.items()}
    return _digest(arrays | {"facets": facets, "linked": np.array(piece.links is not None)})


def refuse_changed(stored: Mapping[str, str], current: Mapping[str, str], path: Path) -> None:
    """Raise InputError, saying what changed, unless the fingerprint stored in `path` is the current one."""
    changes = []
    for key in {**stored, **current}:
        old, new = stored.get(key, "not given"), current.get(key, "not given")
        if old != new:
            bulky = DIGESTED.search(old) or DIGESTED.search(new)
            changes.append(f"{key} differs" if bulky else f"{key} was {old} and is now {new}")
    if changes:
        raise changed_problem(changes, path)


def changed_problem(changes: list[str], path: Path) -> InputError:
    more = f"; and {len(changes) - SHOWN} more" if len(changes) > SHOWN else ""
    return InputError(
        f"cannot resume from {path}, because the problem has changed: {'; '.join(changes[:SHOWN])}{more}. "
        "Undo the change, or start afresh without --resume"
    )


def _variables(case: "Case", words: set[str]) -> Iterator[tuple[str, str]]:
    """Those that the body depends on, each with its place among the inputs and its correlations.

    One without a table was made for a boundary, and comes after all others.
    """
    tables = {table["name"]: table for table in case.table.get("variable", ())}
    named = [own for own in case.variables if own.name in words or own.name not in tables]
    for variable in (own for first in named for own in (*first.ancestors, first)):
        yield from _flatten(f"variable.{variable.name}", _without(tables.get(variable.name, {}), "unit"))
        mixing = ", ".join(f"{weight:.6g} of input {column + 1}" for column, weight in variable.mixing)
        yield f"the place and correlations of {variable.name}", mixing


def _measurements(value: Any, folder: Path) -> Iterator[tuple[str, str]]:
    """A digest of each file of measurements that some tables name."""
    if isinstance(value, Mapping) and (entry := value.get("measurements")):
        source = Measurements(entry["file"] if isinstance(entry, Mapping) else entry)
        text = np.frombuffer(read_text(source.path(folder), limit=limits.CASE_BYTES).encode(), np.uint8)
        yield f"the content of {source.file}", _digest({"text": text})
    elif isinstance(value, Mapping | list):
        for item in _without(value, "matrices").values() if isinstance(value, Mapping) else value:
            yield from _measurements(item, folder)


def _without(table: Mapping[str, Any], left_out: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key != left_out}


def _flatten(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flatten(f"{name}.{key}", item)
    else:
        yield name, _text(value)


def _text(value: Any) -> str:
    """The same for 100 and 100.0, and for any order of keys."""
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key} = {_text(value[key])}' for key in sorted(value))}}}"
    return repr(float(value)).removesuffix(".0") if isinstance(value, int | float) else str(value)


def _digest(arrays: Mapping[str, Any]) -> str:
    """Of named arrays, in nested tables."""
    total = hashlib.sha256()
    for name, value in sorted(arrays.items()):
        total.update(ascii(name).encode())
        if isinstance(value, Mapping):
            total.update(_digest(value).encode())
        else:
            total.update(np.ascontiguousarray(value, dtype=float if value.dtype.kind == "f" else np.int64).ravel().data)
    return total.hexdigest()
