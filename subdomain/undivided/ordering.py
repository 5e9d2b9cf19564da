"""The order of elimination: rounds of minimum degree, each of many fronts that do not touch, and then a band.

On a five-point stencil one round removes half the unknowns and leaves the band as narrow as it was.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from sepfeti.interface.banded import band_seconds, narrowest

DEGREE_SLACK = 1.5  # a round takes degrees up to this multiple of the lowest ones; more means fewer rounds, more fill
LOW_SHARE = 0.2  # "the lowest ones" is this quantile, since a few corners always have far lower degrees
NUMBER_SECONDS, FLOP_SECONDS = 5e-9, 4e-11  # for each number in a front, and each of its operations
MOST_UPDATES = 100  # numbers for each unknown and sample; an order that keeps more gains little for its memory
PADDING = 1500  # numbers a sample that padding may waste before a stack of its own, with its NumPy calls, is cheaper


@dataclass(frozen=True)
class Stack:
    """c fronts that are eliminated together. Padding is -1."""

    pivots: np.ndarray  # (p, c) the unknowns that each front eliminates
    coupled: np.ndarray  # (q, c) the later unknowns that they are coupled to


@dataclass(frozen=True)
class Order:
    """Stacks of fronts, and then all the remaining unknowns as one band."""

    stacks: list[Stack]
    band: np.ndarray
    width: int

    @property
    def updates(self) -> float:
        """About the numbers that the fronts of one system pass on, all of which are kept."""
        return sum(stack.coupled.size * len(stack.coupled) / 2 for stack in self.stacks)

    @property
    def seconds(self) -> float:
        """The time of one system."""
        shapes = [(len(stack.pivots), *stack.coupled.shape) for stack in self.stacks]
        fronts = sum(
            c * (NUMBER_SECONDS * (q * q / 2 + p * (p + q)) + FLOP_SECONDS * p * (p + q) ** 2) for p, q, c in shapes
        )
        return fronts + band_seconds(len(self.band), self.width)


def fastest_order(pattern: sparse.csr_matrix, nodes: np.ndarray, coordinates: np.ndarray | None, rival: float) -> Order:
    """A band, a band after one round, or rounds to the end, for a symmetric pattern (n, n) with a full diagonal.

    Unknowns with equal `nodes` (n,) stay together. The last takes long to find, so it is tried only if the bands
    take more than `rival` seconds.
    """
    orders, rounds = [Order([], *narrowest(pattern, coordinates))], _rounds(pattern, nodes)
    for stacks, members, graph in islice(rounds, 1):
        left = np.sort(members.indices)
        band, width = narrowest(
            (members.T @ graph @ members).tocsr()[left][:, left], None if coordinates is None else coordinates[left]
        )
        orders.append(Order(stacks, left[band], width))
    if min(order.seconds for order in orders) > rival:
        orders.append(
            Order(orders[-1].stacks + [stack for later, _, _ in rounds for stack in later], np.zeros(0, int), 0)
        )
    lean = [order for order in orders if order.updates <= MOST_UPDATES * len(nodes)]
    return min(lean, key=lambda order: order.seconds)


def _rounds(
    pattern: sparse.csr_matrix, nodes: np.ndarray
) -> Iterator[tuple[list[Stack], sparse.csr_matrix, sparse.csr_matrix]]:
    """Rounds of minimum degree: each one's stacks, and the unknowns and the graph of the vertices that it leaves."""
    members = _gather(nodes)
    graph = members @ pattern @ members.T
    generator = np.random.default_rng(0)
    while graph.shape[0]:
        # Vertices with the same neighbours, themselves included, become one. Equal sums of random labels tell them.
        alike = _gather(graph @ generator.integers(2**62, size=graph.shape[0], dtype=np.uint64))
        if alike.shape[0] < graph.shape[0]:
            members, graph = alike @ members, graph[alike.indices[alike.indptr[:-1]]] @ alike.T
        graph, sizes = graph.tocsr(), np.diff(members.indptr)
        chosen = _independent(graph, graph @ sizes - sizes)
        links, rest = graph[chosen][:, ~chosen], members[~chosen]
        stacks = list(_stacked(members[chosen], links @ rest))
        members, graph = rest, graph[~chosen][:, ~chosen] + links.T @ links
        yield stacks, members, graph


def _gather(labels: np.ndarray) -> sparse.csr_matrix:
    """A row for each distinct label, in the order of first appearance, that marks where it stands."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    places = np.argsort(np.argsort(first))[inverse], np.arange(len(labels))
    return sparse.csr_matrix((np.ones(len(labels), bool), places), shape=(len(first), len(labels)))


def _independent(graph: sparse.csr_matrix, degrees: np.ndarray) -> np.ndarray:
    """A mask of vertices of low degree, no two of them neighbours.

    They are taken one by one, which finds the chequerboard on a regular mesh. A parallel choice fills in far more.
    """
    low = np.flatnonzero(degrees <= DEGREE_SLACK * np.sort(degrees)[int(LOW_SHARE * len(degrees))])
    low = low[np.argsort(degrees[low], kind="stable")]
    chosen, blocked = np.zeros(len(degrees), bool), np.zeros(len(degrees), bool)
    starts, neighbours = graph.indptr.tolist(), graph.indices.astype(np.intp)
    for vertex in low.tolist():
        if not blocked[vertex]:
            chosen[vertex] = True
            blocked[neighbours[starts[vertex] : starts[vertex + 1]]] = True
    return chosen


def _stacked(pivots: sparse.csr_matrix, coupled: sparse.csr_matrix) -> Iterator[Stack]:
    """One round's fronts, a row each, in as few stacks as padding allows."""
    p, q = np.diff(pivots.indptr).astype(int), np.diff(coupled.indptr).astype(int)
    pending = [np.arange(len(p))]
    while pending:
        fronts = pending.pop()
        cuts = [side[fronts] <= size for side in (p, q) for size in np.unique(side[fronts])[:-1]]
        costs = [_padded(p, q, fronts[cut]) + _padded(p, q, fronts[~cut]) for cut in cuts]
        if cuts and min(costs) + PADDING * (1 + p[fronts].max() / 4) < _padded(p, q, fronts):
            cut = cuts[int(np.argmin(costs))]
            pending += [fronts[cut], fronts[~cut]]
        else:
            yield Stack(_table(pivots[fronts]), _table(coupled[fronts]))


def _padded(p: np.ndarray, q: np.ndarray, fronts: np.ndarray) -> float:
    """About the numbers that these fronts handle when padded to one shape."""
    pivots, coupled = p[fronts].max(), q[fronts].max()
    return len(fronts) * (min(pivots, 4) * coupled**2 / 4 + 2 * pivots * (pivots + coupled))


def _table(rows: sparse.csr_matrix) -> np.ndarray:
    """Each row's column numbers, as a padded column."""
    lengths = np.diff(rows.indptr)
    table = np.full((len(lengths), lengths.max()), -1)
    table[np.arange(table.shape[1]) < lengths[:, None]] = rows.indices
    return table.T.copy()
