"""A meshed subdomain's stiffness, K = B' diag(coefficient) B, without a matrix for any of its terms."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sepfeti.subdomain.fem.clusters import Cluster, SimplexCluster
from sepfeti.subdomain.fem.geometry import Quadrature, unknowns_of
from sepfeti.subdomain.random.field import Field
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.random.values import FieldValues


@dataclass(frozen=True, eq=False)
class Layer:
    """One role's share of a stiffness: the `clusters` of cells, or of a `boundary`'s facets, that its `field` scales.

    The clusters' `mixing` has a column for each of the region's stiffness terms.
    """

    label: str
    field: Field
    columns: slice  # of the field's inputs among the region's
    clusters: Sequence[Cluster]
    points: np.ndarray  # (q, dim) cluster after cluster
    boundary: int | None = None

    def coefficients(self, xi: np.ndarray) -> np.ndarray:
        """The exact field (q, n) at `points` for its own inputs (n, d)."""
        return self._values.evaluate(xi) if self.field.whole else np.concatenate(list(self.by_cluster(xi)))

    def by_cluster(self, xi: np.ndarray) -> Iterator[np.ndarray]:
        """Each cluster's share of `coefficients`. A whole field is drawn once, any other while it fits the cache."""
        if self.field.whole:
            ends = np.cumsum([len(cluster.coefficient.offset) for cluster in self.clusters])
            return iter(np.split(self.coefficients(xi), ends[:-1]))
        return (cluster.coefficient.evaluate(xi) for cluster in self.clusters)

    @cached_property
    def _values(self) -> FieldValues:
        return self.field.at(self.points)


def make_cluster(batch: Quadrature, strain: np.ndarray, model: RegionModel, label: str, tolerance: float) -> Cluster:
    """The batch's share of the layer of the role `label`."""
    (cells, points, _, size), field = strain.shape, model.fields[label]
    values = field.at(batch.points)
    weights, own = field.factored_weights(values, tolerance)
    mixing = np.zeros((len(own), len(model.stiffness_terms)))
    mixing[:, model.term_columns(label)] = own
    unknowns = unknowns_of(batch.nodes.astype(np.int32), size // batch.nodes.shape[1])
    kind = SimplexCluster if points == 1 else Cluster
    return kind(unknowns, strain, values, weights.reshape(cells, points, len(mixing)), mixing)


class MeshStiffness:
    """The `Stiffness` that is the sum of some `layers` and of a matrix that does not depend on the inputs.

    Layers of cells come first, and their clusters are the piece's `compact_batches`.
    """

    def __init__(self, layers: Sequence[Layer], constant: sparse.spmatrix, terms: int) -> None:
        self.layers = layers
        self.clusters = [cluster for layer in layers for cluster in layer.clusters]
        self.constant = constant.tocoo()
        self.terms = terms
        self.random = [layer for layer in layers if layer.field.inputs]
        # Entries that sum to zero stay in the pattern, since they need not vanish for other coefficients.
        parts = (self.constant.row, self.constant.col, self.constant.data), *(own.assembled() for own in self.clusters)
        rows, columns, entries = map(np.concatenate, zip(*parts))
        del parts
        self.mean = sparse.csr_matrix((entries, (rows, columns)), shape=constant.shape)

    @property
    def points(self) -> np.ndarray:
        """The cells' quadrature points (q, dim), cluster after cluster."""
        return self.layers[0].points

    def coefficients(self, xi: np.ndarray) -> np.ndarray:
        """The layers' exact fields at their points, one below another, for the region's inputs (n, d)."""
        return np.concatenate([layer.coefficients(xi[:, layer.columns]) for layer in self.layers])

    def certain(self) -> sparse.spmatrix:
        """All but the `random` layers."""
        if not self.random:
            return self.mean
        return sum(
            (
                sparse.csr_matrix((cluster.entries(cluster.coefficient.mean), cluster.places()), self.mean.shape)
                for layer in self.layers
                for cluster in (() if layer.field.inputs else layer.clusters)
            ),
            self.constant,
        )

    def project(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        total = np.zeros((left.shape[1], self.terms, right.shape[1]))
        left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
        for cluster in self.clusters:
            if total.size and len(cluster.mixing):
                total += cluster.mixing.T @ cluster.project(left, right)
        return np.ascontiguousarray(total.transpose(1, 0, 2))

    def apply(self, xi: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return self.by_strains(xi, vectors) if self.random and vectors.size else self.mean @ vectors

    def by_strains(self, xi: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """`apply`, with forces that sum to zero in each cell however far it has moved."""
        vectors = np.ascontiguousarray(vectors)
        result = self.constant.tocsr() @ vectors if self.constant.nnz else np.zeros(vectors.shape)
        for cluster, coefficients in zip(self.clusters, self._by_cluster(xi)):
            cluster.add_forces(coefficients, vectors, result)
        return result

    def rows(self, rows: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        wanted, repeats = np.unique(rows, return_inverse=True)
        result = np.zeros((len(wanted), self.terms, vectors.shape[1]))
        slots = np.full(len(vectors), -1)
        slots[wanted] = np.arange(len(wanted))
        vectors = np.ascontiguousarray(vectors)
        for cluster in self.clusters:
            if result.size and len(cluster.mixing):
                cluster.add_rows(slots, vectors, result)
        return (result if np.array_equal(wanted, rows) else result[repeats]).transpose(1, 0, 2)

    def entries(self) -> np.ndarray:
        result = np.empty((self.terms, self.mean.nnz))
        for term in range(self.terms):
            shares = (cluster.weights @ cluster.mixing[:, term] for cluster in self.clusters)
            result[term] = np.bincount(self._slots, self._cell_entries(shares, np.zeros(self.constant.nnz)))
        return result

    def matrix(self, xi: np.ndarray) -> sparse.csr_matrix:
        data = np.bincount(self._slots, self._cell_entries(self._by_cluster(xi[None]), self.constant.data))
        return sparse.csr_matrix((data, self.mean.indices.copy(), self.mean.indptr.copy()), shape=self.mean.shape)

    def _by_cluster(self, xi: np.ndarray) -> Iterator[np.ndarray]:
        return (own for layer in self.layers for own in layer.by_cluster(xi[:, layer.columns]))

    def _cell_entries(self, coefficients: Iterable[np.ndarray], constant: np.ndarray) -> np.ndarray:
        return np.concatenate([constant, *(cluster.entries(own) for cluster, own in zip(self.clusters, coefficients))])

    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each of `_cell_entries`."""
        rows, columns = zip((self.constant.row, self.constant.col), *(cluster.places() for cluster in self.clusters))
        return np.concatenate(rows), np.concatenate(columns)

    @cached_property
    def _slots(self) -> np.ndarray:
        """Where each of `_cell_entries` goes among the entries of `mean`."""
        (rows, columns), mean, size = self._places(), self.mean.tocoo(), self.mean.shape[0]
        return np.searchsorted(mean.row.astype(np.int64) * size + mean.col, rows.astype(np.int64) * size + columns)
