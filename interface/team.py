"""How the coordinator's calls reach the subdomains, wherever they live. `remote.py` gives them their types."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sepfeti.interface.processes import Processes
from sepfeti.interface.steps import ROOT, Call, Carriage, Crew, Mail, Own, Release, Step, Tables

Result = TypeVar("Result")

SMALL = 12  # times the largest subdomain: a share that is even enough without picking
MOST_STAGES = 2000  # whose times a process keeps before it reports them


class Orders(NamedTuple):
    """`steps` for all processes. With `tables`, each is then sent its own entries."""

    steps: list[Step]
    tables: bool = False
    report: bool = False  # whether the reply is to hold the process's clocks
    owners: list[int] | None = None  # when they are news


class Dismissal(NamedTuple):
    outcome: Any


class Reply(NamedTuple):
    answers: dict[int, Any]
    stages: list[float]  # the CPU time of the process's slowest subdomain in each
    seconds: dict[int, float]  # and that of each subdomain


def deal(sizes: Sequence[int] | np.ndarray, processes: int) -> list[int]:
    """The process that owns each subdomain.

    With more processes than subdomains the coordinator's process owns none. If all are small beside a process's share,
    each takes a run of them, since neighbours then exchange less mail between processes. Otherwise the largest go out
    first, each to the process with least so far, and the coordinator's is served last.
    """
    if processes > len(sizes):
        return list(range(1, len(sizes) + 1))
    ends = np.cumsum(np.maximum(sizes, 1))
    if SMALL * np.max(sizes, initial=1) * processes <= ends[-1]:
        return ((ends - np.maximum(sizes, 1) / 2) * processes // ends[-1]).astype(int).tolist()
    loads, owners = np.zeros(processes), [0] * len(sizes)
    for subdomain in np.argsort(-np.asarray(sizes), kind="stable"):
        owners[subdomain] = processes - 1 - int(np.argmin(loads[::-1]))
        loads[owners[subdomain]] += max(sizes[subdomain], 1)
    return owners


class Team:
    """The subdomains' objects, spread over the processes.

    Process 0 runs `coordinate`, and from there queues steps; the others run `serve`. When an answer is needed, the
    queued steps travel together as one broadcast. Between its *stages*, mail goes straight from process to process.
    An exception anywhere is raised on every process; `on_failure` sees it first, on the process where it happened, and
    may abort the job.
    """

    def __init__(
        self, processes: Processes, hire: Callable[[int], Any], on_failure: Callable[[BaseException], BaseException]
    ) -> None:
        self.processes = processes
        self.own_seconds = 0.0  # CPU time that process 0 spent inside exchanges
        self._on_failure, self._crew = on_failure, Crew(hire)
        self._queued: list[Step] = []
        self._tables: Tables = []
        self._unused: list[Release] = []
        self._last_number = ROOT
        self._stages: list[float] = []  # not yet reported
        self._slowest = 0.0
        self._seconds: dict[int, float] = {}
        self.owners = []

    def __len__(self) -> int:
        return len(self._owners)

    @property
    def owners(self) -> list[int]:
        """The process of each subdomain."""
        return self._owners

    @owners.setter
    def owners(self, owners: list[int]) -> None:
        self._owners, self._told, index = owners, False, self.processes.index
        self._crew.members = {~index, *(s for s, owner in enumerate(owners) if owner == index)}

    @property
    def posts(self) -> list[int]:
        """Numbers that stand for the processes themselves, wherever a subdomain's number may stand."""
        return [~process for process in range(self.processes.count)]

    def clocks(self) -> tuple[list[float], float]:
        """The CPU time of each subdomain so far, and the sum over the stages of that of the slowest."""
        self.exchange(report=True)
        return [self._seconds.get(s, 0.0) for s in range(len(self))], self._slowest

    def new_number(self) -> int:
        self._last_number += 1
        return self._last_number

    def table(self, entries: dict[int, Any]) -> Own:
        """An argument of a call that is about to be queued, with an entry for each subdomain."""
        self._tables.append(entries)
        return Own(len(self._tables) - 1)

    def release(self, number: int, subdomains: Sequence[int]) -> None:
        """Let an object go, after the calls that are queued so far. The garbage collector may call this at any time."""
        self._unused.append(Release(subdomains, number))

    def queue(self, step: Call | Carriage) -> None:
        while self._unused:
            self._queued.append(self._unused.pop())
        self._queued.append(step)

    def exchange(self, report: bool = False) -> dict[int, Any]:
        """Run what is queued. Returns by subdomain the result of its last call, unless that was kept or is None."""
        start, processes = time.process_time(), self.processes
        steps, tables, self._queued, self._tables = self._queued, self._tables, [], []
        try:
            if not report and (process := self._only_process(steps)) is not None:
                alone = Orders(steps, report=True, owners=None if self._told else self._owners), tables
                return self._read([processes.ask(process, alone) if process else self._answer(alone)])
            report |= len(self._stages) >= MOST_STAGES
            order = Orders(steps, bool(tables), report, None if self._told else self._owners)
            processes.broadcast(order)
            self._told = True
            if tables and processes.count > 1:
                tables = processes.scatter(self._dealt(tables))
            return self._read(processes.gather(self._work(order, tables, self._stages)))
        finally:
            self.own_seconds += time.process_time() - start

    def coordinate(self, job: Callable[[], Result]) -> Result:
        """Run the coordinator's `job`, then release the other processes with its result."""
        try:
            result = job()
        except BaseException as error:
            self.processes.broadcast(Dismissal(self._on_failure(error)))
            raise
        self.processes.broadcast(Dismissal(result))
        return result

    def serve(self) -> Any:
        """Carry out orders until the coordinator is done, and return its result."""
        while isinstance(order := self.processes.broadcast(None, self._answer), Orders):
            tables = self.processes.scatter(None) if order.tables else []
            self.processes.gather(self._work(order, tables, self._stages))
            del order, tables
        if isinstance(order.outcome, BaseException):
            raise order.outcome
        return order.outcome

    def _owner(self, subdomain: int) -> int:
        return self._owners[subdomain] if subdomain >= 0 else ~subdomain

    def _only_process(self, steps: list[Step]) -> int | None:
        """If the steps concern one process alone, the others need not be woken."""
        if any(len(step.subdomains) > 1 or type(step) is Carriage for step in steps):
            return None
        processes = {self._owner(subdomain) for step in steps for subdomain in step.subdomains}
        return max(processes, default=0) if len(processes) < 2 else None

    def _dealt(self, tables: Tables) -> list[Tables]:
        """Each process's entries."""
        dealt: list[Tables] = [[{} for _ in tables] for _ in range(self.processes.count)]
        for number, table in enumerate(tables):
            for subdomain, entry in table.items():
                dealt[self._owner(subdomain)][number][subdomain] = entry
        return dealt

    def _read(self, replies: list[Reply | BaseException | None]) -> dict[int, Any]:
        answers, stages = {}, []
        for reply in replies:
            if isinstance(reply, BaseException):
                raise reply
            if reply is not None:
                answers.update(reply.answers)
                self._seconds.update(reply.seconds)
                stages += [reply.stages] if reply.stages else []
        if stages:
            self._slowest += sum(map(max, zip(*stages)))
        return answers

    def _answer(self, alone: tuple[Orders, Tables]) -> Reply | BaseException | None:
        return self._work(*alone, [])

    def _work(self, order: Orders, tables: Tables, stages: list[float]) -> Reply | BaseException | None:
        """Carry out an order, and add its `stages`' times. After a failure, only keep in step with the others."""
        if order.owners is not None and self.processes.index:
            self.owners = order.owners
        answers: dict[int, Any] = {}
        failure, going, stage = None, True, []
        for step in (*order.steps, None):
            if not (step is None or isinstance(step, Carriage)):
                stage.append(step)
                continue
            mail, slowest = None, 0.0
            try:
                if going:
                    answers, slowest = self._crew.run(stage, tables)
                    mail = None if step is None else self._crew.collect(step)
            except BaseException as error:
                if self.processes.count == 1:
                    raise
                failure = self._on_failure(error)
            stages.append(slowest)
            stage = []
            if step is not None:
                going = self._carry(step, mail)
        if failure is not None:
            return failure
        if order.report:
            reply = Reply(answers, stages.copy(), dict(self._crew.seconds))
            stages.clear()
            return reply
        return Reply(answers, [], {}) if answers else None

    def _carry(self, carriage: Carriage, mail: Mail | None) -> bool:
        """Take the `mail` to its recipients. Returns false if any process has failed, and so has none."""
        bags = None if mail is None else {0: mail}
        if self.processes.count > 1 and mail is not None:
            bags = defaultdict(dict)
            for recipient, letters in mail.items():
                bags[self._owner(recipient)][recipient] = letters
        if (arrived := self.processes.swap(bags)) is not None:
            self._crew.deliver(carriage, arrived)
        return arrived is not None
