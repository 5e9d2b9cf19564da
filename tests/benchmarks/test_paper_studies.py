"""The studies of the paper's examples."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.commands import REPOSITORY

from benchmarks.paper import figures, interface, study, tables
from benchmarks.tables import refreshed
from sepfeti import solve


@cache
def coarse(example, rank):
    return solve(study.EXAMPLES[example].case(rank, "mesh.cells_per_unit=4"))


@pytest.mark.parametrize("example", [0, 1])
def test_the_dense_block_system_gives_the_solvers_energy(example):
    solution, energy = coarse(example, 3), 0.0
    norms = np.prod([np.linalg.norm(region.factors, axis=0) for region in solution.regions], axis=0)
    for number, part in enumerate(solution.subdomains):
        matrix, load, _ = interface.block_system(solution, number)
        values = (part.basis @ part.coordinates * norms).ravel()
        energy += values @ (matrix @ values) / 2 - values @ load
    assert energy == pytest.approx(solution.energy, rel=1e-8)


def test_at_rank_one_the_papers_form_is_plain_feti():
    measured = interface.conditioning(coarse(1, 1))
    assert measured.condition["paper"] == pytest.approx(measured.condition["none"])
    # The two halves are nearly mirror images, for which the Dirichlet preconditioner is exact.
    assert 1 <= measured.condition["dirichlet"] < 1.2 < measured.condition["none"]


@pytest.mark.slow
def test_a_short_study_from_the_solves_to_the_page():
    beam = replace(study.EXAMPLES[1], ranks=(1, 3), interface_ranks=(1, 3), block_ranks=(3,), samples=256)
    done = study.run_study(beam)
    assert done.errors[3][1] < done.errors[1][1] < 0.1 and tables.quantile_error(done, 3) < 0.05
    for name in "lumped", "dirichlet":
        assert done.block_iterations[3][name] == pytest.approx(done.interface[3].iterations[name], abs=3)
    assert done.block_iterations[3]["none"] > 1.5 * done.block_iterations[3]["lumped"]
    for draw in figures.FIGURES:
        draw([done]).draw_without_rendering()
    page = refreshed((REPOSITORY / "docs" / "paper.md").read_text(encoding="utf-8"), tables.tables([done]))
    assert "| Beam | 3 |" in page and "| L-shape |" not in page
