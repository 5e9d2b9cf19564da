"""The command in one process."""

import os
import re
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from support import commands
from support.runs import assert_same_statistics, events, main

import sepfeti
from sepfeti.launch import cli
from sepfeti.launch.mpi import threads
from sepfeti.launch.run import driver
from sepfeti.launch.run.lock import Lock

LOADED = """
import sys
from sepfeti.launch.cli import main
for words in sys.argv[1:]:
    assert main(words.split()) == 0
print("loaded:", *sorted({"numpy", "mpi4py"} & set(sys.modules)))
"""


def test_help_and_version_load_neither_numpy_nor_mpi():
    said = commands.python(LOADED, "--help", "--version", *(f"{name} --help" for name in cli.COMMANDS)).stdout
    assert f"sepfeti {version('sepfeti')}\n" in said
    assert said.endswith("loaded:\n")


def test_one_process_inside_an_allocation_runs_without_mpi(plate):
    allocation = {"SLURM_JOB_ID": 1, "SLURM_NTASKS": 8, "SLURM_PROCID": 0}
    assert commands.python(LOADED, "run plate.toml", env=allocation).stdout.endswith("loaded: numpy\n")


def test_a_plain_run_imports_nothing_heavy_that_it_does_not_use(plate):
    plate.write_text(re.sub(r"\[\[quantity.*\n.*\n.*\n", "", plate.read_text()))  # answers may sample
    listing = "import sys; from sepfeti.launch.cli import main; main(['run', 'plate.toml']); print(*sys.modules)"
    loaded = commands.python(listing).stdout.splitlines()[-1].split()
    subpackages = {name.split(".")[1] for name in loaded if re.match(r"scipy\.[a-z]", name)}
    assert subpackages == {"linalg", "sparse", "version"}
    heavy = r"skfem|matplotlib|PIL|pymetis|mpi4py|meshio|importlib\.metadata|unittest|sepfeti\.launch\.(check|verify)"
    ours = r"sepfeti\.(solution\.(plot|report|export|answers\.tails)|problem\.readers\.(me|matrices\.arrays))"
    assert [name for name in loaded if re.match(f"{heavy}|{ours}", name)] == []


def test_the_module_is_the_same_command(tmp_path):
    done = commands.run([sys.executable, "-m", "sepfeti", "example", "beem"], cwd=tmp_path, status=2)
    assert "did you mean 'beam'" in done.stderr


def test_an_example_never_replaces_an_edited_file(plate, capsys):
    assert main("example", "beam") == main("example", "beam") == 0
    assert len(sepfeti.read_case("beam.toml").regions) == 2
    Path("beam.toml").write_text("# mine")
    assert main("example", "beam") == 2
    assert Path("beam.toml").read_text() == "# mine"
    assert main("example") == 0
    assert "\nlshape " in capsys.readouterr().out


def test_a_run_leaves_its_result_its_log_and_nothing_else(plate, uninterrupted, capsys):
    assert main("run", plate, "--log", "log.jsonl", "--checkpoint-every", 0) == 0
    assert sorted(os.listdir()) == ["log.jsonl", "plate.h5", "plate.toml"]
    assert_same_statistics("plate.h5", uninterrupted)
    solution, said, log = sepfeti.load("plate.h5"), capsys.readouterr().out, events(Path("log.jsonl"))
    assert "\r" not in said
    assert f"\nConverged at rank {solution.rank}:" in said
    mean, std = map(float, re.search(r"corner  mean (\S+), standard deviation (\S+)", said).groups())
    assert (mean, std) == pytest.approx((solution.quantity("corner").mean, solution.quantity("corner").std), rel=1e-3)
    assert [row["energy"] for row in log if row["event"] == "rank"] == [row["energy"] for row in solution.history]
    assert (log[0]["event"], log[-1]["event"], log[-1]["status"]) == ("start", "end", "converged")
    assert "NaN" not in Path("log.jsonl").read_text()


@pytest.mark.parametrize(("key", "status", "verdict"), [("max_rank", 3, "NOT CONVERGED"), ("rank", 0, "Finished")])
def test_a_missed_tolerance_is_said_first(plate, capsys, key, status, verdict):
    assert main("run", plate, "--quiet", "--set=solver.method=separated", f"--set=solver.{key}=2") == status
    said = capsys.readouterr().out
    assert said.startswith(verdict)
    assert "above the tolerance" in said


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "give a command"),
        ("rn plate.toml", "invalid choice"),
        ("run", "CASE"),
        ("run absent.toml", "absent.toml"),
        ("run plate.toml --set solver.tolerence=1e-3", "tolerence"),
        ("run plate.toml --set region.1.coefficient.scale=5", "tile"),
        ("run plate.toml --time-limit soon", "not a length of time"),
        ("run plate.toml -o nowhere/out.h5", "no folder nowhere"),
        ("run plate.toml -o .", "it is a folder"),
        ("run plate.toml -o plate.toml", "an input of this run"),
        (f"run plate.toml -o {'x' * 300}.h5", "too long"),
        ("run plate.toml --log plate.toml", "cannot log"),
        ("run plate.toml --log nowhere/log", "nowhere/log"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(plate, capsys, words, cause):
    before = plate.read_bytes()
    assert main(*words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert (os.listdir(), plate.read_bytes()) == (["plate.toml"], before)


def test_a_second_job_with_the_same_output_is_refused_even_through_a_link(plate, capsys):
    first = Lock(Path("plate.h5.lock"), Path("plate.h5"))
    Path("link.h5").symlink_to("plate.h5")
    assert main("run", plate) == main("run", plate, "-o", "link.h5") == 2
    assert capsys.readouterr().err.count("another job is writing") == 2
    assert Path("plate.h5.lock").exists()
    first.release()


def test_a_library_that_exits_quietly_is_a_failure(plate, capsys, monkeypatch):
    monkeypatch.setattr(driver, "run", lambda *arguments, **options: sys.exit(0))
    assert main("run", plate) == 1
    assert "SystemExit" in capsys.readouterr().err
    assert os.listdir() == ["plate.toml"]


def test_a_reader_that_leaves_does_not_cost_the_result(plate):
    with commands.Job([commands.SEPFETI, "run", plate]) as job:
        job.process.stdout.close()
        assert job.process.wait(60) == 0
    assert sepfeti.load("plate.h5").converged


@pytest.mark.parametrize("chosen", [None, "2"])
def test_one_thread_unless_the_user_chose(chosen):
    script = """
from sepfeti.launch.cli import main
main(["--version"])
import scipy.linalg, threadpoolctl
print(*{pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""
    done = commands.python(script, env=dict.fromkeys(threads.VARIABLES) | {"OMP_NUM_THREADS": chosen})
    assert done.stdout.splitlines()[-1] == str(min(int(chosen or 1), threads.cores()))
