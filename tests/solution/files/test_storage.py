"""The result file: what goes in comes out, and what goes wrong destroys nothing."""

import os
import signal
import time
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
from support.commands import REPOSITORY, python, run
from support.solutions import bar, plate

import sepfeti
from sepfeti.solution.files import hdf5, storage
from sepfeti.solution.solution import glance


@pytest.fixture
def saved(tmp_path):
    plate().save(tmp_path / "plätte 1.h5")
    return tmp_path / "plätte 1.h5"


def test_a_loaded_solution_equals_the_saved_one_and_outlives_its_file(saved):
    loaded, original = sepfeti.load(saved), plate()
    saved.write_bytes(b"")
    saved.unlink()
    xi = original.sample_inputs(3)
    for read in (
        lambda s: s.points,
        lambda s: s.cells["triangle"],
        lambda s: s.std(),
        lambda s: s.evaluate(xi),
        lambda s: s.coefficient(xi),
        lambda s: s.interface_forces("end").mean,
        lambda s: s.quantity(point=[0.4, 0.9], field="stress").evaluate(xi),
    ):
        assert read(loaded) == pytest.approx(read(original), rel=1e-11, abs=1e-13)
    for name in ("status", "converged", "energy", "error_estimate", "history", "profile", "input_names"):
        np.testing.assert_equal(getattr(loaded, name), getattr(original, name))


def test_restart_arrays_of_any_kind_come_back(tmp_path):
    restart = {
        "a/b ü": np.arange(6).reshape(2, 3).T,
        "empty": np.zeros((0, 4)),
        "scalar": np.array(np.inf),
        "mask": np.array([True, False]),
        "words": np.array(["ä", "bc"]),
    }
    solution = bar()
    stopped = replace(solution.run, status="checkpoint", converged=False, error_estimate=np.inf, restart=restart)
    parts = (replace(part, restart=restart) for part in solution.subdomains)
    storage.write(tmp_path / "c", stopped, solution.regions, parts)
    found, _ = storage.read_run(tmp_path / "c")
    assert (found.status, found.converged, found.error_estimate) == ("checkpoint", False, np.inf)
    np.testing.assert_equal(found.restart, restart)
    np.testing.assert_equal(storage.read_subdomain(tmp_path / "c", 2).restart, restart)


def test_large_arrays_in_any_order_of_axes_and_bytes_are_written_without_a_copy(tmp_path):
    solution, numbers = bar(), np.random.default_rng(0).random((2**16, 16))
    restart = {
        "columns": numbers.T,
        "some": numbers[::3, 1:],
        "swapped": numbers.astype(">f4"),
        "one": numbers[None, 0],
    }
    parts = [replace(part, restart=restart) for part in solution.subdomains[:1]]
    tracemalloc.start()
    try:
        storage.write(tmp_path / "out.h5", solution.run, solution.regions, parts)
        assert tracemalloc.get_traced_memory()[1] < numbers.nbytes / 4
    finally:
        tracemalloc.stop()
    found = storage.read_subdomain(tmp_path / "out.h5", 0).restart
    assert list(found) == list(restart) and all(np.array_equal(found[name], restart[name]) for name in restart)


def test_the_manuals_reader_finds_the_mean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plate().save("beam.h5")
    names = {}
    exec((REPOSITORY / "docs" / "file-format.md").read_text("utf-8").split("```python")[1].split("```")[0], names)
    assert names["mean"] == pytest.approx(plate().mean()[plate().subdomains[0].piece.nodes], abs=1e-12)


def test_a_glance_maps_large_arrays_and_gives_the_same_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "LARGE_BYTES", 512)
    plate().save(tmp_path / "out.h5")
    mapped = glance(tmp_path / "out.h5")
    assert not mapped.subdomains[-1].basis.flags.writeable
    assert mapped.quantity("tip").std == pytest.approx(plate().quantity("tip").std)


def test_loading_needs_no_mpi(saved):
    script = "import sys, sepfeti; sys.modules['mpi4py'] = None; print(sepfeti.load(sys.argv[1]).quantity('tip').mean)"
    assert float(python(script, saved).stdout) == pytest.approx(plate().quantity("tip").mean)


