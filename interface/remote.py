"""Typed calls on objects that live with the subdomains.

A method is named by the function itself, so that an editor can follow a call and mypy can check its arguments:

    descent = workers.keep(WorkerRole.solve, draws.here, None)       # an object on each subdomain
    sums = descent.ask(DescentRole.turn, each(amplitudes), memory, True)

Neither side may change an array in place once it has been passed.
"""

import weakref
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, cast

from sepfeti.interface.team import ROOT, Call, Reference, Team

Held = TypeVar("Held", covariant=True)
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


class _Claim:
    """The subdomains keep their object with this number for as long as the claim exists."""

    def __init__(self, number: int) -> None:
        self.reference = Reference(number)


@dataclass(frozen=True)
class _Each:
    values: Sequence[Any]


def each(values: Iterable[Result]) -> Result:
    """As an argument of a remote call: every subdomain that is called gets its own of the `values`."""
    return cast(Result, _Each(list(values)))


class Remote(Generic[Held]):
    """One object on each of some `subdomains`. They are let go when the last `Remote` to them is."""

    def __init__(self, team: Team, subdomains: Sequence[int], claim: _Claim | None = None) -> None:
        """Without a `claim`, the objects are those that the team hires."""
        self.team, self.subdomains, self._claim = team, subdomains, claim or _Claim(ROOT)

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
        claim = _Claim(number)
        weakref.finalize(claim, self.team.release, number, self.subdomains)
        return Remote(self.team, self.subdomains, claim)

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

    def _queue(self, method: str | None, given: tuple, by_name: dict[str, Any], keep: int | None) -> None:
        if by_name:
            raise TypeError("the arguments of a remote call go by position")
        target, count = self._claim.reference.number, len(self)
        if any(isinstance(value, _Each) for value in given):
            columns = [map(_sent, v.values) if isinstance(v, _Each) else repeat(_sent(v), count) for v in given]
            calls = [Call(target, method, own, keep) for own in zip(*columns, strict=True)]
        else:
            calls = [Call(target, method, tuple(map(_sent, given)), keep)] * count
        self.team.queue(self.subdomains, calls)

    def _answers(self) -> list[Any]:
        answers = self.team.exchange() if self.subdomains else {}
        return [answers[subdomain] for subdomain in self.subdomains]


def _sent(value: Any) -> Any:
    return value.reference if isinstance(value, _Claim) else value
