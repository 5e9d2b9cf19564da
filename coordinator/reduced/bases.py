"""Growing the local bases, in rounds of FETI solves for the residuals at sampled inputs."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.feti import Feti
from sepfeti.coordinator.reduced.sampling import BASIS, Batch, Guess, Sampler, Scales, converge
from sepfeti.interface.messages import BasisState, ErrorSums
from sepfeti.interface.remote import Remote
from sepfeti.interface.roles import CandidatesRole, DescentRole, EnrichmentRole, MeanProblemRole, WorkerRole
from sepfeti.interface.shared.modes import InterfaceModes, ModeSpace
from sepfeti.interface.shared.neighbours import Letters, Neighbours
from sepfeti.interface.shared.shares import Copies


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

    modes: ModeSpace  # once they have been started or restored

    def __init__(self, workers: Remote[WorkerRole], feti: Feti, sampler: Sampler, unknowns: int) -> None:
        self.workers, self.feti, self.sampler, self._unknowns = workers, feti, sampler, unknowns
        self.interface = InterfaceModes(feti.neighbours, feti.hierarchy)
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

    def start(self, pcpg_tolerance: float, exact_rigid: bool = False) -> None:
        """Span the solution of the mean problem, and the rigid motions of every patch of a floating subdomain."""
        problem, neighbours = self.workers.keep(WorkerRole.mean_problem), self.feti.neighbours
        trace = self.feti.solve(self._substructures, problem.keep(MeanProblemRole.condensed), pcpg_tolerance)
        trace = 1 / (max(trace.apply(_largest).fetch()) or 1) * trace
        kernels = neighbours.apply(_kernels).deliver(neighbours.subdomains)
        if exact_rigid:
            # First and alone, so that no trace of strain is mixed into them, and those of every neighbour.
            self._enrich(problem, neighbours.keep(Neighbours.side_by_side, kernels.here), 0, 0)
            return self._enrich(problem, trace, 0, 0)
        self._enrich(problem, neighbours.apply(_with_rigid, trace.here, kernels.here), 0, 0)

    def solve(
        self, batch: Batch, start: Remote[np.ndarray] | None, accuracy: float, scales: Scales | None
    ) -> Remote[np.ndarray]:
        """The coordinates (m, n) of the solutions at a batch's inputs, to `accuracy` times the standard deviation."""
        descent = self.workers.keep(WorkerRole.solve, batch.draws.here, None if start is None else start.here)
        converge(descent, self.modes, batch.weights, accuracy, scales, tuning.MAX_SOLVE_STEPS)
        return descent.keep(DescentRole.solution, 1.0)

    def refine(self, aim: float, guess: Guess | None = None) -> Iterator[dict[str, float]]:
        """Enrich until fresh samples show the bases to be good for a tolerance `aim`. Yields a row for every round."""
        allowed, keep, stalled = tuning.BASIS_SHARE * aim, tuning.KEEP, 0
        enough = tuning.LARGE_SHARE * aim if self._unknowns >= tuning.LARGE_MESH else allowed
        while self.error > enough and not self._exhausted:
            before = self.error
            candidates, traces = self._measure(aim, guess)
            if self.error > enough:
                if self.error > tuning.SLOW_ROUND * before:
                    keep /= 2
                stalled = stalled + 1 if self.error > tuning.STALLED_ROUND * before else 0
                self._exhausted = stalled >= tuning.BASIS_PATIENCE or max(self.sizes) >= tuning.MAX_BASIS
            if self.error > enough and not self._exhausted:
                level = keep * max(allowed, self.error / tuning.ROUND_REACH) / self.safety_factor
                self.enrich_to(candidates, traces, level)
            del candidates  # they are as large as the mesh
            yield {"round": self.rounds, **self.row()}

    def enrich_to(self, candidates: Remote[CandidatesRole], traces: Copies, level: float) -> None:
        """Take on the directions among some errors that exceed this relative `level`."""
        assert self.scales is not None
        size = level * min(self.scales.std, self.scales.mean) / np.sqrt(self._unknowns)
        self._enrich(candidates, traces, size, tuning.KEEP_ENERGY * level)

    def row(self) -> dict[str, float]:
        """The state of the bases, for the progress lines and the history."""
        iterations = self.feti.iterations[-1] if self.feti.iterations else 0
        return {"basis_size": max(self.sizes), "basis_error": float(self.worst_error), "pcpg_iterations": iterations}

    def update(self, states: Remote[BasisState]) -> None:
        """Take note of a change in the subdomains' bases."""
        self.modes = self.interface.space(states.apply(attrgetter("stiffness")))
        self.sizes = states.apply(attrgetter("size")).fetch()
        self.version += 1
        log_variance = max(self.workers.ask(WorkerRole.log_variance))
        self.safety_factor = min(1 + tuning.SAFETY_SLOPE * log_variance**2, tuning.MAX_SAFETY)

    def _measure(self, aim: float, guess: Guess | None) -> tuple[Remote[CandidatesRole], Copies]:
        """One round. Returns the errors' interior parts and interface values, weighted as for an expectation."""
        batch = self.sampler.draw(BASIS, self.rounds, self.round_size)
        self.rounds += 1
        accuracy = tuning.ROUND_ACCURACY * min(tuning.BASIS_SHARE * aim, self.error)
        solutions = self.solve(batch, None if guess is None else guess(batch), accuracy, self.scales)
        weights = batch.weights / batch.weights.sum()
        errors = self.workers.keep(WorkerRole.enrichment, batch.draws.here, solutions.here, weights)
        traces = self.feti.solve(self._substructures, errors.keep(EnrichmentRole.condensed), tuning.ROUND_TOLERANCE)
        sums = errors.total(EnrichmentRole.measure, traces.here)
        self.scales = scales = Scales.of(sums, aim)
        self.error = self.safety_factor * round_error(sums, scales)
        return errors.keep(EnrichmentRole.candidates), np.sqrt(weights) * traces

    def _enrich(self, candidates: Remote[CandidatesRole], traces: Copies, size: float, energy: float) -> None:
        self.update(candidates.keep(CandidatesRole.enrich, self.interface.add(traces, size).here, size, energy))


def _largest(trace: np.ndarray) -> float:
    return float(np.abs(trace).max(initial=0))


def _kernels(neighbours: Neighbours) -> Letters:
    return neighbours.letters(neighbours.border.kernel)


def _with_rigid(neighbours: Neighbours, trace: np.ndarray, kernels: Letters) -> np.ndarray:
    """Beside the `trace`, on each patch the rigid motions of the subdomain there that has the most."""
    ordered = sorted(kernels.items(), key=lambda own: own[1].shape[1])
    rigid = np.zeros((len(trace), ordered[-1][1].shape[1]))
    for neighbour, kernel in ordered:
        rigid[neighbours.rows[neighbours.spans[neighbour]], : kernel.shape[1]] = kernel
    return np.hstack([trace, rigid])
