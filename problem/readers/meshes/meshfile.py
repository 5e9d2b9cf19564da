"""Reads a mesh file of any supported format."""

from importlib import import_module
from pathlib import Path

from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.mesh import Mesh
from sepfeti.problem.readers.damage import reading
from sepfeti.problem.readers.meshes.tidy import tidy

# The reader's module, imported only when needed, and what the format is called.
_FORMATS = {
    extension: (module, form)
    for module, form, extensions in (
        ("gmsh", "a Gmsh mesh", ".msh .msh2 .msh4"),
        ("abaqus.deck", "an Abaqus input file", ".inp"),
        ("med", "a MED file", ".med .mmed .rmed"),
        ("vtu", "a VTU file", ".vtu"),
        ("xdmf", "an XDMF file", ".xdmf .xmf"),
        ("exodus", "an Exodus file", ".exo .e .ex2 .exii .g .gen"),
    )
    for extension in extensions.split()
}


def read_mesh(path: Path | str) -> Mesh:
    """The mesh with its groups. Unused nodes and a constant z are dropped; each cell appears once, with positive
    orientation; facet groups list corner nodes."""
    path = Path(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(
            f"mesh file {path}: the extension does not name a format that is read: Gmsh (.msh), Abaqus (.inp), "
            "MED (.med), VTU (.vtu), XDMF (.xdmf) or Exodus (.exo, .e, .g)"
        )
    module, form = _FORMATS[path.suffix.lower()]
    reader = import_module(f"sepfeti.problem.readers.meshes.{module}")
    with reading(f"mesh file {path}", path, form):
        return tidy(reader.read(path))
