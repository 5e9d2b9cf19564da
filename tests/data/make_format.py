"""Makes the files of the present format, as it did those since 2: `PYTHONPATH=tests python tests/data/make_format.py`.

Once the format is released, do not make them again: they stand for the files that users have.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

from support.array_meshes import write_strip
from support.sampled import IN_BASES, rough_table
from support.solutions import bar_table

import sepfeti
from sepfeti.interface.processes import Processes
from sepfeti.launch.run import driver
from sepfeti.solution.files import storage

stem = Path(__file__).parent / f"format-{storage.FORMAT_VERSION}"
TABLES = {
    "separated": bar_table(tolerance=1e-4, method="separated"),
    "bases": bar_table(tolerance=3e-3, **IN_BASES),
    "whole": rough_table(tolerance=2e-2),
}
for name, table in TABLES.items():
    driver.run(sepfeti.make_case(table, folder="/", name=name), Processes(None), output=Path(f"{stem}.{name}.h5"))

rounds = []
driver.run(
    sepfeti.make_case(bar_table(tolerance=3e-4, **IN_BASES), folder="/", name="checkpoint"),
    Processes(None),
    checkpoint=Path(f"{stem}.checkpoint.h5"),
    report=lambda event, row: rounds.append(row) if event == "samples" else None,
    control=lambda: "stop" if rounds else "go",
)

STATED = {
    "mesh": {"file": "strip.vtu"},
    "physics": {"kind": "diffusion"},
    "region": [{"name": "strip", "coefficient": 'steel * data("k")', "thickness": 2}],
    "boundary": [{"where": "x == 0", "value": 0}, {"where": "x == 4", "force": "load"}],
    "variable": [{"name": name, "kind": "lognormal", "log_mean": 0, "log_std": 0.3} for name in ("steel", "load")],
    "correlation": [{"between": ["steel", "load"], "value": 0.5}],
    "quantity": [
        {"name": "end", "point": [4, 0], "tolerance": 0.01},
        {"name": "risk", "expression": "end", "above": 2},
    ],
    "solver": {"tolerance": 0.01, "flux_tolerance": 0.01},
}
FIELD = {"kind": "gamma", "mean": 2, "cov": 0.3, "covariance": "gaussian", "length": 1}
MEASURED = STATED | {
    "region": [{"name": "strip", "coefficient": FIELD | {"measurements": {"file": "borings.csv", "error": 0.01}}}],
    "quantity": [],
    "solver": {"tolerance": 0.05},
}
with tempfile.TemporaryDirectory() as folder:
    write_strip(Path(folder, "strip.vtu"), "quad")
    Path(folder, "borings.csv").write_text("x,y,k\n1.25,0.25,3\n")
    for name, table in {"stated": STATED, "measured": MEASURED}.items():
        solution = sepfeti.solve(sepfeti.make_case(table, folder=folder, name=name))
        run = replace(solution.run, case=replace(solution.run.case, folder=Path("/")))
        storage.write(Path(f"{stem}.{name}.h5"), run, solution.regions, solution.subdomains)
