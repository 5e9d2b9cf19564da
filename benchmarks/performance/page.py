"""docs/performance.md, from the kept measurements."""

from pathlib import Path

from benchmarks.performance import alone, comparison, cost_model, ladder, scaling
from benchmarks.stopwatch import REPOSITORY
from benchmarks.tables import refreshed

PAGE = REPOSITORY / "docs" / "performance.md"
PICTURE = Path("images", "error-against-time.png")  # from the page's folder
STUDIES = {
    study.name: study
    for study in (
        comparison.PEERS,
        comparison.PRICING,
        scaling.SCALING,
        scaling.ACCOUNTING,
        scaling.MEMORY,
        alone.CORES,
        cost_model.MODEL,
        ladder.REGIONS,
        ladder.SAMPLERS,
        alone.SEPARATED,
        alone.PCPG,
    )
}


def text(kept: Path) -> str:
    """The page with the tables of the measurements in a folder."""
    tables = {name: table for study in STUDIES.values() for name, table in study.tables(study.kept(kept)).items()}
    return refreshed(PAGE.read_text(encoding="utf-8"), tables)


def write(kept: Path, page: Path) -> None:
    """Write the page, and its figure beside it."""
    picture, content = page.parent / PICTURE, text(kept)
    picture.parent.mkdir(parents=True, exist_ok=True)
    fresh = page.with_suffix(".new")
    fresh.write_text(content, encoding="utf-8")
    fresh.replace(page)
    comparison.plot(comparison.PEERS.kept(kept), picture)
