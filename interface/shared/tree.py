"""A direct solver for a matrix that is the sum of the subdomains' small dense ones: multifrontal, up a tree of groups.

For each group, one subdomain sums the members' matrices into a *front*, eliminates the unknowns that no other group
sees, and passes the rest on. So no process holds the whole matrix, its factor or a right-hand side. The larger fronts
are copied to several subdomains, their *lanes*, which share the columns of a solve.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from sepfeti.interface.remote import Remote, each
from sepfeti.interface.rigid import SHIFT
from sepfeti.interface.shared.neighbours import Letters, joined, paired

ONE_FRONT = 16  # subdomains; so few are not worth the exchanges of a tree
LANES, LANE_COLUMNS = 8, 16  # of a group of groups, which has twice as many subdomains; the fewest worth a lane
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


class Route(NamedTuple):
    """For a subdomain that works on a level: who carry on above it, and for whom it factorises, itself included."""

    parents: list[int]
    lanes: list[int]


class Hierarchy:
    """Nested groups of up to four subdomains or groups, from their `faces`.

    `routes` has a `Remote` for each level, the first of which is that of the subdomains themselves.
    """

    def __init__(self, anything: Remote[Any], faces: Sequence[np.ndarray]) -> None:
        count = len(faces)
        starts = np.cumsum([0, *(own.shape[1] for own in faces)])
        neighbours, sizes = np.hstack(faces)
        graph = sparse.csr_array((sizes.astype(float), neighbours, starts), (count, count))
        self.routes: list[Remote[Route]] = []
        hosts = np.arange(count)[:, None]  # by group and lane, ascending
        while len(hosts) > 1 or not self.routes:
            groups = np.arange(len(hosts)) * (count > ONE_FRONT)
            for _ in range(2 if count > ONE_FRONT else 0):
                pairs, graph = _paired_up(graph)
                groups = pairs[groups]
            above = hosts[np.unique(groups, return_index=True)[1], :1]
            if self.routes:
                above = (np.arange(len(above) * LANES) * count // (len(above) * LANES)).reshape(-1, LANES)
            self._add_level(anything, hosts, above[groups].reshape(*hosts.shape, -1))
            hosts = above
        self._add_level(anything, hosts, np.zeros((*hosts.shape, 0), int))

    def _add_level(self, anything: Remote[Any], hosts: np.ndarray, parents: np.ndarray) -> None:
        routes = (
            Route(own, [] if lane else lanes)
            for lanes, by_lane in zip(hosts.tolist(), parents.tolist())
            for lane, own in enumerate(by_lane)
        )
        self.routes.append(anything.among(hosts.ravel().tolist()).place(each(routes)))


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

    def __init__(self, remainders: Iterable[_Remainder]) -> None:
        summands, seen, diagonals = zip(*remainders)
        numbers, first, places = np.unique(np.concatenate([e.numbers for e in summands]), True, True)
        copies, seen = np.concatenate([e.copies for e in summands])[first], np.bincount(places, np.concatenate(seen))
        order = np.argsort(seen < copies, kind="stable")
        self._size, places = int(np.count_nonzero(seen == copies)), np.argsort(order)[places]
        ends = np.cumsum([len(summand.numbers) for summand in summands]).tolist()
        self._members = np.split(places, ends[:-1])
        entries = np.ones(len(places), np.float32), np.argsort(places, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(places))]
        self._assembly = sparse.csr_array((*entries, starts), (len(numbers), len(places)))

        matrix, size = np.zeros((len(numbers), len(numbers))), self._size
        for summand, own in zip(summands, self._members):
            matrix[own[:, None], own] += summand.matrix
        diagonal = self._assembly @ np.concatenate(diagonals)
        inverse_root = _inverse_root(matrix[:size, :size], diagonal[:size])
        half = inverse_root @ matrix[:size, size:]
        # The own unknowns, by their forces and the other unknowns.
        self._response = inverse_root.T @ np.hstack([inverse_root, -half])
        rest = order[size:]
        summand = Summand(numbers[rest], copies[rest], matrix[size:, size:] - half.T @ half)
        self._remainder = [_Remainder(summand, seen[rest], diagonal[size:])]

    def remainder(self) -> _Remainder:
        """What is left for the parent. It is given only once."""
        return self._remainder.pop()

    def assemble(self, mail: Letters) -> np.ndarray:
        return self._assembly @ paired(mail)

    def rise(self, forces: np.ndarray) -> np.ndarray:
        """The forces that are left for the parent."""
        left = self._in(forces.dtype)[:, self._size :].T @ forces[: self._size]
        left += forces[self._size :]
        return left

    def fall(self, forces: np.ndarray, found: np.ndarray | None) -> list[np.ndarray]:
        """The members' solutions, given what the parent has `found`. This uses up the `forces`."""
        if found is not None:
            forces[self._size :] = found
        forces[: self._size] = self._in(forces.dtype) @ forces
        return [forces[own] for own in self._members]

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


