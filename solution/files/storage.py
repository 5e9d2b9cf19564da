"""The result file, which is also the checkpoint. docs/file-format.md describes the layout."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any

import numpy as np

from sepfeti.interface.messages import Blocks
from sepfeti.interface.rigid import Rigid
from sepfeti.problem.case.binding import with_mesh
from sepfeti.problem.case.case import Case
from sepfeti.problem.case.casefile import make_case
from sepfeti.problem.case.matrices import storable
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.data import MeshData
from sepfeti.problem.partition.planes import embodied
from sepfeti.solution.data.records import (
    FieldRecord,
    Finding,
    ProjectedRecord,
    QuantityRecord,
    RegionRecord,
    RunRecord,
    SampledRecord,
    SubdomainRecord,
)
from sepfeti.solution.files import hdf5
from sepfeti.solution.files.hdf5 import RecordReader, Tree
from sepfeti.solution.files.parcels import AtHand, Consignment, ParcelReader, filling
from sepfeti.solution.files.pieces import piece_of, piece_tree
from sepfeti.subdomain.random.model import RegionModel

FORMAT_NAME = "sepfeti"
FORMAT_VERSION = 3
_RUN_KEYS = ("status", "converged", "message", "error_estimate", "energy", "history", "profile", "fingerprint", "notes")
_SAMPLING_KEYS = ("method", "rungs", "measured")  # Format 1 lacks these, and the record's defaults describe it.
_SUBDOMAIN_ARRAYS = ("basis", "coordinates", "boundary", "forces")

FilePath = str | os.PathLike[str]


def write(
    path: FilePath, run: RunRecord, regions: Sequence[RegionRecord], subdomains: Iterable[SubdomainRecord]
) -> None:
    """Write a result that this process holds. If anything fails, an existing file stays as it was."""
    write_in_pieces(path, lambda: run, AtHand(map(tree_of, regions)), AtHand(map(tree_of, subdomains)))


def write_in_pieces(
    path: FilePath, run: Callable[[], RunRecord], regions: Consignment, subdomains: Consignment
) -> RunRecord:
    """Write a result from parcels of `tree_of` its records. The `run` is asked for last, so that it can count this."""
    with filling(path, {"regions": regions, "subdomains": subdomains}) as writer:
        writer.add("run", _run_tree(record := run()))
        counts = {"regions": len(regions.holders), "subdomains": len(subdomains.holders)}
        writer.file.attrs.update(format=np.bytes_(FORMAT_NAME), format_version=FORMAT_VERSION, **counts)
    return record


def tree_of(record: RegionRecord | SubdomainRecord) -> Tree:
    if isinstance(record, RegionRecord):
        return {"indices": record.indices, "factors": record.factors, "model": record.model.to_arrays()}
    return _subdomain_tree(record)


def version_of(path: FilePath) -> int:
    """The file's format version."""
    with _opened(path) as file:
        return int(file.attributes["format_version"])


def read_run(path: FilePath) -> tuple[RunRecord, list[RegionRecord]]:
    """Everything but the subdomains."""
    with _opened(path) as file:
        return _read_run(file)


def read_subdomain(path: FilePath, subdomain: int) -> SubdomainRecord:
    """One subdomain, without reading the others. Its piece lacks what only the case knows."""
    with _opened(path) as file:
        return _read_subdomain(_records(file, "subdomains")(subdomain), subdomain, None)


def read(
    path: FilePath, mapped: bool = False, case: Case | None = None
) -> tuple[RunRecord, list[RegionRecord], list[SubdomainRecord]]:
    """All that `write` wrote. With `mapped`, large arrays are read where they are used, and not checked.

    The pieces are those of the stored case, unless a `case` is given.
    """
    with _opened(path) as file:
        run, regions = _read_run(file)
        mapping = None
        if mapped:
            with suppress(OSError), open(path, "rb") as stream:  # Not every file system can map a file.
                mapping = mmap(stream.fileno(), 0, access=ACCESS_READ)
        tree = _records(file, "subdomains", mapping)
        subdomains = [_read_subdomain(tree(s), s, case or run.case) for s in range(file.attributes["subdomains"])]
    return run, regions, subdomains


def _records(file: RecordReader, name: str, mapping: mmap | None = None) -> Callable[[int], Tree]:
    """Gives the regions' or the subdomains' trees by number. Before format 3 each was a group."""
    if file.attributes["format_version"] < 3:
        return lambda number: file.record(f"{name}/{number}", mapping)
    return ParcelReader(file, name, mapping)


@contextmanager
def _opened(path: FilePath) -> Iterator[RecordReader]:
    """Open a file of a version that can be read; whatever goes wrong in the block becomes an InputError."""
    name = os.fspath(path)
    if os.path.exists(name) and not os.path.isfile(name):
        raise InputError(f"{name} is not a sepfeti result: it is not an ordinary file")
    try:
        with open(name, "rb") as stream:
            start = stream.read(8)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    if not start:
        raise InputError(f"{name} is empty: it was cut short, or never held a sepfeti result")
    if not b"\x89HDF\r\n\x1a\n".startswith(start):
        advice = "; give the .h5 file that `sepfeti run` wrote" if name.lower().endswith(".toml") else ""
        raise InputError(f"{name} is not a sepfeti result: it is not an HDF5 file{advice}")
    try:
        with hdf5.reading(Path(name)) as file:
            _check_format(name, file.attributes)
            yield file
    except InputError:
        raise
    except hdf5.DAMAGE as error:
        raise InputError(f"{name} is truncated or damaged and cannot be read: {hdf5.cause(error)}") from None


