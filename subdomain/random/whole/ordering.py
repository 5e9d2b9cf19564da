"""The order in which a whole field's sites are drawn, and the earlier sites on which each depends.

Level by level a lattice is halved, and each of its nodes takes the nearest site. A level's sites are drawn in blocks,
one for each square of the lattice, in the order of a chequerboard's colours, so that blocks drawn together are apart.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sepfeti.subdomain.random.covariance import separations

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

_HEAD = 4  # times the neighbours wanted: the coarsest levels, up to so many sites, are one dense block
_GRADING = 1 / 3  # a coarse level has few sites and carries the long range, so it gets more neighbours, by this power
_MOST = 4  # times the neighbours wanted, on the coarsest levels
_SHARE = {2: 0.4, 3: 0.2}  # lattice nodes in a block for each of its neighbours: larger blocks draw faster
_CANDIDATES = 2  # times as many sites as are wanted are found round a block's centre, and then ranked
_DEEPEST = 40  # levels, beyond which sites coincide but for rounding
_WORK = 2**17  # numbers in a work array
# A regular mesh is full of ties, which rounding must not decide, so nothing is measured from a symmetric place.
_ASKEW = np.sqrt([2, 3, 5]) * 1e-3


@dataclass(frozen=True, eq=False)
class Ordering:
    """Sites from coarse to fine. A run is a row of blocks of one size, none of which depends on another."""

    sites: np.ndarray  # (N, dim)
    runs: np.ndarray  # (runs, 3) the number of blocks, and the sites and the neighbours of each
    neighbours: np.ndarray  # the numbers of every block's neighbours, block after block
    levels: np.ndarray  # (levels, 2) the lattice's spacing, and the number of sites up to and with this level

    @property
    def weights(self) -> int:
        """How many numbers the factor of this ordering holds."""
        blocks, size, known = self.runs.T
        return int(np.sum(blocks * size * (size + known)))


def order_sites(points: np.ndarray, wanted: int) -> Ordering:
    """Order points (N, dim), whatever their present order, and give each block at least `wanted` neighbours."""
    runs, neighbours, levels = [], [np.zeros(0, np.int32)], []
    sites, count = np.empty_like(points), 0
    for spacing, own, squares, graded in _levels(points, wanted):
        if count + len(own) <= _HEAD * wanted or not count:
            sites[count : count + len(own)] = points[own]
            count += len(own)
            runs = [(1, count, 0)]
        else:
            coarser = count
            trees = [(0, site_tree(sites[:coarser]))]
            for colour in _colours(squares):
                earlier = trees + [(coarser, site_tree(sites[coarser:count]))] * (count > coarser)
                known = min(graded, count)
                for blocks in colour:
                    members = points[own[blocks]]
                    neighbours.append(_nearest(sites, earlier, members, known, spacing).ravel())
                    runs.append((len(blocks), blocks.shape[1], known))
                    sites[count : count + blocks.size] = members.reshape(blocks.size, -1)
                    count += blocks.size
        levels.append((spacing, count))
    return Ordering(sites, np.array(runs), np.concatenate(neighbours), np.array(levels))


def _levels(points: np.ndarray, wanted: int) -> Iterator[tuple[float, np.ndarray, np.ndarray, int]]:
    """For each level the lattice's spacing, its sites' numbers (s,) and squares (s, dim), and neighbours a block."""
    dim, low = points.shape[1], points.min(axis=0)
    extent = float(np.ptp(points, axis=0).max()) or 1.0
    places = (points - low) / extent
    left = np.argsort(places @ np.sqrt([1, np.e, np.pi][:dim]), kind="stable")
    taken = left[:0]
    for level in range(_DEEPEST + 1):
        lattice = places[left] * 2.0**level + _ASKEW[:dim]
        nodes = np.rint(lattice).astype(np.int64)
        labels = _labels(np.vstack([nodes, np.rint(places[taken] * 2.0**level + _ASKEW[:dim]).astype(np.int64)]))
        distances = np.einsum("nd,nd->n", lattice - nodes, lattice - nodes)
        least = np.full(labels.max() + 1, np.inf)
        np.minimum.at(least, labels[: len(left)], distances)
        least[labels[len(left) :]] = -1  # these nodes have a site already
        picked = distances == least[labels[: len(left)]]
        count = len(taken) + picked.sum()
        graded = int(wanted * min(_MOST, (len(points) / count) ** _GRADING))
        side = round((_SHARE[dim] * graded) ** (1 / dim))
        squares = nodes // side
        if count > _HEAD * wanted:  # a square with few sites left takes them all, which avoids a level of tiny blocks
            labels = _labels(squares)
            picked |= np.bincount(labels)[labels] <= side**dim
        picked |= level == _DEEPEST
        if picked.any():
            yield extent / 2.0**level, left[picked], squares[picked], graded
        taken, left = np.concatenate([taken, left[picked]]), left[~picked]
        if not len(left):
            return


def _labels(rows: np.ndarray) -> np.ndarray:
    """Numbers from 0 that are equal for equal rows of whole numbers, and rise as the rows do."""
    labels = np.zeros(len(rows), np.int64)
    for column in rows.T:
        if (int(labels.max()) + 1) * (int(column.max()) + 1) >= 2**62:
            labels, column = (np.unique(own, return_inverse=True)[1] for own in (labels, column))
        labels = labels * (column.max() + 1) + column
    return np.unique(labels, return_inverse=True)[1]


def _colours(squares: np.ndarray) -> Iterator[list[np.ndarray]]:
    """For each colour its runs, as positions (blocks, size) among `squares`."""
    colours = squares % 2 @ 2 ** np.arange(squares.shape[1])
    labels = _labels(squares)
    sizes = np.bincount(labels)[labels]
    order = np.lexsort((labels, sizes, colours))
    for colour in np.split(order, np.flatnonzero(np.diff(colours[order])) + 1):
        yield [run.reshape(-1, sizes[run[0]]) for run in np.split(colour, np.flatnonzero(np.diff(sizes[colour])) + 1)]


def _nearest(
    sites: np.ndarray, trees: list[tuple[int, "cKDTree"]], members: np.ndarray, count: int, spacing: float
) -> np.ndarray:
    """The `count` sites in the trees, each given with its first site's number, that are nearest to each block."""
    centres = (members.min(axis=1) + members.max(axis=1)) / 2 + spacing * _ASKEW[: sites.shape[1]]
    result = np.empty((len(members), count), np.int32)
    step = max(1, _WORK // (members.shape[1] * count * _CANDIDATES))
    for rows in (slice(start, start + step) for start in range(0, len(members), step)):
        found = [(first, *tree.query(centres[rows], min(_CANDIDATES * count, tree.n))) for first, tree in trees]
        radii = np.column_stack([radii for _, radii, _ in found])
        numbers = np.column_stack([first + numbers for first, _, numbers in found])
        distances = separations(members[rows], sites[numbers]).min(axis=1) + _ASKEW[0] * radii**2
        result[rows] = np.sort(np.take_along_axis(numbers, np.argsort(distances, axis=1)[:, :count], axis=1), axis=1)
    return result


def site_tree(points: np.ndarray) -> "cKDTree":
    from scipy.spatial import cKDTree

    return cKDTree(points, balanced_tree=False)
