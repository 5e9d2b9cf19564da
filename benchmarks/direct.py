"""The undivided solves on offer to the peers. Each does once whatever does not depend on the inputs.

`factorise(coefficient)` assembles by one sparse product and returns a function from loads (n, k) to solutions.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from benchmarks.undivided import Undivided
from sepfeti.subdomain.solvers import choose

Solve = Callable[[np.ndarray], np.ndarray]
BANDED_UNKNOWNS = 100_000  # Beyond this the band takes gigabytes, and is several times slower than the others.
AMD_UNKNOWNS = 20_000  # in 3D, where minimum degree then fills in far more than nested dissection
BATCHED_UNKNOWNS = 2000  # Beyond this a call costs nothing beside its work, and one band is kinder to the cache.


class Direct(Protocol):
    def factorise(self, coefficient: np.ndarray) -> Solve: ...


class Banded:
    """LAPACK's banded Cholesky, in the narrowest of the coordinate orders and reverse Cuthill-McKee."""

    def __init__(self, body: Undivided) -> None:
        pattern, product = body.assembly
        entries = pattern.tocoo()
        axes = body.coordinates.T.round(9)
        orders = [np.lexsort(np.roll(axes, shift, axis=0)) for shift in range(len(axes))]
        orders.append(reverse_cuthill_mckee(pattern, symmetric_mode=True))
        self._place = min(map(np.argsort, orders), key=lambda place: (place[entries.row] - place[entries.col]).max())
        self._order = np.argsort(self._place)
        below = self._place[entries.row] - self._place[entries.col]
        self._band = np.zeros((pattern.shape[0], below.max() + 1))
        self._targets = (self._place[entries.col] * self._band.shape[1] + below)[below >= 0]
        self._product = product[below >= 0]

    def factorise(self, coefficient: np.ndarray) -> Solve:
        self._band.fill(0.0)
        self._band.ravel()[self._targets] = self._product @ coefficient
        factor, failed = lapack.dpbtrf(self._band.T, lower=True, overwrite_ab=True)
        if failed:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        return lambda load: lapack.dpbtrs(factor, load[self._order], lower=True)[0][self._place]

    def solve_each(self, coefficients: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """The matrices are the diagonal blocks of one band, which spares small ones the cost of a call."""
        bands = np.zeros((loads.shape[1], self._band.size))
        bands[:, self._targets] = (self._product @ coefficients).T
        band, load = bands.reshape(-1, self._band.shape[1]).T, loads[self._order].T.ravel()
        _, solutions, failed = lapack.dpbsv(band, load, lower=True, overwrite_ab=True, overwrite_b=True)
        if failed:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        return solutions.reshape(len(bands), -1).T[self._place]


class Cholmod:
    """CHOLMOD, with the ordering and the symbolic factor reused."""

    def __init__(self, body: Undivided, ordering: str) -> None:
        from sksparse import cholmod

        pattern, product = body.assembly
        entries = pattern.tocoo()
        self._lower = sparse.triu(pattern, format="csr").T
        self._product = product[entries.row <= entries.col]
        self._factor = cholmod.analyze(self._lower, ordering_method=ordering)

    def factorise(self, coefficient: np.ndarray) -> Solve:
        self._lower.data = self._product @ coefficient
        self._factor.cholesky_inplace(self._lower)
        return self._factor.solve_A


class Multifrontal:
    """sepfeti's own local solver, with its analysis reused."""

    def __init__(self, body: Undivided) -> None:
        pattern, self._product = body.assembly
        self._matrix = pattern.copy()
        self._factorise = choose.factoriser(pattern, "builtin", body.coordinates, None)

    def factorise(self, coefficient: np.ndarray) -> Solve:
        self._matrix.data = self._product @ coefficient
        return self._factorise(self._matrix).solve


def installed() -> dict[str, Callable[[Undivided], Direct]]:
    """The solvers that can run here, by name."""
    solvers: dict[str, Callable[[Undivided], Direct]] = {"banded": Banded, "multifrontal": Multifrontal}
    if find_spec("sksparse"):
        solvers |= {f"cholmod-{ordering}": partial(Cholmod, ordering=ordering) for ordering in ("amd", "nesdis")}
    return solvers


def suited(body: Undivided) -> list[str]:
    """Those of them that stand a chance on this body."""
    size, solid = len(body.load), body.points.shape[1] == 3
    hopeless = {"banded": size > BANDED_UNKNOWNS, "cholmod-amd": solid and size > AMD_UNKNOWNS}
    return [name for name in installed() if not hopeless.get(name)]


def solve_each(solver: Direct, coefficients: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """The solutions (n, count) for coefficients (q, count) and loads (n, count)."""
    if isinstance(solver, Banded) and len(loads) <= BATCHED_UNKNOWNS:
        return solver.solve_each(coefficients, loads)
    return np.hstack([solver.factorise(own)(load[:, None]) for own, load in zip(coefficients.T, loads.T)])


def solve_at(body: Undivided, solver: Direct, xi: np.ndarray) -> np.ndarray:
    """The solutions (count, n) at inputs (count, d)."""
    coefficients = map(body.coefficient, xi)
    return np.array([solver.factorise(own)((body.load - body.lifting @ own)[:, None])[:, 0] for own in coefficients])


def solve_mean(body: Undivided, name: str = "multifrontal") -> Solve:
    """Solves with the mean stiffness, by a sparse solver that prepares for no other matrix.

    It serves the peers that take the load as certain.
    """
    if body.prescribed.any():
        raise ValueError("full Galerkin and the reduced basis take no non-zero boundary values")
    if name == "multifrontal":
        return choose.factorise(body.mean, "builtin", body.coordinates).solve
    from sksparse import cholmod

    return cholmod.cholesky(body.mean.T, ordering_method=name.removeprefix("cholmod-")).solve_A
