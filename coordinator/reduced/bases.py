"""Growing the local bases, in rounds of FETI solves for the residuals at sampled inputs."""

from collections.abc import Iterator, Sequence

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.feti import Feti
from sepfeti.coordinator.reduced.sampling import BASIS, Guess, Sampler, Scales
from sepfeti.interface.gluing import Gluing
from sepfeti.interface.messages import BasisState, Border, ErrorSums
from sepfeti.interface.modes import InterfaceModes
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.roles import CandidatesRole, EnrichmentRole, MeanProblemRole, WorkerRole


def round_error(sums: ErrorSums, scales: Scales) -> float:
    """The relative error that the bases leave in the statistics, from one round's `sums`.

    The round's solves see the first-order effect of the error; their energy stands for the second-order one.
    """
    return tuning.SECOND_ORDER * abs(sums.energy_error) / scales.energy + tuning.FIRST_ORDER * max(
        np.sqrt(sums.std_error + sums.std_noise) / scales.std,
        np.sqrt(sums.mean_error + sums.mean_noise) / scales.mean,
    )


class Bases:
    """The coordinator's view of the local bases: the shared modes, and what the bases still cost in accuracy."""

    def __init__(
        self, workers: Remote[WorkerRole], feti: Feti, modes: InterfaceModes, sampler: Sampler, unknowns: int
    ) -> None:
        self.workers, self.feti, self.modes, self.sampler, self._unknowns = workers, feti, modes, sampler, unknowns
        self._substructures = workers.keep(WorkerRole.substructure)
        self.error, self.rounds = np.inf, 0
        self.tail_error = 0.0  # where they have been proved in the tails
        self.scales: Scales | None = None
        self.sizes = [1] * len(workers)
        self.version = 0  # counts the changes, so that solves in an older basis are not reused
        self.safety_factor = 1.0
        self.round_size = 2 * int(np.clip(tuning.ROUND_WORK / unknowns, tuning.FEWEST_PAIRS, tuning.MOST_PAIRS))
        self._exhausted = False

    @property
    def worst_error(self) -> float:
        return max(self.error, self.tail_error)

    def start(self, borders: Sequence[Border], pcpg_tolerance: float, exact_rigid: bool = False) -> None:
        """Span the solution of the mean problem, and the rigid motions of every patch of a floating subdomain."""
        problem, gluing = self.workers.keep(WorkerRole.mean_problem), self.feti.gluing
        trace = self.feti.solve(self._substructures, problem.ask(MeanProblemRole.condensed), pcpg_tolerance)
        trace = trace / (np.abs(trace).max(initial=0) or 1)
        if exact_rigid:
            # First and alone, so that no trace of strain is mixed into them, and those of every neighbour.
            self._enrich(problem, _rigid_motions(gluing, borders), 0, 0)
            return self._enrich(problem, trace, 0, 0)
        rigid = np.zeros((gluing.size, max(border.kernel.shape[1] for border in borders)))
        for s in np.argsort([border.kernel.shape[1] for border in borders], kind="stable"):
            kernel = borders[s].kernel
            rigid[gluing.position[gluing.offsets[s] : gluing.offsets[s + 1]], : kernel.shape[1]] = kernel
        self._enrich(problem, np.hstack([trace, rigid]), 0, 0)

    def refine(self, aim: float, guess: Guess | None = None) -> Iterator[dict[str, float]]:
        """Enrich until fresh samples show the bases to be good for a tolerance `aim`. Yields a row for every round."""
        allowed, keep, stalled = tuning.BASIS_SHARE * aim, tuning.KEEP, 0
        while self.error > allowed and not self._exhausted:
            before = self.error
            candidates, traces = self._measure(aim, guess)
            if self.error > allowed:
                if self.error > tuning.SLOW_ROUND * before:
                    keep /= 2
                stalled = stalled + 1 if self.error > tuning.STALLED_ROUND * before else 0
                self._exhausted = stalled >= tuning.BASIS_PATIENCE or max(self.sizes) >= tuning.MAX_BASIS
            if self.error > allowed and not self._exhausted:
                level = keep * max(allowed, self.error / tuning.ROUND_REACH) / self.safety_factor
                self.enrich_to(candidates, traces, level)
            del candidates  # they are as large as the mesh
            yield {"round": self.rounds, **self.row()}

    def enrich_to(self, candidates: Remote[CandidatesRole], traces: np.ndarray, level: float) -> None:
        """Take on the directions among some errors that exceed this relative `level`."""
        assert self.scales is not None
        size = level * min(self.scales.std, self.scales.mean) / np.sqrt(self._unknowns)
        self._enrich(candidates, traces, size, tuning.KEEP_ENERGY * level)

    def row(self) -> dict[str, float]:
        """The state of the bases, for the progress lines and the history."""
        iterations = self.feti.iterations[-1] if self.feti.iterations else 0
        return {"basis_size": max(self.sizes), "basis_error": float(self.worst_error), "pcpg_iterations": iterations}

    def update(self, states: Sequence[BasisState]) -> None:
        """Take note of a change in the subdomains' bases."""
        self.modes.factorise([state.stiffness for state in states])
        self.sizes = [state.size for state in states]
        self.version += 1
        log_variance = max(self.workers.ask(WorkerRole.log_variance))
        self.safety_factor = min(1 + tuning.SAFETY_SLOPE * log_variance**2, tuning.MAX_SAFETY)

    def _measure(self, aim: float, guess: Guess | None) -> tuple[Remote[CandidatesRole], np.ndarray]:
        """One round. Returns the errors' interior parts and interface values, weighted as for an expectation."""
        batch = self.sampler.draw(BASIS, self.rounds, self.round_size)
        self.rounds += 1
        accuracy = tuning.ROUND_ACCURACY * min(tuning.BASIS_SHARE * aim, self.error)
        solutions = self.sampler.solve(batch, None if guess is None else guess(batch), accuracy, self.scales)
        weights = batch.weights / batch.weights.sum()
        errors = self.workers.keep(WorkerRole.enrichment, batch.draws.here, solutions.here, weights)
        traces = self.feti.solve(self._substructures, errors.ask(EnrichmentRole.condensed), tuning.ROUND_TOLERANCE)
        first, *rest = errors.ask(EnrichmentRole.measure, each(self.feti.gluing.copies(traces)))
        sums = sum(rest, first)
        self.scales = scales = Scales.of(sums, aim)
        self.error = self.safety_factor * round_error(sums, scales)
        return errors.keep(EnrichmentRole.candidates), traces * np.sqrt(weights)

    def _enrich(self, candidates: Remote[CandidatesRole], traces: np.ndarray, size: float, energy: float) -> None:
        modes = self.modes.add(self.modes.directions(traces, size))
        self.update(candidates.ask(CandidatesRole.enrich, each(modes), size, energy))


def _rigid_motions(gluing: Gluing, borders: Sequence[Border]) -> np.ndarray:
    """Assembled traces in which each patch has the rigid motions of all the subdomains that meet there."""
    width, copies = max(border.kernel.shape[1] for border in borders), np.bincount(gluing.position)
    motions, filled = np.zeros((gluing.size, copies.max(initial=0), width)), np.zeros(gluing.size, int)
    for border, rows in zip(borders, gluing.split(gluing.position)):
        motions[rows, filled[rows], : border.kernel.shape[1]] = border.kernel
        filled[rows] += 1
    return motions.reshape(gluing.size, motions.shape[1] * width)
