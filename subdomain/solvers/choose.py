"""The choice of a local solver, by the `backend` setting, the size, and what is installed."""

from collections.abc import Callable
from importlib import import_module

import numpy as np
from scipy import sparse

from sepfeti.problem.errors import InputError
from sepfeti.subdomain.solvers import multifrontal
from sepfeti.subdomain.solvers.dissection import run_lengths
from sepfeti.subdomain.solvers.fronts import analyse
from sepfeti.subdomain.solvers.protocols import Condensed, Factor, Interior
from sepfeti.subdomain.solvers.schur import (
    DenseSchur,
    ImplicitSchur,
    Restricted,
    complement,
    pinned,
    schur_by_solves,
    supported,
)

PACKAGES = {"cholmod": ("sksparse.cholmod", "scikit-sparse"), "petsc": ("petsc4py", "petsc4py")}
CHOLMOD_UNKNOWNS = 10_000  # in 3D, from where its ordering and kernels factorise an unstructured mesh faster
CHOLMOD_SMALL = 5000  # in 2D, unknowns times components, up to which it is quicker to factorise again
MULTIGRID_UNKNOWNS = 50_000  # in 3D, where PETSc's own Cholesky has become hopeless
LARGEST_FACTOR = 8e9  # bytes; beyond it `auto` prefers multigrid, slow as it is for many columns
MOST_SCHUR_SOLVES = 2000  # a run applies S and S^+ to about this many columns each


def factorise(
    matrix: sparse.csr_matrix,
    backend: str = "auto",
    coordinates: np.ndarray | None = None,
    near_kernel: np.ndarray | None = None,
) -> Factor:
    """Prepare solves with a symmetric positive definite matrix; any other raises LinAlgError.

    `coordinates` (n, dim) guide the ordering. `near_kernel` (n, k) holds the rigid modes, for multigrid.
    """
    matrix = _canonical(matrix)
    backend = _resolve(backend, matrix.shape[0], *_kind(coordinates), with_schur=False)
    if backend == "cholmod" and matrix.shape[0]:
        from sepfeti.subdomain.solvers.cholmod import cholmod_factoriser

        return cholmod_factoriser(matrix)(matrix)
    if backend == "petsc" and matrix.shape[0]:
        from sepfeti.subdomain.solvers.petsc import PetscFactor

        multigrid = _kind(coordinates)[0] == 3 and matrix.shape[0] >= MULTIGRID_UNKNOWNS
        components = 1 if coordinates is None or not coordinates.size else int(np.gcd.reduce(run_lengths(coordinates)))
        return PetscFactor(matrix, multigrid, near_kernel, components)
    return multifrontal.eliminate(matrix, analyse(matrix, np.arange(matrix.shape[0]), coordinates))[0]


def factoriser(
    pattern: sparse.csr_matrix, backend: str, coordinates: np.ndarray | None, near_kernel: np.ndarray | None
) -> Callable[[sparse.csr_matrix], Factor]:
    """`factorise` for many matrices with one pattern, in sorted rows, which is analysed once."""
    dim, components = _kind(coordinates)
    if backend == "auto" and dim < 3 and 0 < components * pattern.shape[0] <= CHOLMOD_SMALL and _installed("cholmod"):
        backend = "cholmod"
    backend = _resolve(backend, pattern.shape[0], dim, components, with_schur=False)
    if backend == "cholmod":
        from sepfeti.subdomain.solvers.cholmod import cholmod_factoriser

        return cholmod_factoriser(pattern)
    if backend == "petsc":
        return lambda matrix: factorise(matrix, backend, coordinates, near_kernel)
    analysis = analyse(pattern, np.arange(pattern.shape[0]), coordinates)
    return lambda matrix: multifrontal.eliminate(matrix, analysis)[0]


def builtin_inverse(matrix: sparse.sparray) -> Callable[[np.ndarray], np.ndarray]:
    """For the coordinator's large coarse matrices, whose many right-hand sides need solves by matrix products."""
    return factorise(sparse.csr_matrix(matrix), "builtin").solve


