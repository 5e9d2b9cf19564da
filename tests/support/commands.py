"""Run the installed command and a real mpiexec, never for longer than a time-out."""

import os
import shutil
import signal
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

BIN = Path(sys.executable).parent
SEARCH_PATH = f"{BIN}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
SEPFETI = shutil.which("sepfeti", path=SEARCH_PATH)
MPIEXEC = shutil.which("mpiexec", path=SEARCH_PATH)
REPOSITORY = Path(__file__).resolve().parents[2]

# Open MPI refuses root, and more processes than cores, unless told otherwise. MPICH ignores these.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def environment(changes=None):
    """This environment, with the programs beside the interpreter first. A value of None removes a variable."""
    merged = {**os.environ, **OPEN_MPI, "PATH": SEARCH_PATH, **(changes or {})}
    return {name: str(value) for name, value in merged.items() if value is not None}


def mpiexec(processes):
    """The words that go before a command; none if `processes` is None."""
    if processes is None:
        return []
    assert MPIEXEC, "there is no mpiexec; install sepfeti[mpich]"
    return [MPIEXEC, "-n", str(processes)]


class Job:
    """A running command. A mark in its environment finds every process that it started, and no other."""

    def __init__(self, words, cwd=None, env=None):
        self._mark = uuid.uuid4().hex
        self.process = subprocess.Popen(
            [str(word) for word in words],
            cwd=cwd,
            env=environment({"SEPFETI_TEST_JOB": self._mark, **(env or {})}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.process.kill()
        for pid in self.members():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.process.__exit__(None, None, None)

    def members(self):
        """The environment of each living process of this job, by process id."""
        found = {}
        for path in Path("/proc").glob("[0-9]*/environ"):
            with suppress(OSError):
                text = path.read_bytes().decode(errors="replace")
                if f"SEPFETI_TEST_JOB={self._mark}" in text:
                    found[int(path.parent.name)] = dict(entry.partition("=")[::2] for entry in text.split("\0"))
        return found

    def pid_of(self, index):
        """The process id of an MPI process, or None if it is not running."""
        for pid, variables in self.members().items():
            if variables.get("OMPI_COMM_WORLD_RANK", variables.get("PMI_RANK")) == str(index):
                return pid
        return None

    def wait_for(self, condition, timeout=60, pause=0.005):
        """Wait until the condition holds, which it must while the job runs."""
        deadline = time.monotonic() + timeout
        while not condition():
            assert self.process.poll() is None, f"the job ended first: {self.finish(status=None)}"
            assert time.monotonic() < deadline, "the job did not get there in time"
            time.sleep(pause)

    def finish(self, status=0, timeout=120):
        """Wait for the end and check the exit status (unless it is None); give the CompletedProcess."""
        out, errors = self.process.communicate(timeout=timeout)
        done = subprocess.CompletedProcess(self.process.args, self.process.returncode, out, errors)
        assert status in (None, done.returncode), f"exit status {done.returncode}, not {status}\n{out}\n{errors}"
        return done


def run(words, *, processes=None, cwd=None, env=None, status=0, timeout=120):
    """Run any program to its end, under mpiexec if `processes` is given, and check its exit status."""
    with Job([*mpiexec(processes), *words], cwd, env) as job:
        return job.finish(status, timeout)


def sepfeti(*arguments, **options):
    """Run the command: `sepfeti("run", case, "-o", out, processes=3, status=0).stdout`. Options are those of `run`."""
    return run([SEPFETI, *arguments], **options)


def python(script, *arguments, **options):
    """Run a script, given as a Path or as source text. Options are those of `run`."""
    return run([sys.executable, *([script] if isinstance(script, Path) else ["-c", script]), *arguments], **options)
