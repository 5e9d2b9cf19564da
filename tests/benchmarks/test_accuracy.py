"""The accuracy study's references, and its promise on some of its cases."""

import numpy as np
import pytest
from support.commands import REPOSITORY, python
from support.direct import DirectSolves

import sepfeti
from benchmarks.accuracy_cases import Trial, make_trial
from benchmarks.accuracy_reference import Triangles, distance, reference


@pytest.mark.parametrize("count", [2, 7])
def test_both_kinds_of_reference_meet_a_closed_form_within_their_stated_error(count):
    field = {"kind": "lognormal", "log_mean": 0, "log_std": 0.5}
    table = {
        "mesh": {"cells_per_unit": 1},
        "physics": {"kind": "diffusion"},
        "region": [{"name": "bar", "box": [[0, 0], [count, 1]], "tiles": [count, 1], "coefficient": field}],
        "boundary": [{"where": "x == 0", "value": 0}, {"where": f"x == {count}", "flux": 1}],
    }
    found = reference(Trial(0, table, False, "edge load", "lognormal", 0.5, 1, 1e-2), sepfeti.make_case(table), None)
    segments = np.repeat(np.arange(count + 1), 2)
    assert found.method.startswith("Gauss" if count == 2 else "Sobol'") and found.error < 2e-3
    assert distance(np.sort(found.mean), segments * np.exp(0.125)) < found.error
    assert distance(np.sort(found.std), np.sqrt(segments * np.exp(0.25) * np.expm1(0.25))) < found.error


@pytest.mark.parametrize("number", [7, 9, 21])
def test_the_references_own_assembly_agrees_with_the_products(number):
    trial = make_trial(number)
    case = sepfeti.make_case(trial.table | {"solver": {"rank": 1, "degree": 1}})
    solution = sepfeti.solve(case)
    xi = solution.sample_inputs(2)
    assert distance(Triangles(trial, case).solve(xi), DirectSolves(solution).solve(xi).reshape(2, -1)).max() < 1e-9


@pytest.mark.slow
def test_converged_runs_keep_their_tolerance():
    cases = "0-4,6,7,11,15,16,21,22,28-30,35"  # Those with cheap references.
    shown = python(REPOSITORY / "benchmarks" / "accuracy.py", "--cases", cases, timeout=600).stdout
    assert "16 of 16 runs report convergence" in shown and "too coarse" not in shown
