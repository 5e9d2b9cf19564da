"""The paper's reference: a chaos expansion over all inputs at once, fitted to direct solves by least squares."""

from dataclasses import dataclass
from math import comb

import numpy as np
from scipy import linalg

from sepfeti.interface.processes import Processes
from sepfeti.launch.verify.sampled import FRESH_STREAM
from sepfeti.problem.errors import InputError
from sepfeti.solution.realisations.solves import MeshSolves
from sepfeti.solution.solution import Solution
from sepfeti.subdomain.random import chaos

MOST_TERMS = 12_000
MOST_ENTRIES = 5 * 10**8
OVERSAMPLING = 4
BLOCK = 256


@dataclass(frozen=True, eq=False)
class ChaosReference:
    """u(xi) ~ sum_j `coefficients`[j] psi_j(xi), with coefficients (terms, nodes, components).

    `misfit` is the fit's root mean square error on its samples, relative to the spread and corrected for the
    number of terms.
    """

    families: tuple[str, ...]
    indices: np.ndarray
    coefficients: np.ndarray
    samples: int
    misfit: float

    def mean(self) -> np.ndarray:
        return self.coefficients[0]

    def std(self) -> np.ndarray:
        return np.linalg.norm(self.coefficients[1:], axis=0)

    def evaluate(self, xi: np.ndarray) -> np.ndarray:
        return np.tensordot(chaos.evaluate(self.families, self.indices, xi), self.coefficients, axes=1)


def check_size(solution: Solution, degree: int, samples: int | None) -> int:
    """The number of samples to use, or an InputError if the fit is too large or has too few."""
    inputs = len(solution.families)
    terms = comb(inputs + degree, degree)
    most = min(MOST_TERMS, MOST_ENTRIES // (len(solution.points) * solution.components))
    if terms > most:
        raise InputError(
            f"a chaos of degree {degree} in {inputs} inputs has {terms:,} terms, and on this mesh the limit is "
            f"{most:,}; lower the degree, or verify without a chaos"
        )
    if samples is not None and samples < 2 * terms:
        raise InputError(f"a chaos of degree {degree} has {terms:,} terms and needs at least {2 * terms:,} samples")
    return samples or max(OVERSAMPLING * terms, BLOCK)


def fit_chaos(
    solution: Solution, degree: int, processes: Processes | None = None, *, samples: int | None = None, seed: int = 0
) -> ChaosReference:
    """Fit a total-degree chaos to direct solves of the solution's problem. Every process calls this."""
    processes = processes or Processes(None)
    samples = check_size(solution, degree, samples)
    direct, centre = MeshSolves(solution.realisations.problems), solution.mean()
    indices = chaos.total_degree(len(solution.families), degree)
    terms = len(indices)
    # Normal equations keep no sample, and an orthonormal basis keeps them well conditioned.
    gram, moments, squares = np.zeros((terms, terms)), np.zeros((terms, centre.size)), 0.0
    step = int(np.clip(2**23 // centre.size, 1, BLOCK))
    for start in range(processes.index * step, samples, processes.count * step):
        rng = np.random.default_rng([seed, FRESH_STREAM + 1, start])
        xi = chaos.sample(solution.families, min(step, samples - start), rng)
        values = direct.terms(xi) - centre.ravel()
        basis = chaos.evaluate(solution.families, indices, xi)
        gram += basis.T @ basis
        moments += basis.T @ values
        squares += np.sum(values**2)
    shares = processes.gather((gram, moments, squares))
    reference = None
    if shares is not None:
        gram, moments, squares = (sum(parts[1:], parts[0]) for parts in zip(*shares))
        coefficients = linalg.solve(gram, moments, assume_a="pos")
        unexplained = max(squares - np.sum(coefficients * moments), 0.0) / (samples - terms)
        misfit = float(np.sqrt(unexplained / (np.sum(coefficients[1:] ** 2) or np.inf)))
        coefficients[0] += centre.ravel()
        reference = ChaosReference(solution.families, indices, coefficients.reshape(-1, *centre.shape), samples, misfit)
    return processes.broadcast(reference)
