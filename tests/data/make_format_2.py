"""How the files of format 2 in this folder were made: `PYTHONPATH=tests python tests/data/make_format_2.py`.

Once the format is released, do not make them again: they stand for the files that users have.
"""

from pathlib import Path

from support.sampled import IN_BASES, rough_table
from support.solutions import bar_table

import sepfeti
from sepfeti.interface.processes import Processes
from sepfeti.launch.run import driver

here = Path(__file__).parent
TABLES = {
    "separated": bar_table(tolerance=1e-4, method="separated"),
    "bases": bar_table(tolerance=3e-3, **IN_BASES),
    "whole": rough_table(tolerance=2e-2),
}
for name, table in TABLES.items():
    driver.run(sepfeti.make_case(table, folder="/", name=name), Processes(None), output=here / f"format-2.{name}.h5")

rounds = []
driver.run(
    sepfeti.make_case(bar_table(tolerance=3e-4, **IN_BASES), folder="/", name="checkpoint"),
    Processes(None),
    checkpoint=here / "format-2.checkpoint.h5",
    report=lambda event, row: rounds.append(row) if event == "samples" else None,
    control=lambda: "stop" if rounds else "go",
)
