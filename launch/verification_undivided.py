"""The undivided problem, solved directly: what a separated solution is checked against.

It shares the element matrices with the solver, and nothing else: no chaos, no reduced basis, no FETI.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sepfeti.problem.errors import InputError
from sepfeti.solution.body import Body
from sepfeti.solution.inputs import Inputs
from sepfeti.solution.solution import Solution
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.solvers.choose import factorise

BANDED_WIDTH = 200  # Up to here LAPACK's banded Cholesky beats a sparse factorisation.
BANDED_ENTRIES = 5e7


class Undivided:
    """K(xi) u = f(xi) on the whole body, rebuilt from what a solution stores."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._inputs = Inputs(solution.regions)
        self._body = body = Body([subdomain.piece for subdomain in solution.subdomains])
        self._problems = [_local_problem(solution, number) for number in range(len(solution.subdomains))]
        unknowns = np.concatenate([body.unknowns(number) for number in range(len(self._problems))])
        whole = sparse.identity(body.fixed.size, format="csr")[unknowns]
        free = np.flatnonzero(~body.fixed.ravel())
        pattern = whole[:, free].T @ _diagonal([abs(p.stiffness.mean) for p in self._problems]) @ whole[:, free]
        self._free = free[reverse_cuthill_mckee(pattern.tocsr(), symmetric_mode=True)] if len(free) else free
        self._spread = whole[:, self._free]  # From the free unknowns to every subdomain's copy of them.
        self._collect = self._spread.T.tocsr()
        self._prescribed = whole @ body.values.ravel()

    def solve(self, xi: np.ndarray) -> np.ndarray:
        """The finite element solutions (n, nodes, components) at the inputs `xi` (n, inputs)."""
        xi = self._inputs.checked(xi)
        parts = [(p, piece.region) for p, piece in zip(self._problems, self._body.pieces)]
        own = [xi[:, columns] for columns in self._inputs.columns]
        terms = [region.model.load_terms.evaluate(inputs) for region, inputs in zip(self._solution.regions, own)]
        loads = np.hstack([problem.load + terms[region] @ problem.load_modes.T for problem, region in parts])
        fields = np.tile(self._body.values.ravel(), (len(xi), 1))
        for sample, load in enumerate(loads if len(self._free) else ()):
            torn = _diagonal([problem.stiffness.matrix(own[region][sample]) for problem, region in parts])
            right = self._collect @ (load - torn @ self._prescribed)
            fields[sample, self._free] = self._solve(self._collect @ torn @ self._spread, right)
        return fields.reshape(len(xi), *self._body.values.shape)

    def _solve(self, matrix: sparse.csr_matrix, load: np.ndarray) -> np.ndarray:
        columns = np.repeat(np.arange(len(load)), np.diff(matrix.indptr))
        below = matrix.indices - columns
        if (width := below.max()) <= BANDED_WIDTH and width * len(load) <= BANDED_ENTRIES:
            band, lower = np.zeros((width + 1, len(load)), order="F"), below >= 0
            band[below[lower], columns[lower]] = matrix.data[lower]
            return linalg.solveh_banded(band, load, lower=True, overwrite_ab=True, check_finite=False)
        points = self._body.points[self._free // self._body.components]
        return factorise(matrix, "auto", points if points.size else None).solve(load[:, None])[:, 0]


def _diagonal(blocks: list[sparse.csr_matrix]) -> sparse.csr_matrix:
    """A block diagonal matrix. SciPy's own goes through COO, which costs more than a small solve."""
    rows = np.cumsum([0, *(block.shape[0] for block in blocks)])
    entries = np.cumsum([0, *(block.nnz for block in blocks)])
    data = np.concatenate([block.data for block in blocks])
    indices = np.concatenate([block.indices + start for block, start in zip(blocks, rows)])
    pointers = np.concatenate([[0], *(block.indptr[1:] + start for block, start in zip(blocks, entries))])
    return sparse.csr_matrix((data, indices, pointers), shape=(rows[-1], rows[-1]))


def _local_problem(solution: Solution, subdomain: int) -> LocalProblem:
    piece = solution.subdomains[subdomain].piece
    model = solution.regions[piece.region].model
    if solution.case.regions[piece.region].matrices is None:
        from sepfeti.subdomain.discretise import discretise

        return discretise(solution.case, piece, model)
    from sepfeti.subdomain.given import load_region

    try:
        found_model, problem, found = load_region(solution.case, piece.region)
    except InputError as error:
        raise InputError(f"a result does not store given matrices, so they must be read again: {error}") from None
    if found_model.families != model.families or not np.array_equal(found.node_ids, piece.node_ids):
        raise InputError(f"the matrices of region {model.name!r} have changed since the run")
    return problem
