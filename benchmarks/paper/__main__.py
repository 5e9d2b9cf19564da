"""Redraw the studies of the paper's two examples: python -m benchmarks.paper"""

import argparse
import io
import time
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image
from threadpoolctl import threadpool_limits

from benchmarks.paper.figures import FIGURES
from benchmarks.paper.study import EXAMPLES, run_study
from benchmarks.paper.tables import tables
from benchmarks.tables import refreshed

DOCS = Path(__file__).resolve().parents[2] / "docs"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__.partition(":")[0])
    place = parser.add_mutually_exclusive_group()
    place.add_argument("-o", "--output", type=Path, default=Path("build/paper"), help="a folder (default: build/paper)")
    place.add_argument("--docs", action="store_true", help="replace the figures and tables of docs/paper.md instead")
    arguments = parser.parse_args()
    folder = DOCS / "images" if arguments.docs else arguments.output
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {folder}: {error.strerror}")

    studies = []
    with threadpool_limits(1):  # The matrices are small, and the numbers should not depend on the cores.
        for example in EXAMPLES:
            print(f"{example.title}: ranks {', '.join(map(str, example.ranks))}", flush=True)
            studies.append(run_study(example))
    for draw in FIGURES:
        _save(draw(studies), folder / f"paper-{draw.__name__}.png")
    texts = tables(studies)
    print("", *texts.values(), sep="\n")
    if arguments.docs:
        page = DOCS / "paper.md"
        page.write_text(refreshed(page.read_text(encoding="utf-8"), texts), encoding="utf-8")
    else:
        (folder / "tables.md").write_text("\n".join(texts.values()), encoding="utf-8")
    print(f"Wrote the figures to {folder}, after {time.process_time():.0f} s of CPU time")


def _save(figure: Figure, path: Path) -> None:
    """With few colours, since the pictures live in the repository."""
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)
    Image.open(buffer).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    main()
