"""python -m benchmarks [STUDY ...]: see README.md in this folder."""

import argparse
from pathlib import Path

from benchmarks import comparison, counts, figures, local_solvers, tables
from benchmarks.reference import FINE_CELLS


def main() -> None:
    studies = ["peers", *figures.STUDIES, "backends"]
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Time sepfeti, alone or beside its peers."
    )
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(studies)}; default: peers")
    parser.add_argument("--cases", nargs="+", choices=list(FINE_CELLS), default=list(FINE_CELLS), help="for peers")
    parser.add_argument("--recount", action="store_true", help="first measure the peers' counts again")
    parser.add_argument("--limit", type=float, default=600, help="seconds for one run of sepfeti alone (default 600)")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/benchmarks"), help="default: build/benchmarks")
    arguments = parser.parse_args()
    if unknown := [study for study in arguments.studies if study not in studies]:
        parser.error(f"there is no study {unknown[0]!r}; choose from {', '.join(studies)}")
    if arguments.recount:
        kept = [count for count in counts.read() if count.case not in arguments.cases]
        counts.write(kept + [count for name in arguments.cases for count in counts.Ladders(name)])
    for study in arguments.studies or ["peers"]:
        if study == "peers":
            comparison.compare(arguments.cases, arguments.output)
        else:
            rows = local_solvers.compare() if study == "backends" else figures.STUDIES[study](arguments.limit)
            tables.save(rows, arguments.output / study)


if __name__ == "__main__":
    main()
