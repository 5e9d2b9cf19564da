"""A stiffness that is stored as one sparse matrix for each term."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sepfeti.subdomain.random.terms import Terms

_PRODUCT_ENTRIES = 2_000_000


class BlockStiffness:
    """K(xi) = mean + sum_j K_j c_j(xi), exactly. The K_j are stacked so that one product serves many of them."""

    def __init__(self, mean: sparse.csr_matrix, blocks: list[sparse.csr_matrix], terms: Terms) -> None:
        self.size, self.terms = mean.shape[0], terms
        # A product takes whole stacks; each is tall enough to keep Python's share small, and no taller.
        height = max(1, _PRODUCT_ENTRIES // (64 * self.size))
        self._stacks = [
            (slice(start, start + height), sparse.vstack(blocks[start : start + height], format="csr"))
            for start in range(0, len(blocks), height)
        ]
        # The mean keeps explicit zeros wherever another block has an entry.
        pattern = sparse.csr_matrix(sum((abs(block) for block in blocks), abs(mean)))
        pattern.sort_indices()
        self._keys = self._positions(pattern.tocoo())
        pattern.data = self._on_pattern(mean).toarray().ravel()
        self.mean = pattern

    def project(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        result = np.empty((len(self.terms), left.shape[1], right.shape[1]))
        for chosen, products in self._products(right):
            result[chosen] = left.T @ products
        return result

    def apply(self, xi: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        result, weights = self.mean @ vectors, self.terms.evaluate(xi)
        for chosen, products in self._products(vectors):
            result += np.einsum("jnk,kj->nk", products, weights[:, chosen])
        return result

    def rows(self, rows: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        result = np.empty((len(self.terms), len(rows), vectors.shape[1]))
        for chosen, stack in self._stacks:
            wanted = np.arange(0, stack.shape[0], self.size)[:, None] + rows
            result[chosen] = (stack[wanted.ravel()] @ vectors).reshape(result[chosen].shape)
        return result

    def entries(self) -> np.ndarray:
        parts = [self._on_pattern(stack).toarray() for _, stack in self._stacks]
        return np.vstack([np.empty((0, self.mean.nnz)), *parts])

    def matrix(self, xi: np.ndarray) -> sparse.csr_matrix:
        result, weights = self.mean.copy(), self.terms.evaluate(xi[None])[0]
        for chosen, stack in self._stacks:
            result.data += self._on_pattern(stack).T @ weights[chosen]
        return result

    def _products(self, vectors: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        vectors = np.ascontiguousarray(vectors)
        for chosen, stack in self._stacks:
            yield chosen, (stack @ vectors).reshape(stack.shape[0] // self.size, *vectors.shape)

    def _positions(self, entries: sparse.coo_matrix) -> np.ndarray:
        return entries.row.astype(np.int64) % self.size * self.size + entries.col

    def _on_pattern(self, stack: sparse.csr_matrix) -> sparse.coo_matrix:
        """One row for each block of the stack, one column for each entry of the mean."""
        entries = stack.tocoo(copy=True)
        entries.eliminate_zeros()
        targets = entries.row // self.size, np.searchsorted(self._keys, self._positions(entries))
        return sparse.coo_matrix((entries.data, targets), shape=(stack.shape[0] // self.size, len(self._keys)))
