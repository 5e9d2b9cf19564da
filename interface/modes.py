"""The small basis of interface motions that neighbours share, which keeps their local bases continuous."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sepfeti.interface.coarse import Inverter, inverse, solve_seconds
from sepfeti.interface.gluing import Gluing

ROUNDING = 1e-12


class ModeSpace:
    """The modes that each subdomain sees, by their `numbers`, and the mean stiffness between them."""

    def __init__(self, numbers: list[np.ndarray], large: Inverter | None = None) -> None:
        self._large = large
        self.numbers, seen = numbers, np.concatenate(numbers)
        entries = (np.ones(len(seen), np.float32), (seen, np.arange(len(seen))))
        self._assembly = sparse.csr_array(entries, (1 + seen.max(initial=-1), len(seen)))

    def __len__(self) -> int:
        return self._assembly.shape[0]

    @property
    def cost(self) -> float:
        """The seconds of `solve` for one column."""
        return solve_seconds(len(self))

    def factorise(self, stiffnesses: Sequence[np.ndarray]) -> None:
        """Assemble and factorise the mean stiffness between the modes, from each subdomain's share."""
        shares = sparse.block_diag([sparse.coo_array(share) for share in stiffnesses], format="csr")
        self._solve = inverse(self._assembly @ shares @ self._assembly.T, self._large)

    def assemble(self, forces: Sequence[np.ndarray]) -> np.ndarray:
        """Sum the subdomains' forces on their modes."""
        return self._assembly @ np.concatenate(forces)

    def solve(self, forces: np.ndarray) -> np.ndarray:
        """The amplitudes with which the mean stiffness answers the assembled `forces`."""
        return self._solve(forces)

    def split(self, amplitudes: np.ndarray) -> list[np.ndarray]:
        """Each subdomain's rows of the modes' `amplitudes`."""
        return [amplitudes[numbers] for numbers in self.numbers]


class InterfaceModes(ModeSpace):
    """Orthonormal modes on each *patch*: the interface unknowns that the same subdomains share.

    Patches are the faces, edges and corners of the partition. A mode lives on one patch, so the number that a
    subdomain sees does not grow with the size of the body. Modes are numbered in the order in which they were added.
    """

    def __init__(self, gluing: Gluing, large: Inverter | None = None) -> None:
        self._gluing = gluing
        subdomains = len(gluing.offsets) - 1
        signature = np.zeros(gluing.size, dtype=np.int64)
        np.add.at(
            signature, gluing.position, np.random.default_rng(0).integers(2**62, size=subdomains)[gluing.subdomain]
        )
        _, patch, sizes = np.unique(signature, return_inverse=True, return_counts=True)
        self.patches = np.split(np.argsort(patch, kind="stable"), np.cumsum(sizes)[:-1]) if gluing.size else []
        self._bases = [np.zeros((len(rows), 0)) for rows in self.patches]
        self.matrix = sparse.csc_array((gluing.size, 0))  # assembled interface by modes
        super().__init__([np.zeros(0, dtype=np.int64)] * subdomains, large)

    def directions(self, traces: np.ndarray, threshold: float) -> sparse.csc_array:
        """The new directions in the assembled `traces` whose root mean square on their patch exceeds `threshold`."""
        rows, values, lengths = [np.zeros(0, dtype=np.int64)], [np.zeros(0)], [0]
        for patch, basis in zip(self.patches, self._bases):
            block = traces[patch]
            if basis.shape[1] == len(patch) or not block.any():
                continue
            vectors, sizes, _ = np.linalg.svd(block - basis @ (basis.T @ block), full_matrices=False)
            vectors = vectors[:, sizes > max(threshold * np.sqrt(len(patch)), ROUNDING * np.linalg.norm(block))]
            vectors = np.linalg.qr(vectors - basis @ (basis.T @ vectors))[0]
            rows.append(np.tile(patch, vectors.shape[1]))
            values.append(vectors.T.ravel())
            lengths += [len(patch)] * vectors.shape[1]
        shape = (self._gluing.size, len(lengths) - 1)
        return sparse.csc_array((np.concatenate(values), np.concatenate(rows), np.cumsum(lengths)), shape)

    def add(self, directions: sparse.csc_array) -> list[np.ndarray]:
        """Take on new modes, and return for each subdomain those that it sees, on its own interface rows."""
        first = len(self)
        self.matrix = sparse.csc_array(sparse.hstack([self.matrix, directions]))
        by_row = sparse.csr_array(self.matrix)
        self._bases = _dense_blocks(by_row, self.patches)[1]
        numbers, blocks = _dense_blocks(by_row, self._gluing.split(self._gluing.position))
        super().__init__(numbers, self._large)
        return [block[:, own >= first] for own, block in zip(numbers, blocks)]


def _dense_blocks(matrix: sparse.csr_array, groups: Sequence[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each group of rows, the columns that have entries there, and those rows and columns as a dense array."""
    numbers, blocks = [], []
    for rows in groups:
        counts = matrix.indptr[rows + 1] - matrix.indptr[rows]
        entries = np.repeat(matrix.indptr[rows] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        columns, position = np.unique(matrix.indices[entries], return_inverse=True)
        block = np.zeros((len(rows), len(columns)))
        block[np.repeat(np.arange(len(rows)), counts), position] = matrix.data[entries]
        numbers.append(columns)
        blocks.append(block)
    return numbers, blocks
