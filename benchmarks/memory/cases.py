"""The cases of the study."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.formats.ties import BODIES, write_body
from benchmarks.stopwatch import REPOSITORY
from sepfeti.launch import cli

# Two blocks of about 100,000 hexahedra in all, whose meshes do not match.
TIED = """
mesh = { file = "tied.vtu" }
physics = { kind = "diffusion" }
tie = [{ between = ["a", "b"] }]
boundary = [{ where = "x == 0", value = 0 }]
solver = { tolerance = 1e-2 }
"""
BLOCK = """
[[region]]
name = "%s"
where = "z %s 0"
parts = 2
source = 1
coefficient = { kind = "lognormal", mean = 1, std = 0.3 }
"""
SIZES = {"beam": 80, "lshape": 160, "tiles-4x4": 64}


def named(word: str, folder: Path) -> tuple[Path, tuple[str, ...]]:
    """The case and overrides that CASE.toml or CASE.toml@CELLS means. "tied" and "split" are made in the `folder`."""
    if word in ("tied", "split"):
        folder.mkdir(parents=True, exist_ok=True)
        kind, (blocks, _) = BODIES["hexahedra"]
        write_body(folder / "tied.vtu", kind, blocks, merge=False)
        (path := folder / f"{word}.toml").write_text(TIED + BLOCK % ("a", "<") + BLOCK % ("b", ">"))
        if word == "split":
            cli.main(["split", str(path)])
        return path, ()
    name, _, cells = word.rpartition("@")
    return (Path(name), (f"mesh.cells_per_unit={cells}",)) if name and cells.isdigit() else (Path(word), ())


def usual() -> Iterator[str]:
    yield from map(str, sorted((REPOSITORY / "problem" / "examples").glob("*.toml")))
    cases = REPOSITORY / "benchmarks" / "cases"
    yield from (f"{cases / name}.toml@{cells}" for name, cells in SIZES.items())
    yield from (str(cases / "one-field.toml"), "tied", "split")
