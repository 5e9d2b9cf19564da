import csv
import os
from pathlib import Path

import pytest
from support import commands
from support.runs import TOLERANCE, main

import sepfeti
from sepfeti.launch.scaling.study import plan
from sepfeti.problem.partition.partition import split


def sizes(study):
    """The unknowns of each subdomain, for each run."""
    return [list(split(sepfeti.read_case(study.case, trial.overrides)).sizes) for trial in study.trials]


def rows(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_a_weak_study_of_tiles_adds_tiles_of_the_same_size(plate):
    study = plan("weak", plate, [], [4, 6, 16], [])
    assert [trial.processes for trial in study.trials] == [5, 7, 17]
    assert sizes(study) == [[25] * count for count in (4, 6, 16)]


def test_a_weak_study_of_other_boxes_refines_and_splits(plate):
    main("example", "beam")
    coarse, fine = sizes(plan("weak", Path("beam.toml"), [], [2, 8], [1]))
    assert len(fine) == 8
    assert sum(fine) / 8 == pytest.approx(sum(coarse) / 2, rel=0.1)


def test_a_strong_study_keeps_the_mesh_and_leaves_no_process_idle(plate):
    assert [trial.processes for trial in plan("strong", plate, [], [], []).trials] == [1, 2, 4, 5]
    study = plan("strong", plate, [], [4, 8], [1, 9])
    assert [trial.name for trial in study.trials] == ["s4-p1", "s8-p1", "s8-p9"]
    assert list(map(len, sizes(study))) == [4, 8, 8]
    assert not any("mesh" in change or "box" in change for trial in study.trials for change in trial.overrides)


def test_a_sampled_study_goes_beyond_the_subdomains_unless_feti_solves_each_draw(plate):
    main("example", "flow")
    assert [trial.processes for trial in plan("strong", Path("flow.toml"), [], [], []).trials] == [1, 2, 4, 8]
    by_feti = plan("strong", Path("flow.toml"), ["solver.undivided=false"], [2], [1, 3, 4])
    assert [trial.name for trial in by_feti.trials] == ["s2-p1", "s2-p3"]


@pytest.mark.slow
def test_runs_by_different_methods_are_not_compared_in_silence(plate, capsys):
    main("scale", "strong", plate, "--processes", 1, 2, "--slurm", "--mpi", "pmi2", "-o", "study")
    main("run", plate, "-o", "study/s4-p1.h5")
    main("scale", "collect", "study")
    assert "warning" not in capsys.readouterr().out
    main("run", plate, "-o", "study/s4-p2.h5", "--set", "solver.method=sampled", "--set", "solver.undivided=true")
    assert main("scale", "collect", "study") == 0
    assert "same method (separated: s4-p1; sampled, undivided: s4-p2)" in capsys.readouterr().out
    separated, sampled = rows("study/runs.csv")
    assert int(separated["rank"]) > 1 and separated["samples"] == sampled["rank"] == ""
    assert int(sampled["samples"]) == sepfeti.load("study/s4-p2.h5").history[-1]["samples"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("strong plate.toml --subdomains 6", "not a multiple"),
        ("strong plate.toml --processes 9", "no run is left"),
        ("weak plate.toml --subdomains 1000000000000000003", "at most"),
        ("collect .", "holds no study"),
    ],
)
def test_a_study_that_cannot_be_made_is_refused(plate, capsys, words, cause):
    assert main("scale", *words.split()) == 2
    assert cause in capsys.readouterr().err
    assert os.listdir() == ["plate.toml"]


def test_missing_jobs_are_named_and_studies_are_never_mixed(plate, capsys):
    plate.write_text(plate.read_text().replace(str(TOLERANCE), "0.03"))
    study = ("scale", "strong", plate, "--processes", 1, 2, "--slurm", "--mpi", "pmi2")
    assert main(*study) == 0
    commands.run(["bash", "-n", "plate-strong/s4-p2.sbatch"])
    assert main("run", plate, "-o", "plate-strong/s4-p1.h5") == 0
    assert main("scale", "collect", "plate-strong") == 1
    assert capsys.readouterr().err.splitlines() == ["sepfeti: missing 1 of 2 runs:", "  s4-p2: not started"]
    assert [row["run"] for row in rows("plate-strong/runs.csv")] == ["s4-p1"]
    assert main(*study) == 0
    plate.write_text(plate.read_text().replace("source = 1", "source = 2"))
    assert main(*study) == 2


@pytest.mark.mpi
@pytest.mark.slow
def test_a_study_here_gives_tables_and_a_picture(plate):
    commands.sepfeti("scale", "strong", plate, "--processes", 1, 3, "-o", "study")
    one, three = rows("study/runs.csv")
    assert int(one["rank"]) == int(three["rank"]) == sepfeti.load("study/s4-p3.h5").rank
    assert int(one["bytes_sent"]) == 0 < int(three["bytes_sent"])
    assert float(one["busiest_subdomain_cpu_seconds"]) < float(one["critical_path_seconds"])
    assert float(one["critical_path_seconds"]) < float(one["busiest_process_cpu_seconds"])
    speed_up = float(one["run_cpu_seconds"]) / float(three["critical_path_seconds"])
    assert float(three["speed_up"]) == pytest.approx(speed_up, rel=1e-4) and float(one["speed_up"]) > 1
    assert [row["process"] for row in rows("study/processes.csv")] == ["0", "0", "1", "2"]
    first, *others = (int(row["peak_memory"]) / 1e6 for row in rows("study/processes.csv")[1:])
    assert float(three["first_memory_mb"]) == pytest.approx(first, rel=1e-4) and one["median_memory_mb"] == ""
    assert float(three["median_memory_mb"]) == pytest.approx(sum(others) / 2, rel=1e-4)
    assert Path("study/scaling.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.mpi
@pytest.mark.slow
def test_a_sampled_study_gives_work_to_processes_without_a_subdomain(plate):
    main("example", "flow")
    commands.sepfeti("scale", "strong", "flow.toml", "--processes", 1, 3, "--set", "solver.tolerance=1e-2", "-o", "to")
    one, three = rows("to/runs.csv")
    assert one["ladder"] == three["ladder"] == "undivided" and one["samples"] == three["samples"]
    assert all(int(row["bytes_sent"]) > 1e4 for row in rows("to/processes.csv")[1:])
