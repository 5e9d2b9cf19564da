"""The back end does not change the statistics."""

import numpy as np
import pytest
from support.commands import sepfeti

from sepfeti import load
from sepfeti.problem.bundled import example_text


@pytest.mark.mpi
@pytest.mark.parametrize(
    "backend", [pytest.param(name, marks=getattr(pytest.mark, name)) for name in ("cholmod", "petsc")]
)
def test_a_floating_beam_under_mpiexec(backend, tmp_path):
    (tmp_path / "beam.toml").write_text(example_text("beam"))
    for name, processes in ("builtin", None), (backend, 3):
        settings = "--set", f"solver.backend={name}", "--set", "solver.rank=5", "--set", "solver.degree=2"
        sepfeti("run", "beam.toml", "-o", f"{name}.h5", *settings, processes=processes, cwd=tmp_path)
    expected, found = load(tmp_path / "builtin.h5"), load(tmp_path / f"{backend}.h5")
    assert set(found.profile["backends"]) == {backend}
    np.testing.assert_allclose(found.std(), expected.std(), atol=1e-5 * expected.std().max())
