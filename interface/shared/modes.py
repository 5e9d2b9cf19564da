"""The small basis of interface motions that neighbours share, which keeps their local bases continuous."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sepfeti.interface.gluing import Gluing
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.shared.neighbours import Neighbours
from sepfeti.interface.shared.shares import Copies
from sepfeti.interface.shared.tree import Hierarchy, Summand, TreeSolver

ROUNDING = 1e-12
ENTRY_SECONDS, FULL_ROW = 6e-11, 1000  # one entry of the factor in one solve; the most entries for each mode


class Labels(NamedTuple):
    """The `numbers` (k,) of the modes that a subdomain sees, and how many subdomains see each."""

    numbers: np.ndarray
    copies: np.ndarray


class ModeSpace:
    """The mean stiffness between `count` modes, from the subdomains' shares of it. Each has its modes' `numbers`."""

    def __init__(self, tree: Hierarchy, labels: Remote[Labels], count: int, stiffnesses: Remote[np.ndarray]) -> None:
        self.numbers, self._count = labels.apply(attrgetter("numbers")), count
        self._solver = TreeSolver(tree, labels.apply(_summand, stiffnesses.here))

    @classmethod
    def of(cls, numbers: Sequence[np.ndarray], stiffnesses: Remote[np.ndarray]) -> "ModeSpace":
        """From the `numbers` of each subdomain's modes."""
        starts, seen = np.cumsum([0, *map(len, numbers)]), np.concatenate(numbers)
        copies = np.bincount(seen)
        sight = sparse.csr_array((np.ones(len(seen), int), seen, starts), (len(numbers), len(copies)))
        shared = sparse.csr_array(sight @ sight.T)
        faces = np.hsplit(np.array([shared.indices, shared.data]), shared.indptr[1:-1])
        labels = stiffnesses.place(each(Labels(own, copies[own]) for own in numbers))
        return cls(Hierarchy(stiffnesses, faces), labels, len(copies), stiffnesses)

    @property
    def cost(self) -> float:
        """The seconds of `solve` for one column."""
        return ENTRY_SECONDS * self._count * min(self._count, FULL_ROW)

    def solve(self, forces: Remote[np.ndarray]) -> Remote[np.ndarray]:
        """Each subdomain's amplitudes (k, n), with which the mean stiffness answers the sum of their `forces`."""
        return self._solver.solve(forces)


def _summand(labels: Labels, stiffness: np.ndarray) -> Summand:
    return Summand(*labels, stiffness)


class Patch(NamedTuple):
    """The `rows` of a subdomain's interface that the same `sharers` have. The first of those finds its modes."""

    sharers: tuple[int, ...]
    rows: np.ndarray


Found = dict[tuple[int, ...], np.ndarray]  # by their patch's sharers, some new modes (rows, count)
Numbered = list[tuple[tuple[int, ...], int, np.ndarray]]  # the same, each with the number of its first


