"""Files written in format 1 keep opening. tests/data/make_format_1.py made them."""

import numpy as np
import pytest
from support.commands import REPOSITORY
from support.direct import DirectSolves
from support.solutions import RESISTANCE_MEANS, RESISTANCE_VARIANCES

import sepfeti

DATA = REPOSITORY / "tests" / "data"


@pytest.mark.parametrize(
    ("name", "status", "accuracy"), [("format-1.h5", "converged", 1e-4), ("format-1.checkpoint.h5", "checkpoint", 5e-2)]
)
def test_it_opens_whole_with_the_bars_statistics(name, status, accuracy):
    solution = sepfeti.load(DATA / name)
    assert (solution.status, solution.converged) == (status, status == "converged")
    assert solution.region_names == ("a", "b", "c", "stub") and solution.families == ("normal",) * 5
    assert solution.points.shape == (27, 2) and solution.cells["triangle"].shape == (32, 3)
    assert solution.history[-1]["rank"] <= solution.rank and solution.profile["subdomains"] == 4

    end = solution.quantity("end")
    wanted = 2 + RESISTANCE_MEANS.sum(), np.sqrt(RESISTANCE_VARIANCES.sum())
    assert (end.mean, end.std) == pytest.approx(wanted, rel=accuracy)
    # Two modes hold nearly all the variance of so smooth a field.
    assert solution.coefficient_std()[solution.cell_regions == 3] == pytest.approx(0.4, rel=0.02)
    xi = np.full((1, 5), 0.5)
    assert solution.evaluate(xi) == pytest.approx(DirectSolves(solution).solve(xi), rel=10 * accuracy)
    if status == "converged":
        assert solution.interface_forces("c").resultant_mean == pytest.approx([-1], rel=accuracy)
    else:
        assert solution.run.restart
        with pytest.raises(sepfeti.InputError, match="no interface forces"):
            solution.interface_forces("c")
