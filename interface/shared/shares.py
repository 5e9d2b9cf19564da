"""The gluing matrix B and its scaling B_D, as operations on the subdomains' own copies.

Every pair of copies has a multiplier, so cross points need no special care. Neither multipliers nor jumps are formed:
jumps B u are held as the copies' *departures* from their mean, B_D' B u, and multipliers as any t with lambda = B_D t.
The product of the two is then the sum of the subdomains' own.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from sepfeti.interface.messages import Tear
from sepfeti.interface.remote import Remote
from sepfeti.interface.shared.neighbours import Letters, Neighbours, paired

Copies = Remote[np.ndarray]  # each subdomain's rows of some columns


class Shares:
    """A subdomain's and its neighbours' shares of the `stiffness` (b, 1) or (b, n), which their `mail` gives too.

    The softer side takes most of a correction, which keeps PCPG indifferent to coefficient jumps. All is done pair by
    pair, since a stiff side's departure from the mean would be lost to rounding.
    """

    def __init__(self, neighbours: Neighbours, stiffness: np.ndarray, mail: Letters) -> None:
        self._neighbours, self._rows, self._sums, theirs = neighbours, neighbours.rows, neighbours.sums, paired(mail)
        self.total = self._sums @ theirs
        self._share = stiffness / self.total
        self._own, self._theirs = self._share[self._rows], theirs / self.total[self._rows]

    def values(self, values: np.ndarray) -> Letters:
        return self._neighbours.letters(values)

    def forces(self, forces: np.ndarray) -> Letters:
        return self._neighbours.letters(forces)

    def departures(self, values: np.ndarray, mail: Letters) -> np.ndarray:
        return self._sums @ (self._theirs * (values[self._rows] - paired(mail)))

    def reactions(self, forces: np.ndarray, mail: Letters) -> np.ndarray:
        return self._sums @ (self._theirs * forces[self._rows] - self._own * paired(mail))

    def average(self, _: np.ndarray, mail: Letters) -> np.ndarray:
        return self._sums @ (self._theirs * paired(mail))

    def distribute(self, _: np.ndarray, mail: Letters) -> np.ndarray:
        return self._share * (self._sums @ paired(mail))

    def departures_of(self, values: np.ndarray, mail: Letters) -> np.ndarray:
        """The departures that each neighbour's columns of `values` cause alone, side by side."""
        own, blocks = self._neighbours.number, {}
        for neighbour, span in self._neighbours.spans.items():
            if neighbour == own:
                others = self._theirs.copy()
                others[span] = 0
                blocks[own] = ((self._sums @ others) * values)[self._rows[span]]
            else:
                blocks[neighbour] = -self._theirs[span] * mail[neighbour]
        return self._neighbours.side_by_side(blocks)


class TornShares(Shares):
    """Where the subdomain is torn at true copies and at *followers*, which depart from a combination of means."""

    def __init__(self, neighbours: Neighbours, stiffness: np.ndarray, mail: Letters, tear: Tear) -> None:
        super().__init__(neighbours, stiffness, mail)
        self._tear, self._follows = tear, (tear.copies < 0)[:, None]

    def values(self, values: np.ndarray) -> Letters:
        return super().values(self._tear.on_border(values))

    def forces(self, forces: np.ndarray) -> Letters:
        return super().forces(self._tear.weights.T @ forces)

    def departures(self, values: np.ndarray, mail: Letters) -> np.ndarray:
        departures = super().departures(self._tear.on_border(values), mail)
        return self._unfollowed(values) + self._tear.weights @ departures

    def reactions(self, forces: np.ndarray, mail: Letters) -> np.ndarray:
        weights, following = self._tear.weights, self._follows * forces
        on_border = super().reactions(weights.T @ forces, mail) - weights.T @ following
        return np.where(self._follows, forces, on_border[self._tear.copies])

    def departures_of(self, values: np.ndarray, mail: Letters) -> np.ndarray:
        departures = self._tear.weights @ super().departures_of(self._tear.on_border(values), mail)
        first = sum(own.shape[1] for sender, own in mail.items() if sender < self._neighbours.number)
        departures[:, first : first + values.shape[1]] += self._unfollowed(values)
        return departures

    def _unfollowed(self, values: np.ndarray) -> np.ndarray:
        return self._follows * (values - self._tear.weights @ self._tear.on_border(values))


class Scaling(Protocol):
    """What FETI needs of B and B_D."""

    def departures(self, values: Copies) -> Copies:
        """B_D' B u: from the mean of the copies."""

    def reactions(self, forces: Copies) -> Copies:
        """B' B_D t: the part of the `forces` that is in balance between the subdomains."""

    def average(self, values: Copies) -> Copies:
        """The mean of the copies, which is the same in all of them to the last digit."""

    def distribute(self, forces: Copies) -> Copies:
        """The same total forces, shared among the copies."""


class Sharing:
    """A `Scaling` by the copies' `stiffness`, (b, 1) or by column, with one exchange between neighbours for each call.

    If `torn`, the values and forces are on the torn rows, and it cannot `distribute`.
    """

    def __init__(self, neighbours: Remote[Neighbours], stiffness: Copies, torn: bool = False) -> None:
        if torn:
            stiffness = neighbours.apply(_on_border, stiffness.here)
        mail = neighbours.send(Neighbours.letters, stiffness.here)
        self.shares = neighbours.apply(_shares, stiffness.here, mail.here, torn)

    def departures(self, values: Copies) -> Copies:
        return self._exchange(Shares.values, Shares.departures, values)

    def reactions(self, forces: Copies) -> Copies:
        return self._exchange(Shares.forces, Shares.reactions, forces)

    def average(self, values: Copies) -> Copies:
        return self._exchange(Shares.values, Shares.average, values)

    def distribute(self, forces: Copies) -> Copies:
        return self._exchange(Shares.forces, Shares.distribute, forces)

    def _exchange(
        self,
        write: Callable[[Shares, np.ndarray], Letters],
        read: Callable[[Shares, np.ndarray, Letters], np.ndarray],
        copies: Copies,
    ) -> Copies:
        mail = self.shares.send(write, copies.here)
        return self.shares.keep(read, copies.here, mail.here)


def _on_border(neighbours: Neighbours, values: np.ndarray) -> np.ndarray:
    return values if (tear := neighbours.border.tear) is None else tear.on_border(values)


def _shares(neighbours: Neighbours, stiffness: np.ndarray, mail: Letters, torn: bool) -> Shares:
    tear = neighbours.border.tear if torn else None
    return Shares(neighbours, stiffness, mail) if tear is None else TornShares(neighbours, stiffness, mail, tear)