class Patches:
    """A subdomain's patches, and the orthonormal modes on them, `vectors` (b, k)."""

    def __init__(self, neighbours: Neighbours) -> None:
        self._number, size = neighbours.number, neighbours.sums.shape[0]
        has = np.zeros((size, len(neighbours.spans)), bool)
        for column, span in enumerate(neighbours.spans.values()):
            has[neighbours.rows[span], column] = True
        packed = np.packbits(has, axis=1)
        _, firsts, self._patch_of = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True)
        numbers, rows = np.array(list(neighbours.spans)), np.argsort(neighbours.border.unknowns)
        self._patches = [
            Patch(tuple(numbers[has[first]].tolist()), rows[self._patch_of[rows] == patch])
            for patch, first in enumerate(firsts)
        ]
        self._vectors, self._numbers, self._homes = np.zeros((size, 0)), np.zeros(0, int), np.zeros(0, int)

    def directions(self, traces: np.ndarray, threshold: float) -> Found:
        """The new directions in the `traces` whose root mean square on their patch exceeds `threshold`."""
        found = {}
        for patch, (sharers, rows) in enumerate(self._patches):
            if sharers[0] != self._number:
                continue
            basis, block = self._vectors[rows][:, self._homes == patch], traces[rows].astype(float)
            if basis.shape[1] == len(rows):
                continue
            rest, least = block - basis @ (basis.T @ block), max(threshold**2 * len(rows), _square(ROUNDING * block))
            if _square(rest) > least:
                vectors, sizes, _ = np.linalg.svd(rest, full_matrices=False)
                if (vectors := vectors[:, sizes**2 > least]).size:
                    found[sharers] = np.linalg.qr(vectors - basis @ (basis.T @ vectors))[0] if basis.size else vectors
        return found

    def add(self, mail: dict[int, Numbered]) -> np.ndarray:
        """Take on the modes that the patches' first sharers have found, and return them, (b, count)."""
        found, rows = [own for letter in mail.values() for own in letter], dict(self._patches)
        numbers = [first + column for _, first, own in found for column in range(own.shape[1])]
        vectors, column = np.zeros((len(self._vectors), len(numbers))), 0
        for sharers, _, own in found:
            vectors[rows[sharers], column : column + own.shape[1]] = own
            column += own.shape[1]
        self.extend(np.array(numbers, int), vectors)
        return vectors

    def extend(self, numbers: np.ndarray, vectors: np.ndarray) -> None:
        if len(numbers):
            self._numbers, self._vectors = np.r_[self._numbers, numbers], np.hstack([self._vectors, vectors])
            self._homes = np.r_[self._homes, self._patch_of[np.abs(vectors).argmax(axis=0)]]

    def labels(self) -> Labels:
        return Labels(self._numbers, np.array([len(patch.sharers) for patch in self._patches], int)[self._homes])

    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, rows and numbers of the modes that it has found."""
        led = np.array([patch.sharers[0] == self._number for patch in self._patches], bool)
        rows, modes = np.nonzero((self._patch_of[:, None] == self._homes) & led[self._homes])
        return self._vectors[rows, modes], rows, self._numbers[modes]


def _square(block: np.ndarray) -> float:
    return float(np.vdot(block, block))


def _count(found: Found) -> int:
    return sum(own.shape[1] for own in found.values())


def _letters(found: Found, first: int) -> dict[int, Numbered]:
    letters: dict[int, Numbered] = {}
    for sharers, vectors in found.items():
        for sharer in sharers:
            letters.setdefault(sharer, []).append((sharers, first, vectors))
        first += vectors.shape[1]
    return letters


class InterfaceModes:
    """Orthonormal modes on each *patch*: the interface unknowns that the same subdomains share.

    Patches are the faces, edges and corners of the partition. A mode lives on one patch, so the number that a
    subdomain sees does not grow with the size of the body. Modes are numbered in the order in which they were added.
    """

    def __init__(self, neighbours: Remote[Neighbours], hierarchy: Hierarchy) -> None:
        self._patches, self._tree, self._count = (
            neighbours.apply(Patches),
            hierarchy,
            0,
        )

    def add(self, traces: Copies, threshold: float) -> Copies:
        """Take on the new directions in continuous `traces`, and leave each subdomain those that it sees."""
        found = self._patches.keep(Patches.directions, traces.here, threshold)
        *firsts, self._count = np.cumsum([self._count, *found.apply(_count).fetch()]).tolist()
        mail = found.apply(_letters, each(firsts)).deliver(found.subdomains)
        return self._patches.keep(Patches.add, mail.here)

    def space(self, stiffnesses: Remote[np.ndarray]) -> ModeSpace:
        """Of the modes so far, given each subdomain's mean stiffness between them."""
        return ModeSpace(self._tree, self._patches.keep(Patches.labels), self._count, stiffnesses)

    def matrix(self, gluing: Gluing) -> sparse.csc_array:
        """For a checkpoint: the assembled interface by the modes."""
        values, rows, numbers = zip(*self._patches.ask(Patches.entries))
        places = np.concatenate([own[chosen] for own, chosen in zip(gluing.split(gluing.position), rows)])
        return sparse.csc_array((np.concatenate(values), (places, np.concatenate(numbers))), (gluing.size, self._count))

    def restore(self, gluing: Gluing, matrix: sparse.csc_array) -> None:
        """Start from such a `matrix`."""
        by_row, self._count = sparse.csr_array(matrix), matrix.shape[1]
        blocks = [by_row[rows] for rows in gluing.split(gluing.position)]
        numbers = [np.unique(block.indices) for block in blocks]
        self._patches.tell(Patches.extend, each(numbers), each(b[:, own].toarray() for b, own in zip(blocks, numbers)))
