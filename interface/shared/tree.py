"""A direct solver for a matrix that is the sum of the subdomains' small dense ones: multifrontal, up a tree of groups.

Each group's first subdomain sums its members' matrices into a *front*, eliminates the unknowns that no other group
sees, and passes the rest on. So no process holds the whole matrix, its factor or a right-hand side.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from sepfeti.interface.remote import Remote, each
from sepfeti.interface.rigid import SHIFT
from sepfeti.interface.shared.neighbours import Letters, paired

ONE_FRONT = 16  # subdomains; so few are not worth the exchanges of a tree
MOST_SHIFTS = 8  # each four times the last


class Summand(NamedTuple):
    """A `matrix` (k, k) between the unknowns with these `numbers`, of which there are `copies` in all the summands."""

    numbers: np.ndarray
    copies: np.ndarray
    matrix: np.ndarray


class _Remainder(NamedTuple):
    """What is left of some summands, which had `seen` copies of each unknown and summed to this `diagonal`."""

    summand: Summand
    seen: np.ndarray
    diagonal: np.ndarray


class Hierarchy:
    """Nested groups of subdomains, from their `faces`. A group has up to 2 ** `pairings` members."""

    def __init__(self, anything: Remote[Any], faces: Sequence[np.ndarray], pairings: int) -> None:
        count = len(faces)
        starts = np.cumsum([0, *(own.shape[1] for own in faces)])
        neighbours, sizes = np.hstack(faces)
        graph = sparse.csr_array((sizes.astype(float), neighbours, starts), (count, count))
        # By level, the subdomains that stand for its groups. The first level's groups are the subdomains themselves.
        self.hosts: list[Sequence[int]] = [range(count)]
        self.parents: list[Remote[int]] = []
        while len(hosts := self.hosts[-1]) > 1 or not self.parents:
            groups = np.arange(len(hosts)) * (count > ONE_FRONT)
            for _ in range(pairings if count > ONE_FRONT else 0):
                pairs, graph = _paired_up(graph)
                groups = pairs[groups]
            firsts = np.array(hosts)[np.unique(groups, return_index=True)[1]]
            self.parents.append(anything.among(hosts).place(each(firsts[groups].tolist())))
            self.hosts.append(firsts.tolist())


def _paired_up(graph: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
    """Each vertex's pair, along the heaviest edges, and the graph between the pairs. Those left over pair up too."""
    edges, count = graph.tocoo(), graph.shape[0]
    forward = np.flatnonzero(edges.row < edges.col)
    # Whole numbers of a coarse scale, so that nearly equal faces are taken in order, as a grid needs.
    order = forward[np.lexsort((edges.col[forward], edges.row[forward], -np.rint(2 * np.log2(edges.data[forward]))))]
    first, free = list(range(count)), [True] * count
    for one, other in zip(edges.row[order].tolist(), edges.col[order].tolist()):
        if free[one] and free[other]:
            first[other], free[one], free[other] = one, False, False
    left = np.flatnonzero(free).tolist()
    for one, other in zip(left[::2], left[1::2]):
        first[other] = one
    firsts, pairs = np.unique(first, return_inverse=True)
    return pairs, sparse.csr_array((edges.data, (pairs[edges.row], pairs[edges.col])), (len(firsts),) * 2)


