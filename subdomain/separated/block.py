"""The paper's local operator: Khat_s assembled on the mesh, with r unknowns for each of the subdomain's."""

import numpy as np
from scipy import sparse

from sepfeti.interface.messages import Products
from sepfeti.problem.errors import InputError
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.substructure import Substructure

MAX_ENTRIES = 50_000_000


class BlockProblem(Substructure):
    """Khat_s U_s = fhat_s - B_s' lambda, where `weights` holds T_gj o H_g and the like for the loads, and `gram` W."""

    def __init__(self, problem: LocalProblem, weights: Products, gram: np.ndarray, backend: str) -> None:
        mean, rank = problem.assembled.mean, weights.load.shape[1]
        entries = max(mean.nnz, np.count_nonzero(problem.shared) ** 2) * rank**2
        if entries > MAX_ENTRIES:
            raise InputError(
                f'solver.local_operator = "block" would need a matrix of {entries:,} entries for one subdomain at '
                f'rank {rank}, and its limit is {MAX_ENTRIES:,}; use "mean", which has the same solution'
            )
        entries_by_term = np.vstack([mean.data, problem.assembled.entries()])
        blocks = np.tensordot(entries_by_term, np.concatenate([[gram], weights.stiffness]), (0, 0))
        matrix = sparse.bsr_array((blocks, mean.indices, mean.indptr), shape=(mean.shape[0] * rank,) * 2).tocsr()
        super().__init__(problem, matrix, backend, width=rank)
        if problem.ties:
            matrix = problem.ties.links.constrained(matrix, problem.ties.links.follow, rank)

        lift = np.zeros((mean.shape[0], rank))
        lift[problem.fixed, 0] = problem.values[problem.fixed]
        load = np.column_stack([problem.load, problem.load_modes]) @ weights.load
        clamped, self._condensed_load = self.condense(load - (matrix @ lift.ravel()).reshape(lift.shape))
        self._clamped = clamped + lift

    def condensed(self) -> np.ndarray:
        """fhat_s, condensed on the interface."""
        return self._condensed_load

    def solution(self, trace: np.ndarray) -> np.ndarray:
        """U_s, given its values on the interface."""
        return self._clamped + self.extend(trace)