def _check_format(name: str, attributes: Mapping[str, Any]) -> None:
    label = attributes.get("format")
    if not isinstance(label, bytes | str) or label not in (FORMAT_NAME, FORMAT_NAME.encode()):
        raise InputError(f"{name} is an HDF5 file, but not a sepfeti result")
    if (version := int(attributes["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version}, newer than version {FORMAT_VERSION} that this sepfeti reads;"
            " upgrade sepfeti"
        )


def _plain(value: Any) -> Any:
    """The JSON form of what a case built in Python may hold."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a {type(value).__name__} cannot be stored in a result file")


def _storable_table(case: Case) -> dict[str, Any]:
    regions = [
        {**region, "matrices": storable(region["matrices"])} if "matrices" in region else region
        for region in case.table["region"]
    ]
    return {**case.table, "region": regions}


def _run_tree(run: RunRecord) -> Tree:
    case = {"name": run.case.name, "folder": os.path.abspath(run.case.folder), "table": _storable_table(run.case)}
    case |= {key: found for key in ("matches", "spanning") if (found := getattr(run.case, key))}
    summary = {key: getattr(run, key) for key in _RUN_KEYS + _SAMPLING_KEYS}
    return {
        "case": json.dumps(case, default=_plain).encode(),
        "summary": json.dumps(summary, default=_plain).encode(),
        "restart": run.restart,
        "design": run.design,
        **({"data": run.case.data.to_tree()} if run.case.data else {}),
        "quantities": {str(number): _quantity_tree(*named) for number, named in enumerate(run.quantities.items())},
        "fields": {name: vars(record) for name, record in run.fields.items()},
    }


def _quantity_tree(name: str, record: QuantityRecord) -> Tree:
    text = json.dumps({"name": name, "missed": record.missed, "findings": record.findings}, default=_plain)
    return {"summary": text.encode()} | ({} if record.failure_point is None else {"point": record.failure_point})


def _read_quantity(tree: Tree) -> tuple[str, QuantityRecord]:
    summary = json.loads(tree["summary"].item())
    findings = {key: Finding(*numbers) for key, numbers in summary["findings"].items()}
    return summary["name"], QuantityRecord(findings, summary["missed"], tree.get("point"))


def _read_run(file: RecordReader) -> tuple[RunRecord, list[RegionRecord]]:
    tree = file.record("run")
    stored, summary = json.loads(tree["case"].item()), json.loads(tree["summary"].item())
    case = make_case(stored["table"], Path(stored["folder"]), stored["name"])
    data = MeshData.from_tree(tree["data"]) if "data" in tree else None
    case = with_mesh(case, stored.get("matches", {}), data, stored.get("spanning", ()))
    keys = _RUN_KEYS + (_SAMPLING_KEYS if file.attributes["format_version"] > 1 else ())
    fields = tree.get("fields", {}).items()
    run = RunRecord(
        case=case,
        restart=tree["restart"],
        design=tree.get("design", {}),
        quantities=dict(map(_read_quantity, tree.get("quantities", {}).values())),
        fields={name: FieldRecord(own["mean"], own["std"], float(own["error"])) for name, own in fields},
        **{key: summary[key] for key in keys},
    )
    regions, stored_region = [], _records(file, "regions")
    for number in range(file.attributes["regions"]):
        tree = stored_region(number)
        model = RegionModel.from_arrays(case, number, tree["model"])
        regions.append(RegionRecord(model, tree["indices"], tree["factors"]))
    return run, regions


def _subdomain_tree(record: SubdomainRecord) -> Tree:
    return {
        **{key: getattr(record, key) for key in (*_SUBDOMAIN_ARRAYS, "restart")},
        **piece_tree(record.piece),
        **({} if record.sampled is None else {"sampled": vars(record.sampled)}),
        **({} if record.projected is None else {"projected": _projected_tree(record.projected)}),
    }


def _projected_tree(record: ProjectedRecord) -> Tree:
    tree: Tree = {"stiffness": record.blocks.stiffness, "load": record.blocks.load, "modes": record.modes}
    if record.blocks.rigid is not None:
        tree["rigid"] = vars(record.blocks.rigid)
    if record.rows is not None:
        tree["rows"] = {"stiffness": record.rows.stiffness, "load": record.rows.load}
    return tree


def _read_projected(tree: Tree) -> ProjectedRecord | None:
    if "stiffness" not in tree:
        return None
    rigid = Rigid(**tree["rigid"]) if "rigid" in tree else None
    rows = Blocks(**tree["rows"]) if "rows" in tree else None
    return ProjectedRecord(Blocks(tree["stiffness"], tree["load"], rigid), tree["modes"], rows)


def _read_subdomain(tree: Tree, number: int, case: Case | None) -> SubdomainRecord:
    piece = piece_of(tree, number)
    piece = embodied(piece, case) if case else piece
    sampled = SampledRecord(tree["sampled"]["mean"], tree["sampled"]["variance"]) if "sampled" in tree else None
    projected = _read_projected(tree.get("projected") or tree.get("sampled", {}))  # Format 2 allows both places.
    arrays = {key: tree[key] for key in _SUBDOMAIN_ARRAYS}
    return SubdomainRecord(piece=piece, restart=tree["restart"], sampled=sampled, projected=projected, **arrays)