class Front:
    """The sum of a group's remainders, with its own unknowns first and eliminated."""

    def __init__(self, parent: int | None, mail: dict[int, _Remainder]) -> None:
        self._parent = parent
        summands, seen, diagonals = zip(*mail.values())
        numbers, first, places = np.unique(np.concatenate([e.numbers for e in summands]), True, True)
        copies, seen = np.concatenate([e.copies for e in summands])[first], np.bincount(places, np.concatenate(seen))
        order = np.argsort(seen < copies, kind="stable")
        self._size, self._places = int(np.count_nonzero(seen == copies)), np.argsort(order)[places]
        ends = np.cumsum([len(summand.numbers) for summand in summands]).tolist()
        self._spans = dict(zip(mail, map(slice, [0, *ends], ends)))
        entries = np.ones(len(places), np.float32), np.argsort(self._places, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(self._places))]
        self._assembly = sparse.csr_array((*entries, starts), (len(numbers), len(places)))

        matrix, size = np.zeros((len(numbers), len(numbers))), self._size
        for summand, span in zip(summands, self._spans.values()):
            matrix[self._places[span, None], self._places[span]] += summand.matrix
        diagonal = self._assembly @ np.concatenate(diagonals)
        inverse_root = _inverse_root(matrix[:size, :size], diagonal[:size])
        half = inverse_root @ matrix[:size, size:]
        # The own unknowns, by their forces and the other unknowns.
        self._response = inverse_root.T @ np.hstack([inverse_root, -half])
        rest = order[size:]
        summand = Summand(numbers[rest], copies[rest], matrix[size:, size:] - half.T @ half)
        self._remainder: _Remainder | None = _Remainder(summand, seen[rest], diagonal[size:])

    def remainder(self) -> dict[int, _Remainder]:
        """For the parent, once."""
        remainder, self._remainder = self._remainder, None
        assert self._parent is not None
        assert remainder is not None
        return {self._parent: remainder}

    def assemble(self, mail: Letters) -> np.ndarray:
        return self._assembly @ paired(mail)

    def rise(self, forces: np.ndarray) -> Letters:
        """The forces that are left for the parent."""
        assert self._parent is not None
        size = self._size
        return {self._parent: forces[size:] + self._in(forces.dtype)[:, size:].T @ forces[:size]}

    def fall(self, forces: np.ndarray, mail: Letters) -> Letters:
        """The members' solutions, given that which the parent has found. This uses up the `forces`."""
        if mail:
            [forces[self._size :]] = mail.values()
        forces[: self._size] = self._in(forces.dtype) @ forces
        return {member: forces[self._places[span]] for member, span in self._spans.items()}

    def _in(self, precision: np.dtype) -> np.ndarray:
        """Forces in single precision are solved in that, which is twice as fast."""
        return self._single if precision == np.float32 else self._response

    @cached_property
    def _single(self) -> np.ndarray:
        return self._response.astype(np.float32)


def _inverse_root(matrix: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """The inverse of its Cholesky factor, or of a slightly stiffer one's if contrast has left it singular."""
    if not len(matrix):
        return matrix
    for shift in (0, *SHIFT * 4.0 ** np.arange(MOST_SHIFTS)):
        root, failed = lapack.dpotrf(matrix + np.diag(shift * diagonal) if shift else matrix, lower=True)
        if not failed and np.all(root.diagonal() ** 2 >= SHIFT / 2 * diagonal):
            return lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
    raise np.linalg.LinAlgError("Matrix is not positive definite")


class TreeSolver:
    """The factor of the sum of the subdomains' `summands`."""

    def __init__(self, tree: Hierarchy, summands: Remote[Summand]) -> None:
        self._tree, self._fronts = tree, list[Remote[Front]]()
        letters = tree.parents[0].apply(_to_parent, summands.apply(_whole).here)
        for hosts, parents in zip(tree.hosts[1:], [*tree.parents[1:], None]):
            mail = letters.deliver(hosts)
            self._fronts.append(mail.make(Front, None if parents is None else parents.here, mail.here))
            if parents is not None:
                letters = self._fronts[-1].keep(Front.remainder)

    def solve(self, forces: Remote[np.ndarray]) -> Remote[np.ndarray]:
        """Each subdomain's rows (k, n) of the solution, under the sum of their `forces` (k, n)."""
        letters, summed = self._tree.parents[0].apply(_to_parent, forces.here), []
        for fronts in self._fronts:
            mail = letters.deliver(fronts.subdomains)
            summed.append(fronts.keep(Front.assemble, mail.here))
            if fronts is not self._fronts[-1]:
                letters = fronts.keep(Front.rise, summed[-1].here)
        found: Letters = {}
        for fronts, members in zip(self._fronts[::-1], self._tree.hosts[-2::-1]):
            mail = fronts.keep(Front.fall, summed.pop().here, found).deliver(members)
            found = mail.here
        return mail.apply(_only)


def _whole(summand: Summand) -> _Remainder:
    return _Remainder(summand, np.ones(len(summand.numbers)), summand.matrix.diagonal())


def _to_parent(parent: int, message: Any) -> dict[int, Any]:
    return {parent: message}


def _only(mail: Letters) -> np.ndarray:
    [message] = mail.values()
    return message
