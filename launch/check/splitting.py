"""Making a case's split file, with all that `check` and `slurm` would otherwise need the mesh for."""

import json

from sepfeti.launch.check.inspection import findings
from sepfeti.launch.check.inventory import take_inventory
from sepfeti.launch.check.sizing import size_up
from sepfeti.launch.run.fingerprint import fingerprint
from sepfeti.launch.run.paths import try_writing
from sepfeti.launch.run.progress import counted
from sepfeti.problem.case.case import Case
from sepfeti.problem.case.variable_table import per_cent_notes
from sepfeti.problem.errors import InputError
from sepfeti.problem.sources import InputFiles, split_path
from sepfeti.solution.files import split_mesh
from sepfeti.solution.files.split import write_split


def split_case(case: Case) -> str:
    """Check the case, and write its split file. Returns a line that says so."""
    path = split_path(case)
    if path is None:
        raise InputError("only a case whose mesh is a file, and which has no regions given as matrices, can be split")
    try_writing(path, InputFiles(case).of_mesh)
    files = split_mesh.stamps(case)  # before they are read, lest they change meanwhile
    found = take_inventory(case, in_pieces=True)
    done, sizing = found.case, size_up(found)
    restated = {key: own for key, own in done.table.items() if own != case.table[key]}
    summary = {
        "files": files,
        "settings": split_mesh.settings(case, bool(restated)),
        "case": split_mesh.case_digest(case),
        "restated": restated,
        "matches": done.matches,
        "spanning": done.spanning,
        "data": done.data is not None,
        "regions": [piece.region for piece in found.pieces],
        "sizes": sizing.sizes,
        "unknowns": found.unknowns,
        "shape": found.shape,
        "digests": dict(fingerprint(done, found.mesh).items() - fingerprint(done, None).items()),
        "notes": [note for note in found.mesh_notes if note not in set(per_cent_notes(done))],
    }
    checked = {"findings": list(findings(found, sizing)), "sizing": sizing.to_plain()}
    records = {"check": {"text": json.dumps(checked).encode()}} | ({"data": done.data.to_tree()} if done.data else {})
    write_split(path, found.pieces, summary, records)
    return f"Wrote {path}: {counted(len(found.pieces), 'piece')}. `sepfeti run`, `check` and `slurm` will use it."
