"""The sampled method under a real mpiexec, on bodies of a few subdomains."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from support import commands
from support.commands import SEPFETI, Job, mpiexec
from support.ladders import AS_WHOLE_FIELD, LADDERS, corner, difference, error, on_ladder
from support.runs import events, main

import sepfeti
from sepfeti.coordinator import tuning

pytestmark = pytest.mark.mpi

# Every process keeps what `solve` gave it, and the number of draws that it summed by itself.
SOLVE = """
import json, sys, numpy, sepfeti
from mpi4py import MPI
from sepfeti.coordinator import tuning
from sepfeti.coordinator.sampled.reduced import BasesRung
from sepfeti.subdomain.undivided.replica import LevelRung
vars(tuning).update(json.loads(sys.argv[2]))
drawn = []
for rung in (BasesRung, LevelRung):
    rung.add = lambda self, spans, add=rung.add: (drawn.extend(span.size for span in spans), add(self, spans))[1]
for name, table in json.loads(sys.argv[1]).items():
    drawn.clear()
    found = sepfeti.solve(sepfeti.make_case(table), MPI.COMM_WORLD)
    kept = {"mean": found.mean(), "std": found.std(), "drawn": sum(drawn), "notes": found.notes}
    numpy.savez(f"{name}-{MPI.COMM_WORLD.rank}", **kept)
"""
SMALL_BATCHES = {"DEALT_SECONDS": 0, "REDUCED_BATCH": 32}  # so that even a short run has some for every process
PAIR = {
    ladder: on_ladder(ladder, corner((0.3, 0.4)), tolerance=0.1 if ladder == "feti" else 1e-2) for ladder in LADDERS
}
WIDE = {ladder: on_ladder(ladder, corner((0.9, 0.4, 0.2)), tolerance=0.1) for ladder in LADDERS}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(("processes", "tables"), [slow(2, WIDE), (4, PAIR)], ids=["shared", "spare"])
def test_any_number_of_processes_gives_the_same_statistics_and_shares_the_draws(
    processes, tables, tmp_path, monkeypatch
):
    commands.python(SOLVE, json.dumps(tables), json.dumps(SMALL_BATCHES), processes=processes, cwd=tmp_path)
    for name, value in SMALL_BATCHES.items():
        monkeypatch.setattr(tuning, name, value)
    for name, table in tables.items():
        alone = sepfeti.solve(sepfeti.make_case(table))
        found = [dict(np.load(tmp_path / f"{name}-{index}.npz")) for index in range(processes)]
        assert alone.converged
        assert max(error(alone, (own["mean"], own["std"])) for own in found) < 1e-7
        if name == "undivided" or (name == "bases" and processes == 4):
            assert all(own["drawn"] for own in found)
        assert ("the other 1 will idle" in str(found[0]["notes"])) == (name == "feti" and processes == 4)


def settings(ladder, tolerance):
    """For the plate, with its four subdomains."""
    keys = {"solver.method": "sampled", "solver.undivided": ladder == "undivided", "solver.tolerance": tolerance}
    if ladder == "feti":
        whole = ", ".join(f"{key} = {json.dumps(value)}" for key, value in AS_WHOLE_FIELD.items())
        keys["region.1.coefficient"] = f'{{kind = "lognormal", log_mean = 0, log_std = 0.2, {whole}}}'
    return [f"--set={key}={str(value).lower()}" for key, value in keys.items()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ladder", "tolerance", "before", "stop", "after"),
    [
        ("bases", 3e-4, 2, "signal", 6),
        ("undivided", 3e-4, 2, "file", 3),
        ("feti", 3e-2, 2, "time", None),
    ],
)
def test_a_stopped_job_ends_as_an_unbroken_one_on_another_process_count(plate, ladder, tolerance, before, stop, after):
    words = ["run", plate, *settings(ladder, tolerance)]
    assert main(*words, "-o", "unbroken.h5") == 0
    while stop == "time" and not any(event["event"] == "samples" for event in events(Path("log"))):
        commands.sepfeti(*words, "--resume", "--time-limit", 0, "--log", "log", processes=before, status=75)
    if stop != "time":
        with Job([*mpiexec(before), SEPFETI, *words, "--log", "log"]) as job:
            job.wait_for(lambda: any(event["event"] == "method" for event in events(Path("log"))))
            if stop == "file":
                Path("plate.h5.stop").touch()
            else:
                os.kill(job.pid_of(0), signal.SIGTERM)
            assert job.finish(75).stdout.count("Stopped by") == 1
    assert sepfeti.load("plate.h5.checkpoint").method == "sampled"
    assert "as in the checkpoint" in commands.sepfeti(*words, "--resume", processes=after).stdout
    assert difference(sepfeti.load("plate.h5"), sepfeti.load("unbroken.h5")) < 1e-3 * tolerance
