"""The sums that a rung keeps of its solutions' deviations from a centre."""

import numpy as np

from sepfeti.interface.points import REPLICATES, Weighting

FIRST, SECOND, CONTROL = range(3)  # the sums of a deviation, of its square, and of the linear response's square


class Tally:
    """Sums by replicate at the sampled nodes, `at_nodes` (3, nodes, REPLICATES), and in all over `size` coordinates.

    With `products` the latter are of each pair of coordinates, so that they can be carried to any mesh.
    """

    def __init__(self, nodes: int, size: int, products: bool) -> None:
        self.at_nodes = np.zeros((3, nodes, REPLICATES))
        self.first = np.zeros(size)
        self.squares = np.zeros((2, size, size) if products else (2, size))

    def add(self, coordinates: np.ndarray, at_nodes: np.ndarray, weighting: Weighting, control: bool = False) -> None:
        """Count deviations (size, n), which are `at_nodes` (nodes, n) there, or with `control` linear responses."""
        weights = weighting.weights
        self.at_nodes[CONTROL if control else SECOND] += weighting.by_replicate(at_nodes**2)
        if not control:
            self.at_nodes[FIRST] += weighting.by_replicate(at_nodes)
            self.first += coordinates @ weights
        if self.squares.ndim == 3:
            self.squares[int(control)] += (coordinates * weights) @ coordinates.T
        else:
            self.squares[int(control)] += np.einsum("in,in,n->i", coordinates, coordinates, weights)

    def packed(self) -> np.ndarray:
        """The sums over the coordinates, as one array."""
        return np.vstack([self.first, *self.squares])


def on_mesh(packed: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The three sums (3, n) at every unknown, from `packed` products of the coordinates of `vectors` (n, m)."""
    packed = packed.reshape(-1, vectors.shape[1])
    squares = packed[1:].reshape(2, vectors.shape[1], vectors.shape[1])
    return np.array([vectors @ packed[0], *(np.einsum("ij,ij->i", vectors @ own, vectors) for own in squares)])
