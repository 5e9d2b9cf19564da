"""The performance page, its cost model, and the studies that fill it."""

import re
import sys

import pytest

from benchmarks import __main__ as command
from benchmarks.peers.counts import REDUCED_BASIS, Count
from benchmarks.performance import cells, cost_model, page, rivals, scaling
from benchmarks.performance.cost_model import COORDINATOR, FAMILIES, MEMORY, ONE_CORE, WORKERS, Model, Size
from benchmarks.performance.study import KEPT, Options, Study
from benchmarks.reference import has_reference
from benchmarks.stopwatch import Failure


def test_the_page_shows_the_kept_measurements_and_has_no_other_marker():
    text = page.PAGE.read_text(encoding="utf-8")
    assert text == page.text(KEPT), "run python -m benchmarks --page"
    made = [name for study in page.STUDIES.values() for name in study.tables({})]
    assert sorted(re.findall(r"<!-- table: (.*) -->", text)) == sorted(made)


def test_every_case_has_a_reference_and_its_counts():
    for case in rivals.BENCHMARKS.values():
        assert has_reference(case.name, case.cells)
        assert min(count.error for count in case.counts(REDUCED_BASIS)) < 1e-3 and case.counts("Smolyak")


def test_figures_have_two_digits_and_a_unit():
    assert [cells.figure(value) for value in (0, 0.996, 3, 9.96, 27_340)] == ["0", "1.0", "3.0", "10", "27,000"]
    assert [cells.duration(value) for value in (2.5e-7, 0.05, 0.5, 1200)] == ["250 ns", "50 ms", "0.50 s", "20 min"]
    assert (cells.size(2.76e8), cells.small(1e-3), cells.small(4.44e-4)) == ("280 MB", "1e-3", "4.4e-4")


def beam_run(parts, unknowns):
    """By a law whose coordinator limits it."""
    figures = {
        ONE_CORE: 2e-5 * unknowns + 0.1 * parts,
        COORDINATOR: 0.1 + 1e-3 * parts,
        WORKERS: 2e-5 * unknowns / parts,
    }
    return figures | {MEMORY: 1e8 + 3e3 * unknowns, "size": [parts, unknowns, 0]}


def test_the_model_finds_a_known_law_and_names_its_limit():
    beam = FAMILIES[1]
    sizes = [(8, 16_000), (64, 16_000), (16, 64_000), (256, 64_000), (16, 256_000), (128, 256_000)]
    kept = {row: beam_run(*size) for row, size in zip(beam.fitted, sizes, strict=True)}
    model = Model(beam.laws, list(kept.values()))
    assert model.predict(Size(10**4, 10**8, 0), COORDINATOR, WORKERS) == pytest.approx(10.3)
    # A checked run that is twice as slow shows as such, and does not move the fit.
    slow = beam_run(1024, 10**6)
    tables = cost_model.tables(kept | {next(iter(beam.checked)): slow | {ONE_CORE: 2 * slow[ONE_CORE]}})
    assert "(-50%)" in tables["checks"] and "| within 0% | within 0% | within 0% |" in tables["checks"]
    assert "is the coordinator, setting up each part" in tables["forecast"] and "| 300 GB |" in tables["forecast"]


def test_the_speed_up_is_against_the_fastest_run_that_converged():
    runs = [
        dict(zip(scaling.KEYS, (parts, 1, 1000, status, alone, path, 0.1)))
        for parts, status, alone, path in [
            (2, "not converged", 1, 1),
            (8, "converged", 6, 2),
            (256, "converged", 9, 0.5),
        ]
    ]
    assert scaling.scaling_table({"beam@120": {"runs": runs}})["scaling"].endswith("| 12 |\n")


def test_rows_are_kept_one_by_one_and_a_failure_leaves_the_last(tmp_path):
    asked = []

    def measure(row, options):
        asked.append(row)
        if row == "b" and asked.count(row) > 1:
            raise Failure("no result")
        return {"call": len(asked)}

    study = Study("study", "ab", measure, dict)
    assert command.measure([(study, "a")], tmp_path, Options(), 0) == []
    assert command.measure([(study, "a"), (study, "b")], tmp_path, Options(), 60) == []
    assert command.measure([(study, "b"), (study, "a")], tmp_path, Options(), 0) == ["study:b"]
    assert {row: found["call"] for row, found in study.kept(tmp_path).items()} == {"a": 4, "b": 2}


@pytest.mark.parametrize("words", ["nothing", "peers:nothing", "--page peers", "peers --petsc-python /no/python"])
def test_a_wrong_request_is_refused_before_any_work(words, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["benchmarks", *words.split()])
    with pytest.raises(SystemExit, match="2"):
        command.main()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="pins to cores")
def test_the_reduced_basis_runs_whole_to_its_error():
    case = rivals.BENCHMARKS["lshape"]
    priced = rivals.Prices({"multifrontal": dict.fromkeys(("analysis", "solve", "column"), 1.0)}, {}, 1, 10)
    run = rivals.run_whole(case, Count("lshape", REDUCED_BASIS, 3, 8192, 37, 0, 0), priced)
    assert run["error"] < 1.2e-3 and 0 < run["inner_seconds"] < run["cpu_seconds"]
