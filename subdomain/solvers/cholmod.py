"""CHOLMOD, through scikit-sparse."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from sksparse import cholmod

from sepfeti.subdomain.solvers.multifrontal import check_pivots


class CholmodFactor:
    """A sparse Cholesky factor."""

    def __init__(self, matrix: sparse.csr_matrix, analysis: "cholmod.Factor | None" = None) -> None:
        try:
            self._factor = (cholmod if analysis is None else analysis).cholesky(sparse.csc_matrix(matrix))
        except cholmod.CholmodNotPositiveDefiniteError:
            raise np.linalg.LinAlgError("Matrix is not positive definite") from None
        except (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError) as error:
            raise MemoryError(f"CHOLMOD cannot hold the factor of {matrix.shape[0]} unknowns") from error
        # Small matrices get an L D L' factorisation, which accepts negative pivots.
        check_pivots(self._factor.D(), matrix.diagonal()[self._factor.P()])

    def solve(self, load: np.ndarray) -> np.ndarray:
        """K^-1 load, (n, k) to (n, k)."""
        return self._factor.solve_A(np.asfortranarray(load, dtype=float))


def cholmod_factoriser(pattern: sparse.csr_matrix) -> Callable[[sparse.csr_matrix], CholmodFactor]:
    """What factorises matrices with this pattern."""
    return partial(CholmodFactor, analysis=cholmod.analyze(sparse.csc_matrix(pattern)))
