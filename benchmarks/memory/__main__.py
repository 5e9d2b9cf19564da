"""python -m benchmarks.memory [CASE ...]: the memory estimate beside measured peaks, alone and in parts."""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import sepfeti
from benchmarks import tables
from benchmarks.memory.cases import named, usual
from benchmarks.memory.layouts import Layout, layouts
from benchmarks.memory.peaks import measure
from benchmarks.stopwatch import REPOSITORY
from sepfeti.launch.check.forecast import MEANS
from sepfeti.launch.check.sizing import estimate
from sepfeti.launch.slurm.memory import memory_options

WITHIN = 3
NOTE = """Peak and estimate are those of the largest process. The least ratio is that of the process whose own estimate
comes closest to its peak. The request is that of `sepfeti slurm` for all tasks, over the sum of their peaks."""


def compare(path: Path, layout: Layout, measured: dict[str, Any]) -> dict[str, Any]:
    peaks = np.array(measured["peaks"])
    expected = estimate(sepfeti.read_case(path, layout.overrides)).peaks(layout.processes)
    options = memory_options(expected.tolist(), None)
    shares = -(-len(peaks) // int(options.get("ntasks-per-node", 1)))
    request = shares * 2**20 * int(str(options.get("mem-per-cpu") or options["mem"]).rstrip("M"))
    courses = {means: course for course, means in MEANS.items()}
    return {
        "processes": layout.processes,
        "way": ", then ".join(courses.get(way, way) for way in measured["ways"]),
        "peak_mb": round(peaks.max() / 1e6),
        "estimate_mb": round(expected.max() / 1e6),
        "ratio": float(expected.max() / peaks.max()),
        "least_ratio": float((expected / peaks).min()),
        "request_ratio": float(request / peaks.sum()),
    }


def rows(arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    for word in arguments.cases or usual():
        path, overrides = named(word, arguments.output / "memory")
        overrides += tuple(arguments.set)
        name = " ".join([f"{path.absolute().parent.name}/{path.stem}", *overrides])
        for layout in layouts(path, overrides):
            kept = arguments.output / "memory" / f"{name} {layout.name}.json".replace("/", " ")
            if not (arguments.keep and kept.exists()):
                print(f"running {name} {layout.name}", flush=True)
                kept.parent.mkdir(parents=True, exist_ok=True)
                kept.write_text(json.dumps(measure(path, layout.overrides, layout.processes)))
            yield {"case": name} | compare(path, layout, json.loads(kept.read_text()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="CASE.toml, CASE.toml@CELLS_PER_UNIT, tied or split; by default many")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for every case")
    parser.add_argument("--keep", action="store_true", help="use the peaks that an earlier call measured")
    parser.add_argument("-o", "--output", type=Path, default=REPOSITORY / "build" / "benchmarks")
    arguments = parser.parse_args()
    found = list(rows(arguments))
    tables.save(found, arguments.output / "memory-estimate", NOTE)
    return int(any(row["least_ratio"] < 1 or row["ratio"] > WITHIN for row in found))


if __name__ == "__main__":
    sys.exit(main())
