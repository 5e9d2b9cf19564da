"""The manual's links and paths, the API reference, and the examples in the docstrings of the installed package."""

import doctest
import re
import runpy

import pytest
from support.commands import REPOSITORY

import sepfeti

MANUAL = sorted((REPOSITORY / "docs").glob("*.md"))
PAGES = [*(REPOSITORY / name for name in ("README.md", "CONTRIBUTING.md", "benchmarks/README.md")), *MANUAL]
FOLDERS = "api|benchmarks|coordinator|docs|interface|launch|problem|solution|subdomain|tests|[.]ci"
API = runpy.run_path(str(REPOSITORY / "docs" / "make_api.py"))
SURFACE = dict(API["surface"]())


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def fragments(page):
    """The headings' names as GitHub makes them."""
    headings = re.findall(r"^#+ +(.*)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


def local_links(page):
    links = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
    return [link for link in links if "://" not in link]


def broken_links(page):
    for link in local_links(page):
        name, _, fragment = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (fragment and fragment not in fragments(target)):
            yield link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(REPOSITORY).as_posix())
def test_links_and_fragments_resolve(page):
    assert list(broken_links(page)) == []


def test_the_readme_lists_every_page():
    assert MANUAL
    assert {f"docs/{page.name}" for page in MANUAL} <= set(local_links(REPOSITORY / "README.md"))


def test_the_check_sees_a_broken_link(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `[mesh]` table\n[a](#the-mesh-table) [b](page.md#code) ![c](c.png)\n```sh\n# code\n```\n")
    assert list(broken_links(page)) == ["page.md#code", "c.png"]


def missing_paths(text):
    """The paths from the repository's root, in prose or in code, that lead nowhere."""
    paths = re.findall(rf"(?<![\w/.-])(?:{FOLDERS})/[\w/.@*-]*", text)
    return [path for path in paths if not any(REPOSITORY.glob(path.rstrip("./")))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(REPOSITORY).as_posix())
def test_source_paths_exist(page):
    assert missing_paths(page.read_text(encoding="utf-8")) == []


def test_the_check_sees_a_missing_path():
    text = "`coordinator/pcpg.py`, `coordinator/gone.py`, `launch/`, a/docs/x, docs/*.md.\n\n    pytest tests/gone"
    assert missing_paths(text) == ["coordinator/gone.py", "tests/gone"]


def test_the_architecture_names_every_role():
    declared = re.findall(r"^class (\w+)", (REPOSITORY / "interface" / "roles.py").read_text("utf-8"), re.MULTILINE)
    listed = re.findall(r"^\| `(\w+Role)`", prose(REPOSITORY / "docs" / "architecture.md"), re.MULTILINE)
    assert declared and sorted(listed) == sorted(declared)


def test_the_api_reference_is_up_to_date():
    assert API["PAGE"].read_text(encoding="utf-8") == API["page"](), "run python docs/make_api.py"


def test_the_api_reference_covers_what_the_manual_documents_and_no_more():
    assert {name.removeprefix("sepfeti.") for name in SURFACE if name.startswith("sepfeti.")} == set(sepfeti.__all__)
    manual = "".join(page.read_text(encoding="utf-8") for page in MANUAL if page != API["PAGE"])
    methods = {name.partition(".")[2] for name in SURFACE if "." in name and not name.startswith("sepfeti.")}
    assert {name for name in methods if not re.search(rf"[`.]{name}\b", manual)} == set()

    results = (REPOSITORY / "docs" / "results.md").read_text(encoding="utf-8")
    tables = re.findall(r"^\| (?:Name|Attribute) .*\n((?:\|.*\n)+)", results, flags=re.MULTILINE)
    first_column = " ".join(row.split("|")[1] for table in tables for row in table.splitlines())
    documented = set(re.findall(r"`(?:solution\.)?(\w+)", first_column))
    listed = set(re.findall(r"\w+", " ".join(re.findall(r"^- (`.*?`):", API["page"](), flags=re.MULTILINE))))
    assert documented and documented - methods - listed == set()


def run_examples(name, item, names):
    """Run a docstring's examples with these names defined, and give the names that they leave."""
    examples, report = doctest.DocTestParser().get_doctest(item.__doc__, names, name, None, 0), []
    failed, _ = doctest.DocTestRunner(verbose=False).run(examples, out=report.append, clear_globs=False)
    assert not failed, "".join(report)
    return examples.globs


@pytest.fixture(scope="module")
def shared_example():
    return run_examples("sepfeti", sepfeti, {})


@pytest.mark.parametrize("name", [name for name, item in SURFACE.items() if ">>>" in item.__doc__])
def test_the_examples_in_a_docstring(name, shared_example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(name, SURFACE[name], shared_example)
