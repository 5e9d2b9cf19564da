"""python -m benchmarks [STUDY[:ROW] ...]: see README.md in this folder."""

import argparse
import os
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

from benchmarks import tables
from benchmarks.performance import page
from benchmarks.performance.study import KEPT, Options, Study
from benchmarks.stopwatch import Failure

OTHERS = "reliability", "backends"  # studies of other pages
BUILD = Path("build/benchmarks")


def make_parser() -> argparse.ArgumentParser:
    about = "Time sepfeti, alone or beside its peers, and rewrite the tables and the figure of docs/performance.md."
    rows = "\n".join(f"  {name}: {' '.join(study.rows)}" for name, study in page.STUDIES.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=about,
        epilog=f"The page's studies, with their rows:\n{rows}\nOther studies: {', '.join(OTHERS)}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("studies", nargs="*", metavar="STUDY[:ROW]", help="default: all of the page's")
    add("--page", action="store_true", help="measure nothing, and only rewrite the page")
    add("--older-than", type=float, default=0, metavar="MINUTES", help="leave rows that were measured since")
    add("--petsc-python", metavar="PYTHON", help="an interpreter that has petsc4py; default: this one, if it has")
    add("--limit", type=float, default=Options.limit, help="seconds for one command of sepfeti's (default 3600)")
    add("--pilot", type=float, default=Options.pilot, help="seconds for the samplers' variances (default 12)")
    add("--effort", type=float, default=1, help="scales the peers' samples in reliability; at least 0.1 (default 1)")
    add("-o", "--output", type=Path, metavar="FOLDER", help="keep measurements and the page there, not in the clone")
    return parser


def chosen_rows(words: list[str], parser: argparse.ArgumentParser) -> list[tuple[Study, str]]:
    chosen = []
    for name, _, row in (word.partition(":") for word in words):
        if name not in page.STUDIES:
            parser.error(f"there is no study {name!r}; choose from {', '.join([*page.STUDIES, *OTHERS])}")
        study = page.STUDIES[name]
        if row and row not in study.rows:
            parser.error(f"{name} has no row {row!r}; choose from {', '.join(study.rows)}")
        chosen += [(study, own) for own in ([row] if row else study.rows)]
    return chosen


def petsc_python(given: str | None, parser: argparse.ArgumentParser) -> str | None:
    if not given:
        return sys.executable if find_spec("petsc4py") else None
    try:
        subprocess.run([given, "-c", "import numpy; from petsc4py import PETSc"], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        parser.error(f"{given} cannot import NumPy and petsc4py; Debian's needs PETSC_DIR")
    return given


def measure(chosen: list[tuple[Study, str]], kept: Path, options: Options, minutes: float) -> list[str]:
    """Returns the rows that failed, whose earlier measurements stay."""
    failed = []
    for study, row in chosen:
        if time.time() - study.kept(kept).get(row, {}).get("when", 0) < 60 * minutes:
            continue
        start = sum(os.times()[:4])
        try:
            study.keep(kept, row, study.measure(row, options))
            print(f"{study.name}:{row} took {sum(os.times()[:4]) - start:.0f} s of CPU time", flush=True)
        except Failure as failure:
            print(f"{study.name}:{row} failed: {failure}", file=sys.stderr, flush=True)
            failed.append(f"{study.name}:{row}")
    return failed


def main() -> None:
    parser = make_parser()
    given = parser.parse_args()
    if not (given.pilot > 0 and given.limit > 0):
        parser.error("--pilot and --limit must be positive")
    if not given.effort >= 0.1:
        parser.error("--effort must be at least 0.1")
    if given.page and given.studies:
        parser.error("--page measures nothing, so it takes no study")
    words = [] if given.page else given.studies or list(page.STUDIES)
    chosen = chosen_rows([word for word in words if word not in OTHERS], parser)
    options = Options(given.limit, given.pilot, petsc_python(given.petsc_python, parser))
    if any(study.name == "peers" for study, _ in chosen):
        for name, found in ("CHOLMOD", find_spec("sksparse")), ("GAMG", options.petsc_python):
            if not found:
                print(f"note: the peers lack {name}, and may be slower than they could be", flush=True)
    if "reliability" in words:
        from benchmarks import reliability

        reliability.compare(given.output or BUILD, effort=given.effort)
    if "backends" in words:
        from benchmarks import local_solvers

        tables.save(local_solvers.compare(), (given.output or BUILD) / "backends")
    if chosen or given.page:
        kept, target = (given.output, given.output / page.PAGE.name) if given.output else (KEPT, page.PAGE)
        failed = measure(chosen, kept, options, given.older_than)
        page.write(kept, target)
        for study in {study.name: study for study, _ in chosen}.values():
            print(*study.tables(study.kept(kept)).values(), sep="\n")
        print(f"Wrote {target}")
        if failed:
            raise SystemExit(f"not measured: {' '.join(failed)}")


if __name__ == "__main__":
    main()