def condense(
    matrix: sparse.csr_matrix,
    boundary: np.ndarray,
    kernel: np.ndarray,
    backend: str = "auto",
    coordinates: np.ndarray | None = None,
    near_kernel: np.ndarray | None = None,
    fixed: np.ndarray | None = None,
) -> Condensed:
    """Eliminate all unknowns but the sorted `boundary` (b,) from a matrix with the null space `kernel` (n, k).

    The `fixed` unknowns are held at zero.
    """
    fixed = np.zeros(0, np.intp) if fixed is None else fixed
    matrix, boundary = _canonical(matrix), np.asarray(boundary, dtype=np.intp)
    kind = _kind(coordinates)
    fits = _schur_fits(matrix.shape[0], len(boundary), *kind)
    backend = _resolve(backend, matrix.shape[0], *kind, with_schur=fits)
    inside = complement(matrix.shape[0], boundary)
    interior: Interior
    if backend == "builtin" and fits:
        interior, schur = multifrontal.eliminate(matrix, analyse(matrix, inside, coordinates, fixed))
    else:
        matrix = supported(matrix, fixed)
        guides = [None if rows is None else rows[inside] for rows in (coordinates, near_kernel)]
        interior = Restricted(factorise(matrix[inside][:, inside], backend, *guides), matrix, boundary, fixed)
        if len(boundary) > MOST_SCHUR_SOLVES:
            neumann = factorise(pinned(matrix, kernel), backend, coordinates, near_kernel)
            return ImplicitSchur(backend, interior, neumann, matrix, boundary, kernel)
        schur = schur_by_solves(interior, matrix, boundary)
    return DenseSchur(backend, interior, schur, kernel[boundary], matrix.diagonal()[boundary])


def require(backend: str) -> None:
    """Refuse a back end that is not installed."""
    if backend in PACKAGES:
        module, package = PACKAGES[backend]
        try:
            import_module(module)
        except (ImportError, ValueError) as error:  # ValueError: compiled against another NumPy
            raise InputError(
                f'solver.backend = "{backend}" needs {package}, which cannot be imported ({error}). '
                f'Install the "{backend}" extra (see docs/backends.md), or use backend = "auto".'
            ) from None


def memory_estimate(unknowns: int, boundary: int, dim: int, components: int) -> int:
    """The peak bytes of condensing a compact subdomain with the default solver. Slender ones need less."""
    entries = factor_entries(unknowns, dim, components)
    stored = 1.5 * entries + 4 * boundary**2 if _schur_fits(unknowns, boundary, dim, components) else 2.5 * entries
    return int(8 * (stored + 40 * components * unknowns))


def factor_entries(unknowns: int, dim: int, components: int) -> float:
    """The size of a nested dissection factor, fitted to squares and cubes of linear elements."""
    nodes = unknowns / components
    return components * unknowns * (18 * nodes ** (1 / 3) if dim == 3 else 4.5 * np.log2(nodes + 2))


def _schur_fits(unknowns: int, boundary: int, dim: int, components: int) -> bool:
    """Whether a dense Schur complement is cheaper to apply than the sparse factor, or small anyway."""
    slowness = 1.5 if dim == 3 else 4.0  # of an entry in the factor, against one in a dense matrix
    return boundary <= MOST_SCHUR_SOLVES or boundary**2 <= slowness * factor_entries(unknowns, dim, components)


def _kind(coordinates: np.ndarray | None) -> tuple[int, int]:
    """The dimension, and the commonest number of unknowns in a row at one place."""
    if coordinates is None or not coordinates.size:
        return 2, 1
    return coordinates.shape[1], int(np.bincount(run_lengths(coordinates[:3000])).argmax())


def _resolve(backend: str, size: int, dim: int, components: int, with_schur: bool) -> str:
    """For one matrix, the built-in solver wins in 2D and wherever it gives the Schur complement."""
    require(backend)
    if backend != "auto":
        return backend
    if dim == 3 and 8 * factor_entries(size, dim, components) > LARGEST_FACTOR and _installed("petsc"):
        return "petsc"
    large = dim == 3 and size >= CHOLMOD_UNKNOWNS
    return "cholmod" if large and not with_schur and _installed("cholmod") else "builtin"


def _installed(backend: str) -> bool:
    try:
        require(backend)
    except InputError:
        return False
    return True


def _canonical(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """Sorted rows without duplicates. The caller's arrays are left as they are, since others share their order."""
    if matrix.format != "csr" or matrix.dtype != float:
        matrix = sparse.csr_matrix(matrix, dtype=float)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix
