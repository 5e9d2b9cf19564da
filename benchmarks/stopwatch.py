"""Run a command on given cores, and measure its wall and CPU time and the peak memory of its largest process.

The command is started by a small process in between, because Linux counts a parent's memory towards its child's peak.
"""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[1]
# CHOLMOD asks OpenMP for four threads whatever OMP_NUM_THREADS says, and they would fight over the one core.
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


@dataclass(frozen=True)
class Timing:
    seconds: float
    cpu_seconds: float  # of all its processes
    memory: int  # bytes
    status: int | None  # None: stopped at the time limit
    output: str
    errors: str


class Failure(Exception):
    """A command that a study needs gave no result."""


def measure(command: list[str], cores: int = 1, limit: float = 3600.0) -> Timing:
    """Run a command for at most `limit` seconds."""
    words = [sys.executable, "-S", __file__, str(cores), str(limit), *command]
    environment = os.environ | ONE_THREAD | {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package is compiled too
    done = subprocess.run(words, cwd=REPOSITORY, env=environment, stdout=subprocess.PIPE, check=True)
    return Timing(**json.loads(done.stdout))


def output_of(command: list[str], cores: int = 1, limit: float = 3600.0, good: tuple[int, ...] = (0,)) -> Timing:
    """`measure` for a command that must end with one of the `good` statuses."""
    timing = measure(command, cores, limit)
    if timing.status not in good:
        end = f"was stopped after {limit:g} s" if timing.status is None else f"ended with status {timing.status}"
        raise Failure(f"{' '.join(command)} {end}\n{timing.errors}".rstrip())
    return timing


def fastest(action: Callable[[], object], patience: float = 1.0, least: int = 3) -> float:
    """The shortest CPU time of `least` calls, and of as many more as fit in `patience` seconds."""
    times: list[float] = []
    while len(times) < least or sum(times) < patience:
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def _between(cores: int, limit: float, command: list[str]) -> Timing:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])
    start, pipe = time.perf_counter(), subprocess.PIPE
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            output, errors = process.communicate(timeout=limit)
            status = process.returncode
        except subprocess.TimeoutExpired:
            process.kill()
            output, errors, status = "", "", None
    seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return Timing(seconds, usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss, status, output, errors)


if __name__ == "__main__":
    print(json.dumps(vars(_between(int(sys.argv[1]), float(sys.argv[2]), sys.argv[3:]))))
