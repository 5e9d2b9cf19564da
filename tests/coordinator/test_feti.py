"""PCPG's iteration counts on the mean problem: what the coarse space and the scaling are for."""

import pytest
from support import strip

import sepfeti
from sepfeti.coordinator import tuning


def iterations(side, contrast=1.0, cells=8, **solver):
    """Unit squares in a checkerboard of two conductivities, held on the left."""
    regions = [
        {
            "name": f"{i}-{j}",
            "box": [[i, j], [i + 1, j + 1]],
            "source": "1 + sin(3 * x * y)",
            "coefficient": contrast if (i + j) % 2 else 1,
        }
        for i in range(side)
        for j in range(side)
    ]
    table = {
        "mesh": {"cells_per_unit": cells},
        "physics": {"kind": "diffusion"},
        "region": regions,
        "boundary": [{"where": "x == 0", "value": 0}],
        "solver": solver,
    }
    return sepfeti.solve(sepfeti.make_case(table)).profile["pcpg_iterations"][0]


def test_iterations_hardly_grow_with_the_number_of_subdomains():
    assert 0 < iterations(8) <= 1.5 * iterations(4)


@pytest.mark.parametrize("preconditioner", ["dirichlet", "lumped"])
def test_iterations_hardly_feel_a_contrast(preconditioner):
    assert 0 < iterations(4, 1e6, preconditioner=preconditioner) <= 2 * iterations(4, preconditioner=preconditioner)


def test_the_dirichlet_preconditioner_is_the_strongest():
    counts = [iterations(3, cells=16, preconditioner=name) for name in ("dirichlet", "lumped", "none")]
    assert counts[0] < min(counts[1:])


def test_a_solve_that_runs_out_of_iterations_is_noted(monkeypatch):
    def noted():
        return any("PCPG" in note for note in sepfeti.solve(strip.case(coefficients=[1, 5, 3, 0.5])).notes)

    assert not noted()
    monkeypatch.setattr(tuning, "MAX_PCPG_ITERATIONS", 2)
    assert noted()
