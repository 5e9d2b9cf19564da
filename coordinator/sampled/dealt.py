"""A rung that every process can sample alone, with its draws dealt out."""

from collections.abc import Sequence

import numpy as np

from sepfeti.interface.points import Span
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.roles import ControlledRungRole, RungRole


class Dealt:
    """The sum of the processes' `copies` of one rung."""

    def __init__(self, copies: Remote[ControlledRungRole]) -> None:
        self._copies, self._first = copies, copies.among(copies.subdomains[:1])

    def add(self, spans: Sequence[Span]) -> np.ndarray:
        hands = each(spans[number :: len(self._copies)] for number in range(len(self._copies)))
        return np.sum(self._copies.ask(RungRole.add, hands), axis=0)

    def at_nodes(self) -> np.ndarray:
        return np.sum(self._copies.ask(RungRole.at_nodes), axis=0)

    def everywhere(self) -> np.ndarray:
        return self._copies.total(ControlledRungRole.everywhere)

    def known_at_nodes(self) -> np.ndarray:
        return self._first.ask(ControlledRungRole.known_at_nodes)[0]

    def known_everywhere(self) -> np.ndarray:
        return self._first.ask(ControlledRungRole.known_everywhere)[0]
