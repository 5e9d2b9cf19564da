"""Typed calls on objects that live with the subdomains.

A method is named by the function itself, so that an editor can follow a call and mypy can check its arguments:

    descent = workers.keep(WorkerRole.solve, draws.here, None)       # an object on each subdomain
    sums = descent.ask(DescentRole.turn, each(amplitudes), memory, True)

Neither side may change an array in place once it has been passed.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, cast

from sepfeti.interface.steps import ROOT, SELF, Call, Carriage, Reference
from sepfeti.interface.team import Team

Held = TypeVar("Held", covariant=True)
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

FAN = 16  # the most terms of a total that one subdomain, or the coordinator, adds up
NUMBER = cast(int, Reference(SELF))  # as an argument of a remote call: every subdomain's own number


class _Claim:
    """The subdomains keep their object with this number for as long as the claim exists."""

    def __init__(self, team: Team, subdomains: Sequence[int], number: int) -> None:
        self._team, self._subdomains, self.reference = team, subdomains, Reference(number)

    def __del__(self) -> None:
        if self.reference.number != ROOT:
            self._team.release(self.reference.number, self._subdomains)


@dataclass(frozen=True)
class _Each:
    values: Sequence[Any]


def each(values: Iterable[Result]) -> Result:
    """As an argument of a remote call: every subdomain that is called gets its own of the `values`."""
    return cast(Result, _Each(list(values)))


class Remote(Generic[Held]):
    """One object on each of some `subdomains`. They are let go when the last `Remote` to them is."""

    __array_ufunc__ = None  # so that an array times a `Remote` is worked out by the subdomains too

    def __init__(self, team: Team, subdomains: Sequence[int], claim: _Claim | None = None) -> None:
        """Without a `claim`, the objects are those that the team hires."""
        self.team, self.subdomains, self._claim = team, subdomains, claim or _Claim(team, subdomains, ROOT)

    def __len__(self) -> int:
        return len(self.subdomains)

    @property
    def here(self) -> Held:
        """As an argument of a remote call: every subdomain's own object, which does not travel."""
        return cast(Held, self._claim)

    def among(self, subdomains: Sequence[int]) -> "Remote[Held]":
        return Remote(self.team, subdomains, self._claim)

    def ask(
        self, method: Callable[Concatenate[Held, Arguments], Result], /, *given: Arguments.args, **_: Arguments.kwargs
    ) -> list[Result]:
        """Call a method, and return the answers in the order of the subdomains, whatever the number of processes."""
        self._queue(method.__name__, given, _, None)
        return self._answers()

    def keep(
        self, method: Callable[Concatenate[Held, Arguments], Result], /, *given: Arguments.args, **_: Arguments.kwargs
    ) -> "Remote[Result]":
        """Call a method, and leave the results where they are made. The call travels with the next `ask`."""
        number = self.team.new_number()
        self._queue(method.__name__, given, _, number)
        return self._kept(self.subdomains, number)

    def make(
        self, function: Callable[Arguments, Result], /, *given: Arguments.args, **_: Arguments.kwargs
    ) -> "Remote[Result]":
        """Like `keep`, for a class or a function of a module. It gets these objects only if they are `given`."""
        number = self.team.new_number()
        self._queue(function, given, _, number)
        return self._kept(self.subdomains, number)

    def apply(
        self, function: Callable[Concatenate[Held, Arguments], Result], /, *given: Arguments.args, **_: Arguments.kwargs
    ) -> "Remote[Result]":
        """Like `make`, with these objects as the first argument."""
        return self.make(function, self.here, *given, **_)

    def place(self, value: Result) -> "Remote[Result]":
        """Leave a value, or `each` of some, with these subdomains."""
        return self.make(_same, value)

    def total(
        self, method: Callable[Concatenate[Held, Arguments], Result], /, *given: Arguments.args, **_: Arguments.kwargs
    ) -> Result:
        """Call a method, and return the sum of the answers."""
        if len(self) > FAN:
            return self.keep(method, *given, **_).sum()
        return _sum(self.ask(method, *given, **_))

    def sum(self) -> Held:
        """Of the objects. The subdomains add them up in a tree, whose shape does not depend on the processes."""
        terms: Remote[Any] = self
        stride = 1
        while len(terms) > FAN:
            stride *= FAN
            hubs = self.subdomains[::stride]
            letters = terms.apply(_to_hub, self.subdomains, stride, NUMBER)
            terms = letters.deliver(hubs).apply(_sum_of_mail)
        return _sum(terms.fetch())

    def send(
        self,
        method: Callable[Concatenate[Held, Arguments], dict[int, Result]],
        /,
        *given: Arguments.args,
        **_: Arguments.kwargs,
    ) -> "Remote[dict[int, Result]]":
        """Call a method that returns letters, {recipient: message}, and `deliver` them among these subdomains."""
        return self.keep(method, *given, **_).deliver(self.subdomains)

    def deliver(self: "Remote[dict[int, Result]]", recipients: Sequence[int]) -> "Remote[dict[int, Result]]":
        """Take these letters, which are then gone, to the `recipients`. Each gets {sender: message}, by sender.

        They do not pass through the coordinator.
        """
        number = self.team.new_number()
        self.team.queue(Carriage(self.subdomains, self._claim.reference.number, recipients, number))
        return self._kept(recipients, number)

    def tell(
        self, method: Callable[Concatenate[Held, Arguments], None], /, *given: Arguments.args, **_: Arguments.kwargs
    ) -> None:
        """Call a method that has no answer. The call travels with the next `ask`."""
        self._queue(method.__name__, given, _, None)

    def wait(self) -> None:
        """Let the calls that are queued run now."""
        self.team.exchange()

    def fetch(self) -> list[Held]:
        """The objects themselves."""
        self._queue(None, (), {}, None)
        return self._answers()

    def __add__(self, other: "Remote[Held]") -> "Remote[Held]":
        return self.apply(operator.add, other.here)

    def __sub__(self, other: "Remote[Held]") -> "Remote[Held]":
        return self.apply(operator.sub, other.here)

    def __rmul__(self, factor: Any) -> "Remote[Held]":
        return self.apply(operator.mul, factor)

    def _kept(self, subdomains: Sequence[int], number: int) -> "Remote[Any]":
        return Remote(self.team, subdomains, _Claim(self.team, subdomains, number))

    def _queue(self, method: str | Callable | None, given: tuple, by_name: dict[str, Any], keep: int | None) -> None:
        if by_name:
            raise TypeError("the arguments of a remote call go by position")
        arguments = [
            self.team.table(dict(zip(self.subdomains, map(_sent, value.values), strict=True)))
            if type(value) is _Each
            else _sent(value)
            for value in given
        ]
        target = None if callable(method) else self._claim.reference.number
        self.team.queue(Call(self.subdomains, target, method, tuple(arguments), keep))

    def _answers(self) -> list[Any]:
        return list(map(self.team.exchange().get, self.subdomains)) if len(self) else []


def _sent(value: Any) -> Any:
    return value.reference if type(value) is _Claim else value


def _same(value: Result) -> Result:
    return value


def _sum(terms: Iterable[Result]) -> Result:
    return functools.reduce(operator.add, terms)


def _to_hub(term: Result, subdomains: Sequence[int], stride: int, own: int) -> dict[int, Result]:
    return {subdomains[subdomains.index(own) // stride * stride]: term}


def _sum_of_mail(mail: dict[int, Result]) -> Result:
    return _sum(mail.values())
