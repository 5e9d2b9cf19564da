"""The study of many regions, wide spreads and rough fields: its references and its tables."""

import sys

import numpy as np
import pytest

from benchmarks.accuracy.body import SampledBody
from benchmarks.accuracy.integration import by_gauss_rules
from benchmarks.performance import ladder
from benchmarks.performance.study import Options
from benchmarks.reference import BAR, Reference, case_table, has_reference


def test_the_bars_closed_form_is_that_of_quadrature_on_a_short_one():
    table = case_table(BAR)
    table["region"][0] |= {"box": [[0, 0], [3, 1]], "tiles": [3, 1]}
    table["boundary"][1]["where"] = "x == 3"
    body = SampledBody(table)
    exact = by_gauss_rules(body, 1e-6, 1e5)
    assert max(Reference(BAR, None, body.points).errors(exact.mean.reshape(-1, 2), exact.std.reshape(-1, 2))) < 1e-6


def test_every_row_but_the_finer_tiles_has_a_reference():
    rows = ladder.MANY | ladder.WIDE
    assert [row for row, case in rows.items() if not has_reference(case.name, case.cells)] == ["tiles-8x8@32"]
    points = np.indices((33, 33)).reshape(2, -1).T / 32
    assert Reference("ladder/darcy", None, points).noise == 7e-4


def test_ratios_are_given_only_for_runs_that_converged_and_a_peers_win_is_marked():
    run = {"status": "converged", "cpu_seconds": 2.0, "error": 1e-3, "peers": [{"seconds": s} for s in (6, 2.2, 0.5)]}
    table = ladder.samplers_table({"darcy": run, "footing": run | {"status": "not converged"}})["samplers"]
    darcy, footing = ([cell.strip() for cell in line.split("|")[-4:-1]] for line in table.splitlines()[2:])
    assert darcy == ["3.0", "1.1", "**0.25: it wins**"] and footing == ["not converged"] * 3


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="pins to cores")
def test_a_row_from_the_processes_to_the_table(monkeypatch):
    monkeypatch.setitem(ladder.WIDE, "lshape", ladder.LadderCase("L-shape", "lshape"))
    run = ladder.beside_samplers("lshape", Options(pilot=0.5))
    assert run["status"] == "converged" and run["error"] < 1.4e-3 and run["regions"] == 2 and len(run["peers"]) == 3
    assert "| L-shape | 1e-3 |" in ladder.samplers_table({"lshape": run})["samplers"]
