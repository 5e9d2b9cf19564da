"""The study of many regions, wide spreads and rough fields: its references and its tables."""

import json
import sys

import numpy as np
import pytest

from benchmarks import ladder
from benchmarks.accuracy.body import SampledBody
from benchmarks.accuracy.integration import by_gauss_rules
from benchmarks.reference import BAR, Reference, case_table, has_reference


def test_the_bars_closed_form_is_that_of_quadrature_on_a_short_one():
    table = case_table(BAR)
    table["region"][0] |= {"box": [[0, 0], [3, 1]], "tiles": [3, 1]}
    table["boundary"][1]["where"] = "x == 3"
    body = SampledBody(table)
    exact = by_gauss_rules(body, 1e-6, 1e5)
    assert max(Reference(BAR, None, body.points).errors(exact.mean.reshape(-1, 2), exact.std.reshape(-1, 2))) < 1e-6


def test_every_row_but_the_finer_tiles_has_a_reference():
    assert [row for row, case in ladder.ROWS.items() if not has_reference(case.name, case.cells)] == ["tiles-8x8@32"]
    points = np.indices((33, 33)).reshape(2, -1).T / 32
    assert Reference("ladder/darcy", None, points).noise == 7e-4


def test_ratios_are_given_only_for_runs_that_converged(tmp_path):
    run = {"processes": 1, "status": "converged"}
    for name, content in {
        "tiles-8x8.run-1": run | {"regions": 64, "cpu_seconds": 4.0},
        "tiles-16x16.run-1": run | {"regions": 256, "cpu_seconds": 20.0},
        "tiles-32x32.run-1": run | {"regions": 1024, "cpu_seconds": 1.0, "status": "stalled"},
        "darcy.run-1": run | {"regions": 1, "cpu_seconds": 2.0},
        "darcy.peers": {"solver": "banded", "solve": 0.01, "peers": [{"method": "Monte Carlo", "seconds": 6.0}]},
    }.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    (_, more, stalled, darcy), (peer,) = ladder.collect(tmp_path)
    assert more["region_cost_ratio"] == 1.25 and "ms_a_region" not in stalled
    assert (darcy["undivided_solves"], darcy["plain_over_sepfeti"], peer["solve_ms"]) == (200, 3, 10)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="pins to cores")
def test_a_row_from_the_processes_to_the_tables(tmp_path, monkeypatch):
    monkeypatch.setitem(ladder.ROWS, "lshape", ladder.LadderCase("lshape", samplers=True))
    ladder.run_product("lshape", tmp_path, 1, 120)
    ladder.price_peers("lshape", tmp_path, 0.5)
    ladder.run_product("bar", tmp_path, 1, 0.05)
    ladder.report(tmp_path)
    (stopped, row), peers = ladder.collect(tmp_path)
    assert row["status"] == "converged" and row["std_error"] < 1.4e-3 and row["regions"] == 2 and len(peers) == 3
    assert row["plain_over_sepfeti"] == pytest.approx(peers[0]["seconds"] / row["cpu_seconds"])
    assert stopped["status"] in (tmp_path / "sepfeti.md").read_text()
