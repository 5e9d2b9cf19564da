"""The closing lines of a run."""

from dataclasses import replace
from pathlib import Path

from support.runs import main

import sepfeti
from sepfeti.launch.run.paths import RunFiles
from sepfeti.launch.run.summary import summary


def test_a_run_that_stops_on_the_residual_names_that_tolerance(plate, capsys):
    run = ("run", "plate.toml", "--set", "solver.residual_tolerance=0.05")
    assert main(*run, "--time-limit", "0") == 75
    assert "no estimate yet, residual tolerance 0.05, " in capsys.readouterr().out
    assert main(*run, "--resume") == 0
    residual = sepfeti.load("plate.h5").history[-1]["residual"]
    assert residual <= 0.05
    assert f"residual {residual:.1e}, residual tolerance 0.05, " in capsys.readouterr().out


def test_process_0_leaves_the_quantities_of_a_large_shared_body_to_the_report(plate):
    assert main("run", "plate.toml") == 0
    run, files = sepfeti.load("plate.h5").run, RunFiles.of(Path("plate.toml"), None)

    def said(unknowns, processes):
        profile = {"unknowns": unknowns, "processes": [{}] * processes}
        return "\n".join(summary(replace(run, profile=profile), files, "", 1.0))

    assert "standard deviation" in said(10**6, 9)
    assert "standard deviation" in said(10**7, 1)
    files.result.unlink()
    assert f"in the report: {run.case.quantities[0].name}" in said(10**7, 9)
