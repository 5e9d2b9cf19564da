"""The built-in solver still answers to "scipy"."""

from support.commands import REPOSITORY
from support.runs import main

import sepfeti

CASE = REPOSITORY / "problem" / "examples" / "lshape.toml"


def test_a_result_made_with_the_old_name_has_the_same_settings(tmp_path, capfd):
    small, result = ["mesh.cells_per_unit=4", "solver.tolerance=0.01"], tmp_path / "lshape.h5"
    sepfeti.solve(sepfeti.read_case(CASE, [*small, "solver.backend=scipy"]), output=result)
    stored, settings = sepfeti.load(result), [*small, "solver.backend=builtin"]
    assert stored.case.table["solver"]["backend"] == "scipy"
    assert stored.profile["backends"] == ["builtin"]
    assert stored.case.solver == sepfeti.read_case(CASE, settings).solver

    assert main("run", CASE, "-o", result, "--resume", *(f"--set={item}" for item in settings)) == 0
    assert "already meets the tolerance" in "".join(capfd.readouterr())
