"""The manual's links, read from its Markdown."""

import re

import pytest
from support.commands import REPOSITORY

MANUAL = sorted((REPOSITORY / "docs").glob("*.md"))
PAGES = [REPOSITORY / "README.md", REPOSITORY / "benchmarks" / "README.md", *MANUAL]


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
