"""A subdomain's copies of the interface unknowns, and the exchange of their values with its neighbours."""

import numpy as np
from scipy import sparse

from sepfeti.interface.messages import Border, Sharers

Letters = dict[int, np.ndarray]


class Neighbours:
    """The subdomains that have any of one's b interface unknowns, itself included, and the `rows` that each has.

    A *paired* array has those rows for one neighbour after another, as their letters bring them.
    """

    def __init__(self, number: int, border: Border, sharers: Sharers) -> None:
        self.number, self.border, size = number, border, len(sharers.counts)
        rows = np.repeat(np.arange(size), sharers.counts)
        order = np.lexsort((border.unknowns[rows], sharers.subdomains))  # by number, which a border's rows need not be
        self.rows = rows[order]
        numbers, starts = np.unique(sharers.subdomains[order], return_index=True)
        spans = map(slice, starts.tolist(), [*starts[1:].tolist(), len(order)])
        self.spans = dict(zip(numbers.tolist(), spans)) or {number: slice(0)}
        entries = np.ones(len(order)), np.argsort(order), np.r_[0, np.cumsum(sharers.counts)]
        self.sums = sparse.csr_array(entries, (size, len(order)))  # over the copies, in the same order for all of them

    def letters(self, values: np.ndarray) -> Letters:
        """Each neighbour's rows of the `values` (b, n)."""
        paired = values[self.rows]
        return {neighbour: paired[span] for neighbour, span in self.spans.items()}

    def side_by_side(self, mail: Letters) -> np.ndarray:
        """The columns of all letters, each in the rows of its sender."""
        blocks = []
        for neighbour, values in mail.items():
            blocks.append(np.zeros((self.sums.shape[0], values.shape[1])))
            blocks[-1][self.rows[self.spans[neighbour]]] = values
        return np.hstack(blocks)

    def faces(self) -> np.ndarray:
        """(2, neighbours): their numbers, and how many unknowns each shares."""
        return np.array([list(self.spans), [span.stop - (span.start or 0) for span in self.spans.values()]])


def paired(mail: Letters) -> np.ndarray:
    """The letters' rows, one after another."""
    return np.concatenate(list(mail.values()))


def joined(mail: Letters) -> np.ndarray:
    """The letters' columns, one after another."""
    return np.hstack(list(mail.values())) if len(mail) > 1 else next(iter(mail.values()))
