"""PETSc on this process alone, configured by its options database under the prefix `sepfeti_`."""

import sys
from typing import Any

import numpy as np
from scipy import sparse

from sepfeti.problem.errors import InputError

PREFIX = "sepfeti_"
TOLERANCE = 1e-11  # PCPG takes these solves for exact, and by default iterates to 1e-8
MOST_ITERATIONS = 2000


class PetscFactor:
    """Cholesky, or conjugate gradients with algebraic multigrid; the options database overrides either.

    `near_kernel` (n, k) holds the rigid modes for multigrid. `components` unknowns in a row belong to one node.
    """

    def __init__(
        self, matrix: sparse.csr_matrix, multigrid: bool, near_kernel: np.ndarray | None, components: int
    ) -> None:
        if not np.all(matrix.diagonal() > 0):
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        petsc = _start()
        arrays = matrix.indptr.astype(petsc.IntType), matrix.indices.astype(petsc.IntType), matrix.data
        operator = petsc.Mat().createAIJ(matrix.shape, bsize=components, csr=arrays, comm=petsc.COMM_SELF)
        operator.setOption(petsc.Mat.Option.SPD, True)
        if near_kernel is not None and near_kernel.size:
            modes = np.linalg.qr(near_kernel)[0].T
            vectors = [petsc.Vec().createWithArray(mode.copy(), comm=petsc.COMM_SELF) for mode in modes]
            operator.setNearNullSpace(petsc.NullSpace().create(vectors=vectors, comm=petsc.COMM_SELF))
        self._solver = solver = petsc.KSP().create(comm=petsc.COMM_SELF)
        solver.setOptionsPrefix(PREFIX)
        solver.setOperators(operator)
        solver.setTolerances(rtol=TOLERANCE, max_it=MOST_ITERATIONS)
        solver.getPC().setType("gamg" if multigrid else "cholesky")
        try:
            solver.getPC().setFromOptions()
            direct = solver.getPC().getType() in ("cholesky", "lu")
            if direct:
                solver.getPC().setFactorOrdering("nd")
            solver.setType("preonly" if direct else "cg")
            solver.setFromOptions()
            solver.setUp()
        except petsc.Error as error:
            raise InputError(f"PETSc cannot set up its solver (options -{PREFIX}...): {_cause(error)}") from None
        self._solution, self._load = operator.createVecs()
        # PETSc's own Cholesky accepts negative pivots, so count them. Conjugate gradients notice by themselves.
        if self.method == "cholesky" and solver.getPC().getFactorSolverType() == "petsc":
            self.solve(np.ones((matrix.shape[0], 1)))  # a zero pivot shows only here
            if solver.getPC().getFactorMatrix().getInertia()[2] < matrix.shape[0]:
                raise np.linalg.LinAlgError("Matrix is not positive definite")

    @property
    def method(self) -> str:
        """The preconditioner in use, such as "cholesky" or "gamg"."""
        return self._solver.getPC().getType()

    @property
    def iterations(self) -> int:
        """Of the last column solved."""
        return self._solver.getIterationNumber()

    def solve(self, load: np.ndarray) -> np.ndarray:
        """K^-1 load, (n, k) to (n, k)."""
        result = np.empty(load.shape[::-1])
        for column, solution in zip(load.T, result):
            self._load.setArray(column)
            self._solver.solve(self._load, self._solution)
            if (reason := self._solver.getConvergedReason()) < 0:
                names = [name for name, code in vars(type(self._solver).ConvergedReason).items() if code == reason]
                raise np.linalg.LinAlgError(
                    f"PETSc's solve with {self.method} ended with {names[0] if names else reason} after "
                    f"{self.iterations} iterations: the matrix is not positive definite, or needs other options"
                )
            solution[:] = self._solution.getArray(readonly=True)
        return result.T


def _cause(error: Exception) -> str:
    """The last line of PETSc's traceback, which holds the message."""
    return str(error).strip().splitlines()[-1].removeprefix("[0] ")


def _start() -> Any:
    """The PETSc module, started without a collective call: other processes may never need it."""
    if "petsc4py.PETSc" not in sys.modules:
        import petsc4py

        # The run handles SIGTERM itself, to write a checkpoint.
        mpi = sys.modules.get("mpi4py.MPI")
        petsc4py.init(["sepfeti", "-no_signal_handler"], comm=mpi.COMM_SELF if mpi and mpi.Is_initialized() else None)
    from petsc4py import PETSc

    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError('solver.backend = "petsc" needs a PETSc built for real numbers in double precision')
    return PETSc
