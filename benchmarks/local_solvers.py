"""The local solvers' back ends on typical subdomains, beside SciPy's SuperLU."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.product import Row
from benchmarks.undivided import Undivided
from sepfeti.problem.errors import InputError
from sepfeti.subdomain.solvers import choose, fronts
from sepfeti.subdomain.solvers.schur import complement

COLUMNS = 20
ONE_BLOCK = ["region.1.tiles=[1, 1, 1]", "region.1.box=[[0, 0, 0], [1, 1, 1]]"]
ONE_TILE = ["region.1.tiles=[1, 1]", "region.1.box=[[0, 0], [2, 1]]"]
SUBDOMAINS: dict[str, tuple[str, int, list[str], Callable[[np.ndarray], np.ndarray]]] = {
    "small, 2D": ("tiles-4x4", 17, ONE_TILE, lambda x: (x[:, 0] == 2) | (x[:, 1] % 1 == 0)),
    "diffusion, 2D": ("tiles-4x4", 160, ONE_TILE, lambda x: x[:, 0] == 2),
    "elasticity, 3D": ("cube", 20, ONE_BLOCK, lambda x: (x == 1).any(axis=1)),
}


def compare() -> list[Row]:
    """CPU time to condense and, for one of 20 columns, to solve inside, to extend, and to apply S and then S^+."""
    rows = []
    for label, (name, cells, overrides, on_boundary) in SUBDOMAINS.items():
        body = Undivided.named(name, cells, overrides)
        boundary = np.flatnonzero(on_boundary(body.coordinates))
        sizes = {"subdomain": label, "unknowns": len(body.load), "boundary": len(boundary)}
        for backend in ("builtin", *choose.PACKAGES):
            with suppress(InputError):  # not installed
                rows.append(sizes | {"solver": backend} | _backend(body, boundary, backend))
        rows.append(sizes | {"solver": "SuperLU, interior only"} | _superlu(body.mean, boundary))
    return rows


def _backend(body: Undivided, boundary: np.ndarray, backend: str) -> Row:
    size = len(body.load)
    start = partial(choose.condense, body.mean, boundary, np.zeros((size, 0)), backend, body.coordinates)
    condensed, seconds = _cpu(start)
    loads = np.random.default_rng(0).standard_normal((size, COLUMNS))
    interior = _cpu(lambda: condensed.interior.condense(loads))[1]
    extension = _cpu(lambda: condensed.interior.extend(loads[boundary]))[1]
    interface = _cpu(lambda: condensed.pseudo_inverse(condensed.schur(loads[boundary])))[1]
    blocks = {"interior_ms": interior, "extension_ms": extension, "interface_ms": interface}
    return {"set-up_s": seconds} | {name: 1e3 * own / COLUMNS for name, own in blocks.items()}


def _superlu(matrix: sparse.csr_matrix, boundary: np.ndarray) -> Row:
    inside = complement(matrix.shape[0], boundary)
    block = matrix[inside][:, inside].tocsc()
    factor, seconds = _cpu(lambda: splu(block, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}))
    loads = np.random.default_rng(0).standard_normal((len(inside), COLUMNS))
    return {"set-up_s": seconds, "interior_ms": 1e3 * _cpu(lambda: factor.solve(loads))[1] / COLUMNS}


def _cpu(action: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the shortest CPU time of as many calls as start within two seconds."""
    times: list[float] = []
    while sum(times) < 2:
        fronts._recent_analyses.cache_clear()
        start = time.process_time()
        result = action()
        times.append(time.process_time() - start)
    return result, min(times)
