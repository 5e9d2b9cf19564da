"""Checks on the numbers in a user's arrays, and on the stiffness blocks."""

from typing import Any

import numpy as np
from scipy import sparse

from sepfeti.problem.errors import InputError

# Loose enough for files that were written with seven digits.
_SYMMETRY = 1e-6
_MAX_DENSE = 500_000_000
_TRIANGLES = ((sparse.triu, 1), (sparse.tril, -1))


def real(array: Any) -> np.ndarray:
    """A dense array of finite real numbers."""
    if sparse.issparse(array):
        if np.prod(array.shape, dtype=float) > _MAX_DENSE:
            raise InputError(f"vectors are needed, but it is a matrix of shape {array.shape}")
        array = _intact(array).toarray()
    if array.dtype.kind not in "biuf":
        raise InputError("it has complex numbers" if array.dtype.kind == "c" else "it does not hold numbers")
    if not np.isfinite(array).all():
        raise InputError("it has NaN or infinite entries")
    return array


def whole(array: np.ndarray | None) -> np.ndarray:
    """Whole numbers, which text files and PETSc vectors hold as reals."""
    if array is None:
        raise InputError("it is empty")
    if array.dtype.kind == "f" and len(broken := array[(array % 1 != 0) | (np.abs(array) > 2**53)]):
        raise InputError(f"whole numbers are needed, but it has {broken[0]:g}")
    return array.astype(np.int64)


def symmetric_blocks(arrays: list[Any], size: int) -> list[sparse.csr_matrix]:
    """Exactly symmetric (size, size) matrices. If they all store one triangle only, it is mirrored."""
    blocks: list[sparse.csr_matrix] = []
    for array in (block for stack in arrays for block in (stack if stack.ndim == 3 else [stack])):
        if array.shape != (size, size):
            raise InputError(f"block {len(blocks)} has the shape {array.shape}, but numbering has {size} entries")
        try:
            real(_intact(array).tocoo().data if sparse.issparse(array) else array)
        except InputError as error:
            raise InputError(f"block {len(blocks)}: {error}") from None
        blocks.append(sparse.csr_matrix(array.astype(float)))
    if not blocks:
        raise InputError("there are no blocks")
    if any(not any(part(block, offset).count_nonzero() for block in blocks) for part, offset in _TRIANGLES):
        return [block + block.T - sparse.diags(block.diagonal()) for block in blocks]
    scale = np.sqrt(sum(np.abs(block.diagonal()) for block in blocks))
    for number, block in enumerate(blocks):
        skew = (block - block.T).tocoo()
        for entry in np.flatnonzero(np.abs(skew.data) > _SYMMETRY * scale[skew.row] * scale[skew.col])[:1]:
            row, column = skew.row[entry], skew.col[entry]
            raise InputError(
                f"block {number} is not symmetric: counting from 0, entry ({row}, {column}) is {block[row, column]:g} "
                f"and ({column}, {row}) is {block[column, row]:g}. If supports replaced rows, export the matrix "
                "without them and list them in `fixed`"
            )
    return [(block + block.T) / 2 for block in blocks]


def _intact(matrix: Any) -> Any:
    """SciPy trusts the indices of a compressed matrix, and crashes on bad ones."""
    if hasattr(matrix, "check_format"):
        try:
            matrix.check_format(full_check=True)
        except ValueError as error:
            raise InputError(f"it is not a valid sparse matrix ({error})") from None
    return matrix
