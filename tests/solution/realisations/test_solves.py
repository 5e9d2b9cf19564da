"""Realisations of sampled results against closed forms and plain direct solves."""

import pickle

import numpy as np
import pytest
from support.direct import DirectSolves
from support.given_matrices import chain
from support.sampled import IN_BASES, TABLES, sampled

import sepfeti
from sepfeti.interface.condensed import ModeSystem
from sepfeti.solution.realisations import problems


@pytest.mark.parametrize("name", TABLES)
def test_realisations_survive_a_file_and_match_direct_solves(name, tmp_path):
    sampled(name).save(tmp_path / "result.h5")
    solution = sepfeti.load(tmp_path / "result.h5")
    assert (solution.method, solution.rank) == ("sampled", 1) and solution.run.rungs == sampled(name).run.rungs
    assert np.array_equal(solution.std(), sampled(name).std())
    xi = solution.sample_inputs(5)
    accuracy = 0.02 if name == "plate in bases" else 1e-3 if name == "bar in bases" else 1e-10
    assert np.abs(solution.evaluate(xi) - DirectSolves(solution).solve(xi)).max() < accuracy * solution.std().max()
    assert np.array_equal(pickle.loads(pickle.dumps(solution)).evaluate(xi), sampled(name).evaluate(xi))
    assert solution.factors(xi).shape == (5, len(solution.regions), 1) and (solution.coefficient(xi) > 0).all()
    assert solution.evaluate(xi[:0]).shape == (0, *solution.mean().shape)


def test_a_draw_that_the_blocks_cannot_take_is_solved_on_the_mesh(monkeypatch):
    solution = sampled("plate in bases")
    xi = solution.sample_inputs(3)
    with pytest.raises(sepfeti.InputError, match="too far out"):
        solution.evaluate(1e4 * np.abs(xi))
    monkeypatch.setattr(ModeSystem, "solve", lambda _, shares: [np.nan * share.forces for share in shares])
    assert np.abs(solution.evaluate(xi) - DirectSolves(solution).solve(xi)).max() < 0.02 * solution.std().max()


@pytest.mark.slow
def test_a_body_too_large_to_solve_still_gives_what_is_stored(monkeypatch, tmp_path):
    monkeypatch.setattr(problems, "MOST_BYTES", 1)
    solution = sampled("rough")
    with pytest.raises(sepfeti.InputError, match="above the limit"):
        solution.evaluate(solution.sample_inputs(1))
    for name in solution.quantity_names:
        assert solution.quantity(name).free and solution.quantity(name).std > 0
    solution.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "above the limit" in page and f"{solution.quantity('inflow').mean:.2f}"[:3] in page


def test_matrices_given_in_python_need_not_be_there_again(tmp_path):
    def springs(first, **keys):
        blocks = [chain([2, 2]), chain([1, 0.5])]
        return {
            "matrices": sepfeti.Matrices(
                stiffness=blocks, numbering=first + np.arange(3), distribution="uniform", **keys
            )
        }

    regions = [springs(10, fixed=[10]), springs(12, load=[0, 0, 1.0])]
    sepfeti.solve(sepfeti.make_case({"region": regions, "solver": IN_BASES})).save(tmp_path / "springs.h5")
    solution = sepfeti.load(tmp_path / "springs.h5")
    xi = solution.sample_inputs(6)
    wanted = (1 / (2 + xi) + 1 / (2 + xi / 2)).sum(axis=1)
    assert solution.quantity(node=14).evaluate(xi) == pytest.approx(wanted, rel=1e-3)
    forces = solution.interface_forces(0)
    assert forces.resultant_mean == pytest.approx([1], rel=1e-3) and forces.resultant_std < 1e-3
    assert solution.sobol().total[:, -1, 0] == pytest.approx([0.5, 0.5], abs=0.05)
