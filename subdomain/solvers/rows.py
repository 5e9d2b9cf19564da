"""Writing to chosen rows of a C-ordered array (n, w), several times faster than NumPy's indexing does."""

from functools import cache

import numpy as np

try:  # The kernel of `csc_matrix @ array`, which alone can add in place. SciPy does not promise to keep it.
    from scipy.sparse._sparsetools import csc_matvecs
except ImportError:
    csc_matvecs = None

ROWS_AT_ONCE = 16_384


def add_rows(target: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    """target[rows[i]] += values[i], where `rows` may repeat. `values` has the target's type."""
    size, width = target.shape
    rows, values = rows.ravel(), values.ravel()
    if width == 1:
        return np.add.at(target.ravel(), rows, values)
    if csc_matvecs is None:
        return np.add.at(target, rows, values.reshape(-1, width))
    starts, ones = _identity(target.dtype)
    for first in range(0, len(rows), ROWS_AT_ONCE):
        some = rows[first : first + ROWS_AT_ONCE]
        csc_matvecs(size, len(some), width, starts, some, ones, values[first * width :], target)


def put_rows(target: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    """target[rows[i]] = values[i], for contiguous `values` of the target's type."""
    whole_row = f"V{target.shape[1] * target.itemsize}"
    target.view(whole_row).put(rows, values.ravel().view(whole_row))


@cache
def _identity(dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(ROWS_AT_ONCE + 1), np.ones(ROWS_AT_ONCE, dtype)
