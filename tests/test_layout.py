"""Which folder may import which, read from the source."""

import ast
import configparser

import pytest
from support.commands import REPOSITORY

EVERYTHING = ("problem", "interface", "subdomain", "coordinator", "solution", "launch", "api")
# A stored result may solve for its realisations, but in one process: it knows no workers and no teams.
SOLVES_ALONE = (
    *(f"subdomain.{name}" for name in ("random", "fem", "given", "local", "undivided", "reduced.condensation")),
    *(f"interface.{name}" for name in ("messages", "condensed")),
)
MAY_IMPORT = {
    "problem": (),
    "interface": (),
    "subdomain": ("problem", "interface"),
    "coordinator": ("interface", "problem.case.settings"),
    "solution": ("problem", *SOLVES_ALONE),
    "launch": EVERYTHING,
    "api": EVERYTHING,
}


def imported_names(source):
    """Every dotted name that the source imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module or ''}.{alias.name}" for alias in node.names)


def forbidden(folder, source):
    allowed = (
        ("sepfeti",) if MAY_IMPORT[folder] is EVERYTHING else [f"sepfeti.{p}" for p in (folder, *MAY_IMPORT[folder])]
    )
    ours = [name for name in imported_names(source) if name.split(".")[0] in ("", "sepfeti", *EVERYTHING)]
    return [name for name in ours if not any(f"{name}.".startswith(f"{prefix}.") for prefix in allowed)]


def sources(folder):
    return {
        path.relative_to(REPOSITORY).as_posix(): path.read_text(encoding="utf-8")
        for path in (REPOSITORY / folder).rglob("*.py")
    }


@pytest.mark.parametrize("folder", EVERYTHING)
def test_a_folder_imports_only_what_it_may(folder):
    assert sources(folder)
    assert {path: names for path, source in sources(folder).items() if (names := forbidden(folder, source))} == {}


@pytest.mark.parametrize(
    "source",
    [
        "def f():\n    from sepfeti.subdomain import chaos",
        "from sepfeti.problem import mesh",
        "from sepfeti import solve",
        "import sepfeti.launch.run.driver",
        "from ..subdomain import chaos",
    ],
)
def test_the_check_sees_a_breach(source):
    assert forbidden("coordinator", source)


def test_one_module_talks_mpi():
    users = [
        path
        for folder in EVERYTHING
        for path, source in sources(folder).items()
        if any(name.split(".")[0] == "mpi4py" for name in imported_names(source))
    ]
    assert users == ["interface/processes.py"]


def test_every_source_folder_is_packaged():
    metadata = configparser.ConfigParser()
    metadata.read(REPOSITORY / "setup.cfg")
    folders = {path.rpartition("/")[0] for folder in EVERYTHING for path in sources(folder)}
    packages = {"sepfeti" if folder == "api" else f"sepfeti.{folder.replace('/', '.')}" for folder in folders}
    assert packages == set(metadata["options"]["packages"].split())
