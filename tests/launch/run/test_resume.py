"""Checkpoints and --resume, in one process."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import pytest
from support import commands, ladders
from support.runs import TOLERANCE, assert_same_statistics, events, main

import sepfeti
from sepfeti.interface.processes import Processes
from sepfeti.launch.run import driver

CHECKPOINT = Path("plate.h5.checkpoint")


@pytest.fixture
def stopped(plate):
    assert main("run", plate, "--time-limit", 0) == 75
    assert sorted(os.listdir()) == [CHECKPOINT.name, plate.name]
    return plate


def contents(folder="."):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.slow
def test_runs_of_one_step_each_still_finish(plate, uninterrupted):
    statuses = []
    while 0 not in statuses:
        statuses.append(main("run", plate, "--resume", "--time-limit", 0))
        assert len(statuses) < 200
    assert set(statuses[:-1]) == {75}
    assert not CHECKPOINT.exists()
    assert_same_statistics("plate.h5", uninterrupted)


def test_a_finished_result_is_continued_only_if_the_tolerance_is_tighter(plate, uninterrupted):
    assert main("run", plate, "--set", f"solver.tolerance={10 * TOLERANCE}") == 0
    coarse = sepfeti.load("plate.h5")
    assert main("run", plate, "--resume") == 0
    assert_same_statistics("plate.h5", uninterrupted)
    energies = [row["energy"] for row in sepfeti.load("plate.h5").history]
    assert energies[: len(coarse.history)] == [row["energy"] for row in coarse.history]
    assert main("run", plate, "--resume", "--log", "log") == 0
    assert "sweep" not in {event["event"] for event in events(Path("log"))}


@pytest.mark.parametrize("from_result", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_tight_tolerance_is_met_however_often_the_run_is_stopped(tmp_path, from_result):
    """A run that forgot its aim would leave its bases too coarse, and raise the rank in vain."""
    field = ladders.lognormal(0.3) | {"covariance": "gaussian", "length": 1, "terms": 2}
    table = ladders.bar([field, field], 4, method="separated", tolerance=1e-6, max_rank=150)
    table["region"] = [region | {"source": 1} for region in table["region"]]
    done = ladders.run(table | {"solver": {"tolerance": 1e-3}}, tmp_path) if from_result else None
    while done is None or done.solution.case.solver.tolerance > 1e-6 or done.solution.status == "checkpoint":
        done = ladders.run(table, tmp_path, ladders.after("rank"), done and done.path)
    assert done.solution.converged
    assert len(done.solution.history) > 1
    assert ladders.error(done.solution, ladders.by_quadrature(table, 6)) < 1e-6


def test_a_stopped_run_leaves_the_earlier_result(plate):
    assert main("run", plate, "--set", "solver.rank=1") == 0
    before = Path("plate.h5").read_bytes()
    assert main("run", plate, "--time-limit", 0) == 75
    assert Path("plate.h5").read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("region.1.coefficient.mean=1.5", "region.1.coefficient.mean was 1 and is now 1.5"),
        ("mesh.cells_per_unit=5", "mesh.cells_per_unit was 4 and is now 5"),
        ("boundary.1.where=y == 0", "boundary.1.where was x == 0 and is now y == 0"),
        ("region.1.parts=2", "region.1.parts was not given and is now 2"),
    ],
)
def test_a_changed_problem_is_refused_with_the_change(stopped, capsys, change, message):
    before = contents()
    assert main("run", stopped, "--resume", "--set", change) == 2
    assert message in capsys.readouterr().err
    assert contents() == before


def test_what_does_not_change_the_problem_is_accepted(stopped, uninterrupted):
    Path("elsewhere").mkdir()
    moved = shutil.move(stopped, "elsewhere/renamed.toml")
    same = ["region.1.coefficient.mean=1.0", "quantity.1.point=[1, 1]", "solver.preconditioner=lumped"]
    assert main("run", moved, "-o", "plate.h5", "--resume", *(f"--set={change}" for change in same)) == 0
    assert_same_statistics("plate.h5", uninterrupted)


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] += 1


@pytest.mark.parametrize(("damage", "message"), [(truncate, "truncated"), (make_newer, "upgrade sepfeti")])
def test_an_unreadable_checkpoint_is_refused_and_kept(stopped, capsys, damage, message):
    damage(CHECKPOINT)
    before = contents()
    assert main("run", stopped, "--resume") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert CHECKPOINT.name in line
    assert message in line
    assert contents() == before


@pytest.mark.system
@pytest.mark.parametrize("processes", [None, pytest.param(3, marks=pytest.mark.mpi)])
def test_a_full_disk_gives_a_message_and_destroys_nothing(plate, uninterrupted, processes):
    disk = plate.parent / "disk"
    disk.mkdir()
    commands.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk])
    try:
        run = ("run", plate, "-o", disk / "out.h5")
        assert main(*run, "--set", "solver.rank=1") == 0
        assert main(*run, "--time-limit", 0) == 75
        before = contents(disk)

        def fill(spare):
            (disk / "filler").write_bytes(b"")
            (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - spare))

        fill(spare=0)
        assert "No space left" in commands.sepfeti(*run, "--resume", processes=processes, status=2).stderr
        fill(spare=16384)
        for options in (["--time-limit", 0], ["--checkpoint-every", 0]):
            done = commands.sepfeti(*run, "--resume", *options, processes=processes, status=1)
            assert done.stderr.count("the disk is full") == 1
            assert "Traceback" not in done.stderr
        assert "going on without this checkpoint" in done.stdout
        (disk / "filler").unlink()
        assert contents(disk) == before
        assert main(*run, "--resume") == 0
        assert_same_statistics(disk / "out.h5", uninterrupted)
    finally:
        commands.run(["umount", "--lazy", disk])


@pytest.mark.parametrize("name", ["format-1.checkpoint.h5", "format-1.h5"])
def test_files_of_format_1_can_be_resumed(name, tmp_path):
    data = commands.REPOSITORY / "tests" / "data"
    finished = sepfeti.load(data / "format-1.h5")
    tighter = replace(finished.case, solver=replace(finished.case.solver, tolerance=5e-6))
    record = driver.run(tighter, Processes(), resume=data / name, output=tmp_path / "resumed.h5")
    assert record.converged
    assert record.history[0] == pytest.approx(sepfeti.load(data / name).history[0], nan_ok=True)
    assert sepfeti.load(tmp_path / "resumed.h5").std() == pytest.approx(finished.std(), rel=1e-4, abs=1e-9)


def test_a_file_of_format_1_resumes_unless_a_group_that_it_uses_has_changed(tmp_path):
    data = commands.REPOSITORY / "tests" / "data"
    deck, table = (data / "format-1.groups.inp").read_text(), sepfeti.load(data / "format-1.groups.h5").case.table

    def resumed(text):
        (tmp_path / "format-1.groups.inp").write_text(text)
        case = sepfeti.make_case(table | {"solver": {"tolerance": 1e-5}}, tmp_path)
        driver.run(case, Processes(), resume=data / "format-1.groups.h5", output=tmp_path / "resumed.h5")
        return sepfeti.load(tmp_path / "resumed.h5")

    assert resumed(deck.replace("SPARE", "OTHER")).quantity(node=3).mean == pytest.approx(2 * 1.09, rel=1e-5)
    with pytest.raises(sepfeti.InputError, match="the grouping of the mesh differs"):
        resumed(deck.replace("2, S2", "2, S3"))