def test_files_that_are_not_results_are_named_as_such(tmp_path):
    (tmp_path / "case.toml").write_text("[mesh]\n")
    (tmp_path / "empty.h5").touch()
    h5py.File(tmp_path / "foreign.h5", "w").close()
    messages = {
        "case.toml": "not an HDF5 file",
        "empty.h5": "is empty",
        "foreign.h5": "not a sepfeti result",
        "missing.h5": "No such file",
        ".": "not an ordinary file",
    }
    for name, message in messages.items():
        with pytest.raises(sepfeti.InputError, match=message):
            sepfeti.load(tmp_path / name)


def test_a_newer_version_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(sepfeti.InputError, match=r"format version 4.*upgrade"):
        sepfeti.load(saved)


def test_a_truncated_file_is_refused_wherever_it_was_cut(saved):
    whole = saved.read_bytes()
    for length in (3, 20, 100, len(whole) // 2, len(whole) - 1):
        saved.write_bytes(whole[:length])
        with pytest.raises(sepfeti.InputError, match="truncated"):
            storage.read_run(saved)


def test_a_damaged_byte_is_refused_or_harmless(saved, capfd):
    whole, refused = saved.read_bytes(), 0
    for place in np.random.default_rng(0).integers(len(whole), size=40):
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            assert sepfeti.load(saved).std() == pytest.approx(plate().std(), rel=1e-11)
        except sepfeti.InputError as error:
            assert "damaged" in str(error)
            refused += 1
    assert refused > 15
    assert capfd.readouterr().err == ""


REWRITE = """
import resource, sys, sepfeti
solution = sepfeti.load(sys.argv[1])
for limit in map(int, sys.argv[3:]):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    try:
        solution.save(sys.argv[2])
    except OSError as error:
        print(error)
"""


def test_a_write_that_runs_out_of_room_at_any_point_keeps_the_old_file(saved):
    before = saved.read_bytes()
    limits = np.linspace(0, len(before) - 100, 12).astype(int)
    done = python(REWRITE, saved, saved, *limits)
    message = f"cannot write {saved}: it would exceed the limit on the size of a file; the existing file is unchanged"
    assert (done.stdout.splitlines(), done.stderr) == ([message] * 12, "")
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.system
def test_a_full_disk(saved, tmp_path):
    (small := tmp_path / "small").mkdir()
    run(["mount", "-t", "tmpfs", "-o", f"size={saved.stat().st_size * 3 // 2}", "tmpfs", small])
    try:
        done = python(REWRITE, saved, small / "out.h5", 10**9, 10**9)
        message = f"cannot write {small / 'out.h5'}: the disk is full; the existing file is unchanged\n"
        assert (done.stdout, done.stderr) == (message, "")
        assert os.listdir(small) == ["out.h5"] and sepfeti.load(small / "out.h5").rank == plate().rank
    finally:
        run(["umount", small])


KILLED = """
import os, sys, sepfeti
from sepfeti.solution.files import storage
from sepfeti.solution.files.parcels import AtHand
solution = sepfeti.load(sys.argv[1])
held = (AtHand(map(storage.tree_of, records)) for records in (solution.regions, solution.subdomains))
storage.write_in_pieces(sys.argv[1], lambda: os.kill(os.getpid(), 9), *held)
"""


def test_a_killed_writer_keeps_the_old_file_and_the_next_one_clears_up(saved):
    before = saved.read_bytes()
    python(KILLED, saved, status=-signal.SIGKILL)
    assert saved.read_bytes() == before
    (left,) = saved.parent.glob(".*.tmp")
    host = left.name.split(".")[-4]
    alive, recent, old = (
        saved.with_name(f".{saved.name}.{writer}.abcdef.tmp") for writer in (f"{host}.{os.getpid()}", "x.1", "y.1")
    )
    for path in (alive, recent, old):
        path.touch()
    os.utime(old, (time.time() - 3600,) * 2)
    bar().save(saved)
    assert set(saved.parent.iterdir()) == {saved, alive, recent}


def test_saving_follows_a_link_and_refuses_what_is_not_a_file(saved, tmp_path):
    (link := tmp_path / "link.h5").symlink_to(saved)
    bar().save(link)
    assert link.is_symlink() and sepfeti.load(saved).region_names == ("a", "b", "c")
    os.mkfifo(tmp_path / "pipe")
    for name, message in (("pipe", "not an ordinary file"), ("no/out.h5", "folder does not exist")):
        with pytest.raises(OSError, match=message):
            bar().save(tmp_path / name)
