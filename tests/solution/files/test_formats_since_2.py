"""Files written in formats 2 and 3 keep opening. tests/data/make_format.py made them."""

import numpy as np
import pytest
from scipy import stats
from support import commands
from support.array_meshes import CONDUCTIVITIES
from support.direct import DirectSolves
from support.solutions import RESISTANCE_MEANS, RESISTANCE_VARIANCES

import sepfeti
from sepfeti.interface.processes import Processes
from sepfeti.launch.run import driver

DATA = commands.REPOSITORY / "tests" / "data"
pytestmark = pytest.mark.parametrize("version", [2, 3])
END = 2 + RESISTANCE_MEANS.sum(), np.sqrt(RESISTANCE_VARIANCES.sum())


@pytest.mark.parametrize(
    ("name", "method", "status"),
    [
        ("separated", "separated", "converged"),
        ("bases", "sampled", "converged"),
        ("checkpoint", "sampled", "checkpoint"),
    ],
)
def test_the_bar_opens_whole(version, name, method, status):
    solution = sepfeti.load(DATA / f"format-{version}.{name}.h5")
    assert (solution.method, solution.status, bool(solution.run.rungs)) == (method, status, method == "sampled")
    end = solution.quantity("end")
    assert (end.mean, end.std) == pytest.approx(END, rel=2 * solution.error_estimate) and solution.error_estimate < 0.05
    xi = np.full((1, 3), 0.5)
    assert solution.evaluate(xi) == pytest.approx(DirectSolves(solution).solve(xi), rel=1e-3)


def test_a_whole_field_opens_with_what_was_measured(version):
    solution = sepfeti.load(DATA / f"format-{version}.whole.h5")
    assert solution.converged and solution.regions[0].model.whole
    for name in solution.quantity_names:
        stored = solution.quantity(name)
        values = stored.sample(2000)
        assert stored.free and stored.mean == pytest.approx(values.mean(), abs=0.1 * stored.std)
        assert stored.std == pytest.approx(values.std(), rel=0.1)


def test_variables_mesh_data_and_answers_open_without_the_mesh_file(version):
    solution, median = sepfeti.load(DATA / f"format-{version}.stated.h5"), np.sum(1 / CONDUCTIVITIES) / 2
    end, risk, exact = solution.quantity("end"), solution.quantity("risk"), stats.lognorm(0.3, scale=median)
    assert end.free and (end.mean, end.std) == pytest.approx((exact.mean(), exact.std()), rel=0.01)
    assert end.evaluate([1, 0]) == pytest.approx(median * np.exp(-0.15))
    assert risk.probability == pytest.approx(exact.sf(2), rel=0.15) and risk.failure_point is not None
    assert solution.std(field="flux") == pytest.approx(stats.lognorm(0.3).std() / 2, rel=0.01)


def test_a_conditioned_field_opens_without_its_measurements(version):
    solution = sepfeti.load(DATA / f"format-{version}.measured.h5")
    centres = solution.points[solution.cells["quad"]].mean(axis=1)
    drawn = solution.coefficient(solution.sample_inputs(200))[:, np.abs(centres - [1.25, 0.25]).sum(axis=1).argmin()]
    assert drawn.mean() == pytest.approx(3, abs=0.01) and drawn.std() == pytest.approx(0.01, rel=0.3)


def test_a_sampled_checkpoint_resumes(version, tmp_path):
    stored = sepfeti.load(DATA / f"format-{version}.checkpoint.h5")
    record = driver.run(
        stored.case, Processes(), resume=DATA / f"format-{version}.checkpoint.h5", output=tmp_path / "end.h5"
    )
    assert record.converged and record.history[0] == pytest.approx(stored.history[0], nan_ok=True)
    end = sepfeti.load(tmp_path / "end.h5").quantity("end")
    assert (end.mean, end.std) == pytest.approx(END, rel=6e-4)
