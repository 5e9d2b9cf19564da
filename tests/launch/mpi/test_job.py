"""The command under a real mpiexec: one message, every process ended, signals survived."""

import os
import signal
from pathlib import Path

import pytest
from support import commands
from support.commands import SEPFETI, Job, mpiexec
from support.runs import ENDLESS, assert_same_statistics, has_swept, main

pytestmark = pytest.mark.mpi

# The command, with one of its functions failing on the chosen processes.
FAULTY = """
import importlib, sys
from sepfeti.launch import cli
from sepfeti.launch.mpi.launcher import find_launcher
module, owner, name, error, victims = sys.argv[1:]
def fail(*arguments, **options):
    raise {"exit": SystemExit(0), "error": ZeroDivisionError("planted")}[error]
if str(find_launcher().index) in victims:
    module = importlib.import_module(module)
    setattr(getattr(module, owner) if owner else module, name, fail)
sys.exit(cli.main(["run", "plate.toml"]))
"""


@pytest.mark.parametrize("words", [["--no-such-option"], ["--set", "physics.knd=1"]])
def test_bad_input_gets_one_message(plate, words):
    errors = commands.sepfeti("run", plate, *words, processes=3, status=2).stderr
    assert errors.count("sepfeti: error:") == 1
    assert "Traceback" not in errors
    assert os.listdir() == ["plate.toml"]


def test_a_serial_command_is_done_once(tmp_path):
    assert commands.sepfeti("example", "beam", processes=3, cwd=tmp_path).stdout.count("Wrote") == 1


@pytest.mark.parametrize(
    "fault",
    [
        ("sepfeti.launch.run.owner", "Subdomain", "factorise", "error", "12"),
        pytest.param(("sepfeti.launch.run.owner", "Subdomain", "outline", "exit", "2"), marks=pytest.mark.slow),
        pytest.param(("sepfeti.launch.run.driver", "", "run", "exit", "1"), marks=pytest.mark.slow),
        pytest.param(("sepfeti.problem.case.casefile", "", "read_case", "error", "0"), marks=pytest.mark.slow),
    ],
)
def test_a_failure_anywhere_ends_the_job_with_one_message(plate, fault):
    errors = commands.python(FAULTY, *fault, processes=3, status=1, timeout=60).stderr
    assert errors.count("sepfeti: ") == 1
    assert ("planted" if "error" in fault else "SystemExit") in errors
    assert not Path("plate.h5").exists()


def test_processes_that_each_think_they_are_alone_are_stopped(plate):
    foreign = {"OMPI_COMM_WORLD_SIZE": 3, "OMPI_COMM_WORLD_RANK": 0}
    errors = commands.sepfeti("run", plate, env=foreign, status=2).stderr
    assert "does not match the MPI library" in errors
    assert os.listdir() == ["plate.toml"]


def test_a_missing_library_is_explained(plate):
    script = "import sys; sys.modules['mpi4py'] = None; from sepfeti.launch.cli import main; sys.exit(main())"
    errors = commands.python(script, "run", plate, processes=2, status=2).stderr
    assert errors.count("pip install 'sepfeti[mpich]'") == 1


@pytest.mark.system
def test_open_mpi_s_launcher_is_refused_by_the_mpich_wheel(plate):
    errors = commands.run(["mpiexec.openmpi", "-n", 2, SEPFETI, "run", plate], status=2).stderr
    assert errors.count("does not match the MPI library") == 1
    assert os.listdir() == ["plate.toml"]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("processes", "target", "number"),
    [
        (3, "launcher", signal.SIGUSR1),
        slow(None, "launcher", signal.SIGINT),
        slow(2, 0, signal.SIGTERM),
        slow(3, 2, signal.SIGTERM),
        slow(2, "file", None),
    ],
)
def test_a_stopped_job_resumes_on_another_process_count(plate, uninterrupted, processes, target, number):
    with Job([*mpiexec(processes), SEPFETI, "run", plate, *ENDLESS, "--log", "log"]) as job:
        job.wait_for(has_swept(Path("log")))
        if target == "file":
            Path("plate.h5.stop").touch()
        else:
            os.kill(job.process.pid if target == "launcher" else job.pid_of(target), number)
        said = job.finish(75).stdout
    assert said.count("Stopped by") == 1
    assert "\x1b" not in said
    assert sorted(os.listdir()) == ["log", "plate.h5.checkpoint", "plate.toml"]
    if processes is None:
        commands.sepfeti("run", plate, "--resume", processes=5)
    else:
        assert main("run", plate, "--resume") == 0
    assert_same_statistics("plate.h5", uninterrupted)
