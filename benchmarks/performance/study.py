"""What a study of the performance page is, and where its measurements are kept: in a file for each row."""

import json
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.product import Row

KEPT = Path(__file__).with_name("measured")


@dataclass(frozen=True)
class Options:
    limit: float = 3600.0  # seconds for one command of sepfeti's
    pilot: float = 12.0  # seconds for the variances of the Monte Carlo peers
    petsc_python: str | None = None


@dataclass(frozen=True)
class Study:
    """`measure` makes one of the `rows`, with both sides of its ratios. `tables` shows those that are kept."""

    name: str
    rows: Collection[str]
    measure: Callable[[str, Options], Row]
    tables: Callable[[dict[str, Row]], dict[str, str]]

    def keep(self, folder: Path, row: str, found: Row) -> None:
        lines = [f" {json.dumps(key)}: {json.dumps(_rounded(value))}" for key, value in found.items()]
        path = self._path(folder, row)
        path.parent.mkdir(parents=True, exist_ok=True)
        # Another study, on another core, may be reading the folder.
        (fresh := path.with_suffix(".new")).write_text(
            ",\n".join([f'{{\n "when": {int(time.time())}', *lines]) + "\n}\n"
        )
        fresh.replace(path)

    def kept(self, folder: Path) -> dict[str, Row]:
        return {row: json.loads(path.read_text()) for row in self.rows if (path := self._path(folder, row)).exists()}

    def _path(self, folder: Path, row: str) -> Path:
        return folder / self.name / f"{row}.json"


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_rounded, value))
    return float(f"{value:.4g}") if isinstance(value, float) else value
