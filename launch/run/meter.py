"""Where a run's time, memory and messages went."""

import sys
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

from sepfeti.interface.processes import Processes
from sepfeti.interface.team import Team


def peak_memory() -> int:
    """In bytes. On Linux, getrusage gives the peak of the program that started this one if that was higher.

    It is 0 on Windows, which has neither way to tell.
    """
    with suppress(OSError), open("/proc/self/status", "rb") as status:
        for line in status:
            if line.startswith(b"VmHWM:"):
                return 1024 * int(line.split()[1])
    try:
        import resource
    except ImportError:
        return 0
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def usage(processes: Processes) -> dict[str, float]:
    """What this process has used since it started."""
    return {
        "cpu_seconds": time.process_time(),
        "peak_memory": peak_memory(),
        "bytes_sent": processes.bytes_sent,
        "bytes_received": processes.bytes_received,
    }


class Meter:
    """The clocks of process 0."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self._start = self._lap = time.perf_counter()
        self._start_cpu = time.process_time()
        self._phases: dict[str, float] = defaultdict(float)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def bytes(self) -> int:
        return self._team.processes.bytes_sent + self._team.processes.bytes_received

    def lap(self, phase: str) -> None:
        """Charge the time since the last lap to `phase`."""
        now = time.perf_counter()
        self._phases[phase] += now - self._lap
        self._lap = now

    def profile(self, usages: list[dict[str, float]]) -> dict[str, Any]:
        """`usages` holds that of each process."""
        team = self._team
        subdomains, slowest = team.clocks()
        coordinator = time.process_time() - self._start_cpu - team.own_seconds
        return {
            "phases": dict(self._phases),
            "processes": usages,
            "subdomain_cpu": subdomains,
            "coordinator_cpu": coordinator,
            "critical_path": coordinator + slowest,
            "subdomains": len(team),
            "run_cpu": time.process_time() - self._start_cpu,
        }