class Lane:
    """A front where it works. Between the two passes of a solve it holds its columns of the forces, if it has any."""

    def __init__(self, route: Route, mail: dict[int, Front]) -> None:
        self._parents, [self._front] = route.parents, mail.values()
        self._held: tuple[list[int], np.ndarray] | None = None

    def rise(self, mail: Letters) -> Letters:
        if not mail:
            return {}
        self._held = list(mail), self._front.assemble(mail)
        return _dealt(self._parents, self._front.rise(self._held[1])) if self._parents else {}

    def fall(self, mail: Letters) -> Letters:
        if self._held is None:
            return {}
        (members, forces), self._held = self._held, None
        return dict(zip(members, self._front.fall(forces, joined(mail) if mail else None)))


class TreeSolver:
    """The factor of the sum of the subdomains' `summands`."""

    def __init__(self, hierarchy: Hierarchy, summands: Remote[Summand]) -> None:
        self._routes, self._levels = hierarchy.routes[0], list[Remote[Lane]]()
        letters, copies = self._routes.apply(_whole, summands.here), []
        for routes in hierarchy.routes[1:]:
            fronts = routes.apply(_front, letters.deliver(routes.subdomains).here)
            letters = routes.apply(_left_over, fronts.here)
            copies.append((routes, routes.apply(_copies, fronts.here)))
        for routes, letters_with_fronts in copies:
            self._levels.append(routes.apply(Lane, letters_with_fronts.deliver(routes.subdomains).here))

    def solve(self, forces: Remote[np.ndarray]) -> Remote[np.ndarray]:
        """Each subdomain's rows (k, n) of the solution, under the sum of their `forces` (k, n)."""
        letters = self._routes.apply(_first_letter, forces.here)
        for level in self._levels:
            letters = level.keep(Lane.rise, letters.deliver(level.subdomains).here)
        for level, below in zip(self._levels[::-1], [*self._levels[-2::-1], self._routes]):
            letters = level.keep(Lane.fall, letters.here).deliver(below.subdomains)  # the root has written none
        return letters.apply(joined)


def _whole(route: Route, summand: Summand) -> dict[int, _Remainder]:
    return {route.parents[0]: _Remainder(summand, np.ones(len(summand.numbers)), summand.matrix.diagonal())}


def _front(route: Route, mail: dict[int, _Remainder]) -> Front | None:
    return Front(mail.values()) if route.lanes else None


def _left_over(route: Route, front: Front | None) -> dict[int, _Remainder]:
    return {} if front is None else dict.fromkeys(route.parents[:1], front.remainder())


def _copies(route: Route, front: Any) -> dict[int, Front]:
    return dict.fromkeys(route.lanes, front)


def _first_letter(route: Route, forces: np.ndarray) -> Letters:
    return {route.parents[0]: forces}


def _dealt(lanes: list[int], forces: np.ndarray) -> Letters:
    count = forces.shape[1]
    if (used := min(len(lanes), count // LANE_COLUMNS)) < 2:
        return {lanes[0]: forces}
    return {lane: forces[:, count * k // used : count * (k + 1) // used] for k, lane in enumerate(lanes[:used])}
