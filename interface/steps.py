"""The steps of an order from the coordinator, and a process's subdomains as they carry them out."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

# A subdomain's first objects: its own number, and what `hire` makes for it. The others are made by calls.
SELF, ROOT = range(2)

Mail = dict[int, dict[int, Any]]  # by recipient and sender


class Reference(NamedTuple):
    """In a call's arguments, stands for the object that the subdomain keeps under this number."""

    number: int


class Own(NamedTuple):
    """In a call's arguments, stands for the subdomain's entry in the order's table of this number."""

    table: int


class Call(NamedTuple):
    """`method` of the object `target`, or None for the object itself. Without a target, the method is a function.

    The result is kept as `keep`, if that is given.
    """

    subdomains: Sequence[int]
    target: int | None
    method: Any
    arguments: tuple
    keep: int | None = None


class Release(NamedTuple):
    """Let an object go."""

    subdomains: Sequence[int]
    number: int


class Carriage(NamedTuple):
    """The senders' `letters`, {recipient: message}, become the `recipients`' objects `keep`, {sender: message}."""

    subdomains: Sequence[int]
    letters: int
    recipients: Sequence[int]
    keep: int


Step = Call | Release | Carriage
Tables = list[dict[int, Any]]


class Crew:
    """The objects of one process's subdomains, and the CPU time that each has taken."""

    def __init__(self, hire: Callable[[int], Any]) -> None:
        self._hire = hire
        self.members: set[int] = set()
        self.seconds: dict[int, float] = defaultdict(float)
        self._objects: dict[int, dict[int, Any]] = defaultdict(dict)

    def run(self, steps: Sequence[Call | Release], tables: Tables) -> tuple[dict[int, Any], float]:
        """Take each subdomain through its steps. Returns the answers to the last, and the slowest one's time."""
        tasks: dict[int, list[Call | Release]] = defaultdict(list)
        for step in steps:
            for subdomain in self.members.intersection(step.subdomains):
                tasks[subdomain].append(step)
        answers, slowest, start = {}, 0.0, time.process_time()
        for subdomain in sorted(tasks):
            answer = self._run(subdomain, tasks[subdomain], tables)
            if answer is not None:
                answers[subdomain] = answer
            end = time.process_time()
            self.seconds[subdomain] += end - start
            slowest, start = max(slowest, end - start), end
        return answers, slowest

    def collect(self, carriage: Carriage) -> Mail:
        """The letters of this process's senders."""
        mail: Mail = defaultdict(dict)
        for sender in sorted(self.members.intersection(carriage.subdomains)):
            for recipient, message in self._objects[sender].pop(carriage.letters).items():
                mail[recipient][sender] = message
        return mail

    def deliver(self, carriage: Carriage, bags: Sequence[Mail]) -> None:
        """Hand out the mail from all processes, in the order of its senders."""
        if len(bags) == 1:
            [mail] = bags
        else:
            merged: Mail = defaultdict(dict)
            for bag in bags:
                for recipient, letters in bag.items():
                    merged[recipient].update(letters)
            mail = {recipient: dict(sorted(letters.items())) for recipient, letters in merged.items()}
        for recipient in self.members.intersection(carriage.recipients):
            self._objects[recipient][carriage.keep] = mail.get(recipient) or {}

    def _run(self, subdomain: int, steps: list[Call | Release], tables: Tables) -> Any:
        objects, result = self._objects[subdomain], None
        if ROOT not in objects:
            objects.update({SELF: subdomain, ROOT: self._hire(subdomain)})
        for step in steps:
            if type(step) is Release:
                objects.pop(step.number, None)  # a failure may have kept it from being made
                continue
            _, target, method, given, keep = step  # type: ignore[misc]
            arguments = []
            for value in given:
                if type(value) is Own:
                    value = tables[value.table][subdomain]
                if type(value) is Reference:
                    value = objects[value.number]
                arguments.append(value)
            if target is None:
                result = method(*arguments)
            else:
                result = objects[target] if method is None else getattr(objects[target], method)(*arguments)
            if keep is not None:
                objects[keep], result = result, None
        return result
