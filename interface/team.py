"""How the coordinator calls the subdomains, wherever they live."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from sepfeti.interface.processes import Processes


def deal(sizes: Sequence[int] | np.ndarray, processes: int) -> list[int]:
    """The process that owns each subdomain.

    With more processes than subdomains the coordinator's process owns none. Otherwise the largest go out first, each
    to the process with least so far, and the coordinator's is served last.
    """
    if processes > len(sizes):
        return list(range(1, len(sizes) + 1))
    loads, owners = np.zeros(processes), [0] * len(sizes)
    for subdomain in np.argsort(-np.asarray(sizes), kind="stable"):
        owners[subdomain] = processes - 1 - int(np.argmin(loads[::-1]))
        loads[owners[subdomain]] += max(sizes[subdomain], 1)
    return owners


class Team:
    """One worker for each subdomain, spread over the processes.

    Process 0 runs `lead`, and from there calls the workers' methods; the others run `serve`. Answers come back in
    the order of the subdomains, so sums over them do not depend on the number of processes. An exception anywhere is
    raised on every process; `on_failure` sees it first, on the process where it happened, and may abort the job.
    """

    def __init__(
        self, processes: Processes, hire: Callable[[int], Any], on_failure: Callable[[BaseException], BaseException]
    ) -> None:
        self.processes = processes
        self.owners: list[int] = []
        self.cpu_seconds: dict[int, float] = defaultdict(float)
        self.slowest_seconds = 0.0  # summed over the calls: the CPU time of the slowest subdomain in each
        self.own_seconds = 0.0  # CPU time that process 0 spent inside calls
        self._hire, self._on_failure = hire, on_failure
        self._workers: dict[int, Any] = {}

    def __len__(self) -> int:
        return len(self.owners)

    def call(
        self, method: str, *shared: Any, each: Iterable[tuple] | None = None, among: Sequence[int] | None = None
    ) -> list[Any]:
        """Run `worker.method(*shared, *own)` on the subdomains `among` (default: all); `each` gives their `own`.

        `method` may be a dotted path. Neither side may change an array in place once it has been passed.
        """
        among = range(len(self)) if among is None else among
        if not among:
            return []
        tasks: list[list[tuple[int, tuple]]] = [[] for _ in range(self.processes.count)]
        for subdomain, own in zip(among, [()] * len(among) if each is None else each, strict=True):
            tasks[self.owners[subdomain]].append((subdomain, (*shared, *own)))
        start = time.process_time()
        replies = self.processes.gather(self._work(*self.processes.scatter([(method, task) for task in tasks])))
        self.own_seconds += time.process_time() - start
        for reply in replies:
            if isinstance(reply, BaseException):
                raise reply
        answers = {subdomain: answer for reply in replies for subdomain, answer, _ in reply}
        seconds = {subdomain: spent for reply in replies for subdomain, _, spent in reply}
        for subdomain, spent in seconds.items():
            self.cpu_seconds[subdomain] += spent
        self.slowest_seconds += max(seconds.values())
        return [answers[subdomain] for subdomain in among]

    def lead(self, job: Callable[[], Any]) -> Any:
        """Run the coordinator's `job`, then release the other processes with its result."""
        try:
            result = job()
        except BaseException as error:
            self.processes.scatter([(None, self._on_failure(error))] * self.processes.count)
            raise
        self.processes.scatter([(None, result)] * self.processes.count)
        return result

    def serve(self) -> Any:
        """Answer calls until the coordinator is done, and return its result."""
        while True:
            method, content = self.processes.scatter(None)
            if method is not None:
                self.processes.gather(self._work(method, content))
            elif isinstance(content, BaseException):
                raise content
            else:
                return content

    def _work(self, method: str, tasks: list[tuple[int, tuple]]) -> list[tuple[int, Any, float]] | BaseException:
        replies, find = [], attrgetter(method)
        try:
            for subdomain, arguments in tasks:
                start = time.process_time()
                if subdomain not in self._workers:
                    self._workers[subdomain] = self._hire(subdomain)
                answer = find(self._workers[subdomain])(*arguments)
                replies.append((subdomain, answer, time.process_time() - start))
        except BaseException as error:
            if self.processes.count == 1:
                raise
            return self._on_failure(error)
        return replies
