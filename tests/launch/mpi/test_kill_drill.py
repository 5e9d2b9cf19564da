"""SIGKILL to a worker or the coordinator at seeded random moments. SEPFETI_KILLS=50 makes it the full drill."""

import os
import random
import signal
import time
from collections import Counter
from contextlib import suppress

import pytest
from support import commands
from support.commands import SEPFETI, Job, mpiexec
from support.runs import assert_same_statistics, events, main, write_plate

pytestmark = [pytest.mark.mpi, pytest.mark.slow]

KILLS = int(os.environ.get("SEPFETI_KILLS", "4"))
MOMENTS = ("checkpoint write", "iteration", "result write", "start-up", "checkpoint write", "iteration")
ALLOWED_SECONDS = 10


def is_writing(folder, name):
    return any(
        entry.endswith(".tmp") and (".checkpoint." in entry) == (name == "checkpoint") for entry in os.listdir(folder)
    )


def kill_one(case, moment, generator):
    """Seconds from the kill until no process is left; None if the job finished before it could be hit."""
    folder, victim, steps, delay = case.parent, generator.randrange(3), generator.randrange(1, 20), generator.random()
    with Job([*mpiexec(3), SEPFETI, "run", case, "--checkpoint-every", 0, "--log", "log"], cwd=folder) as job:

        def wait_for(condition):
            job.wait_for(lambda: condition() or job.process.poll() is not None, pause=0.001)

        job.wait_for(lambda: job.pid_of(victim))
        pid = job.pid_of(victim)
        if moment != "start-up":
            wait_for(lambda: len(events(folder / "log")) >= steps)
        if moment.endswith("write"):
            wait_for(lambda: is_writing(folder, moment.split()[0]))
        else:
            time.sleep(delay * (1.0 if moment == "start-up" else 0.05))
        if pid in job.members():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        killed = time.monotonic()
        status = job.finish(status=None, timeout=ALLOWED_SECONDS).returncode
        while job.members():
            assert time.monotonic() - killed < ALLOWED_SECONDS, "a process is left"
            time.sleep(0.01)
    return time.monotonic() - killed if status else None


def test_a_killed_job_ends_and_its_resume_is_right(tmp_path, uninterrupted):
    generator, hits, slowest = random.Random(0), Counter(), 0.0
    for attempt in range(3 * KILLS):
        case, moment = write_plate(tmp_path / str(attempt)), MOMENTS[hits.total() % len(MOMENTS)]
        seconds = kill_one(case, moment, generator)
        if seconds is None:
            continue
        hits[moment] += 1
        slowest = max(slowest, seconds)
        result = case.with_suffix(".h5")
        if any(event["event"] == "checkpoint" for event in events(case.parent / "log")):
            assert result.exists() or result.with_suffix(".h5.checkpoint").exists()
        # A writer that nobody has reaped yet still looks alive, so its half-written file may stay.
        unreaped = {
            path.name for path in case.parent.glob(".*.tmp") if os.path.exists(f"/proc/{path.suffixes[-3][1:]}")
        }
        resume = ("run", case, "-o", result, "--resume", "--quiet")
        if hits.total() % 4:
            assert main(*resume) == 0
        else:
            commands.sepfeti(*resume, processes=2)
        assert_same_statistics(result, uninterrupted)
        assert sorted(set(os.listdir(case.parent)) - {"log"} - unreaped) == ["plate.h5", "plate.toml"]
        if hits.total() == KILLS:
            break
    print(f"kills: {dict(hits)}; the slowest job ended {slowest:.2f} s after its kill")
    assert hits.total() == KILLS
