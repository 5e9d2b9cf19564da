"""Rows of results as CSV and as Markdown."""

import csv
from pathlib import Path
from typing import Any


def save(rows: list[dict[str, Any]], stem: Path, note: str = "") -> None:
    """Write STEM.csv and STEM.md, and print the latter."""
    save_csv(rows, stem)
    columns = _columns(rows)
    lines = [[column.replace("_", " ") for column in columns], ["---"] * len(columns)]
    lines += [[_cell(row.get(column, "")) for column in columns] for row in rows]
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines) + (f"\n{note}\n" if note else "")
    stem.with_suffix(".md").write_text(text)
    print(text, flush=True)


def save_csv(rows: list[dict[str, Any]], stem: Path) -> None:
    """Write STEM.csv."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    with stem.with_suffix(".csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, _columns(rows), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _columns(rows: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 0.02 else f"{value:.1e}"
    return f"{value:,}" if isinstance(value, int) else str(value)
