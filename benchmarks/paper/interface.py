"""The interface operator of the deterministic update as a dense matrix, for a solution with two subdomains.

Unknowns are ordered by node, then by term. Every factor is scaled to a unit second moment, as in the paper's figures.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import cg

from sepfeti.solution.solution import Solution
from sepfeti.subdomain.fem.discretise import discretise
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.random.galerkin import GalerkinMatrices
from sepfeti.subdomain.solvers.choose import factorise

TOLERANCE, MOST_ITERATIONS = 1e-8, 5000
FORMS = ("paper", "none", "lumped", "dirichlet")


@dataclass(frozen=True)
class Side:
    """One subdomain on the interface: Khat's `block`, its `schur` complement, the condensed `load`, rigid `motions`."""

    block: np.ndarray
    schur: np.ndarray
    load: np.ndarray
    motions: np.ndarray

    def displacements(self, loads: np.ndarray) -> np.ndarray:
        """S^+ loads."""
        deforming = np.kron(_complement(self.motions), np.eye(len(self.load) // len(self.motions)))
        return deforming @ linalg.solve(deforming.T @ self.schur @ deforming, deforming.T @ loads, assume_a="pos")


@dataclass(frozen=True)
class Conditioning:
    """The condition number of W, and that of the projected operator and its PCPG iterations in each of `FORMS`."""

    gram: float
    condition: dict[str, float]
    iterations: dict[str, int]


def unit_factors(solution: Solution) -> list[np.ndarray]:
    """Phi_g (P, r) of each region."""
    return [region.factors / np.linalg.norm(region.factors, axis=0) for region in solution.regions]


def block_system(solution: Solution, subdomain: int) -> tuple[sparse.csr_matrix, np.ndarray, LocalProblem]:
    """Khat = sum_j K_j x (T_j o H) and fhat, fixed unknowns included, and the problem that they came from."""
    piece = solution.subdomains[subdomain].piece
    region, factors = solution.regions[piece.region], unit_factors(solution)
    own, other = factors[piece.region], factors[1 - piece.region]
    problem = discretise(solution.case, piece, region.model)
    mean = problem.stiffness.mean
    galerkin = GalerkinMatrices(region.model.stiffness_terms, region.indices)
    products = np.concatenate([[own.T @ own], galerkin.products(own, galerkin.images(own))])
    entries = np.vstack([mean.data, problem.stiffness.entries()])
    blocks = np.tensordot(entries, products * (other.T @ other), axes=(0, 0))
    return (
        sparse.bsr_matrix((blocks, mean.indices, mean.indptr)).tocsr(),
        np.kron(problem.load, own[0] * other[0]),
        problem,
    )


def _side(solution: Solution, subdomain: int) -> Side:
    matrix, load, problem = block_system(solution, subdomain)
    on_interface = problem.shared & ~problem.fixed
    boundary = np.flatnonzero(np.repeat(on_interface, solution.rank))
    interior = np.flatnonzero(np.repeat(~problem.shared & ~problem.fixed, solution.rank))
    block, coupling = matrix[boundary][:, boundary].toarray(), matrix[interior][:, boundary]
    assert problem.coordinates is not None
    places = np.repeat(problem.coordinates, solution.rank, axis=0)[interior]
    extension = factorise(matrix[interior][:, interior], "auto", places).solve(coupling.toarray())
    schur = block - coupling.T @ extension
    return Side(block, (schur + schur.T) / 2, load[boundary] - load[interior] @ extension, problem.kernel[on_interface])


def conditioning(solution: Solution) -> Conditioning:
    """Of the deterministic update at the solution's factors. Only the second subdomain may float.

    With W folded into the multipliers F = S_1^+ + S_2^+. The paper's operator is (I x W) F (I x W), and its
    preconditioner undoes both W's, so that the preconditioned operator is the lumped one in either form.
    """
    held, loose = _side(solution, 0), _side(solution, 1)
    gram = np.prod([factors.T @ factors for factors in unit_factors(solution)], axis=0)
    balanced = _complement(loose.motions)
    projection = np.kron(balanced, np.eye(solution.rank))
    flexibility = projection.T @ (held.displacements(projection) + loose.displacements(projection))
    start = projection @ (projection.T @ loose.load) - loose.load  # the multipliers that balance the second side
    jumps = projection.T @ (held.displacements(held.load - start) - loose.displacements(loose.load + start))
    weight, identity = np.kron(np.eye(balanced.shape[1]), gram), np.eye(len(jumps))
    forms = {  # what multiplies F on both sides, and the preconditioner
        "paper": (weight, identity),
        "none": (identity, identity),
        "lumped": (identity, projection.T @ (held.block + loose.block) @ projection),
        "dirichlet": (identity, projection.T @ (held.schur + loose.schur) @ projection),
    }
    root = np.linalg.cholesky(flexibility)
    condition, iterations = {}, {}
    for form, (scale, preconditioner) in forms.items():
        half = scale @ root
        condition[form] = float(np.linalg.cond(half.T @ preconditioner @ half))
        steps: list[np.ndarray] = []
        cg(
            half @ half.T,
            scale @ jumps,
            rtol=TOLERANCE,
            maxiter=MOST_ITERATIONS,
            M=preconditioner,
            callback=steps.append,
        )
        iterations[form] = len(steps)
    return Conditioning(float(np.linalg.cond(gram)), condition, iterations)


def _complement(vectors: np.ndarray) -> np.ndarray:
    """An orthonormal basis of what is orthogonal to the independent columns of `vectors`."""
    return np.linalg.qr(vectors, mode="complete")[0][:, vectors.shape[1] :]
