"""The closing lines of a run."""

from support.runs import main

import sepfeti


def test_a_run_that_stops_on_the_residual_names_that_tolerance(plate, capsys):
    run = ("run", "plate.toml", "--set", "solver.residual_tolerance=0.05")
    assert main(*run, "--time-limit", "0") == 75
    assert "no estimate yet, residual tolerance 0.05, " in capsys.readouterr().out
    assert main(*run, "--resume") == 0
    residual = sepfeti.load("plate.h5").history[-1]["residual"]
    assert residual <= 0.05
    assert f"residual {residual:.1e}, residual tolerance 0.05, " in capsys.readouterr().out
