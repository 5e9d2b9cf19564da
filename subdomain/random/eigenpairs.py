"""The leading eigenpairs of a dense covariance matrix, the same whatever the rounding."""

import itertools

import numpy as np

EQUAL = 1e-4  # eigenvalues nearer than this, relatively, share an eigenspace
_RESIDUAL = 1e-12


def leading_eigenpairs(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` largest eigenvalues, falling, and their vectors (n, count), by block Lanczos.

    ARPACK follows a single vector and can miss the repeated eigenvalues that every square or round region has.
    """
    size, width = len(matrix), min(count, 16) + 2
    block = np.linalg.qr(np.random.default_rng(0).standard_normal((size, width)))[0]
    basis, images = block, matrix @ block
    next_test = 3 * count
    while size > 150 and max(basis.shape[1], next_test) < size // 2:
        block = images[:, -width:]
        for _ in range(2):
            block = np.linalg.qr(block - basis @ (basis.T @ block))[0]
        basis, images = np.hstack([basis, block]), np.hstack([images, matrix @ block])
        if basis.shape[1] >= next_test:
            values, vectors = _dense(basis.T @ images, count)
            if np.abs(images @ vectors - basis @ vectors * values).max() <= _RESIDUAL * values[0]:
                return values, basis @ vectors
            next_test = int(1.3 * basis.shape[1])
    return _dense(matrix, count)


def eigenspaces(values: np.ndarray) -> list[slice]:
    """The runs of equal values among falling positive eigenvalues."""
    breaks = np.flatnonzero(values[1:] < (1 - EQUAL) * values[:-1]) + 1
    return [slice(*ends) for ends in itertools.pairwise([0, *breaks.tolist(), len(values)])]


def orient(values: np.ndarray, vectors: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Fix signs and rotations: in each eigenspace, probes' @ vectors becomes lower triangular with a positive diagonal.

    `probes` (n, count) must have no symmetry in common with the matrix.
    """
    oriented = np.empty_like(vectors)
    for space in eigenspaces(values):
        rotation, triangle = np.linalg.qr(vectors[:, space].T @ probes[:, : space.stop - space.start])
        oriented[:, space] = vectors[:, space] @ rotation * np.where(triangle.diagonal() < 0, -1, 1)
    return oriented


def _dense(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:count], vectors[:, ::-1][:, :count]
