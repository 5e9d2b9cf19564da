"""Rows of results as CSV and as Markdown, and putting tables into a page."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def save(rows: list[dict[str, Any]], stem: Path, note: str = "") -> None:
    """Write STEM.csv and STEM.md, and print the latter."""
    save_csv(rows, stem)
    columns = _columns(rows)
    lines = [[_cell(row.get(column, "")) for column in columns] for row in rows]
    text = markdown([column.replace("_", " ") for column in columns], lines) + (f"\n{note}\n" if note else "")
    stem.with_suffix(".md").write_text(text)
    print(text, flush=True)


def save_csv(rows: list[dict[str, Any]], stem: Path) -> None:
    """Write STEM.csv."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    with stem.with_suffix(".csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, _columns(rows), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def markdown(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in (head, ["---"] * len(head), *rows))


def refreshed(page: str, texts: dict[str, str]) -> str:
    """The page with new tables: each follows a line `<!-- table: NAME -->` and a blank one."""
    for name, text in texts.items():
        page, found = re.subn(rf"(<!-- table: {name} -->\n\n)(\|.*\n)*", rf"\g<1>{text}", page)
        if found != 1:
            raise ValueError(f"the page has {found} places for the table {name!r}")
    return page


def _columns(rows: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 0.02 else f"{value:.1e}"
    return f"{value:,}" if isinstance(value, int) else str(value)
