"""Proving the local bases against exact solves at the draws that carry the variance, and enriching them there."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.outcome import Event
from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.reduced.sampling import PROVING, Scales
from sepfeti.coordinator.sampled.estimate import bound, effects, scatter_of
from sepfeti.coordinator.sampled.mesh import MeshModel
from sepfeti.coordinator.sampled.reduced import ReducedModel, Solved, Solver, UnfitBases, checked
from sepfeti.coordinator.sampled.tails import fitted
from sepfeti.interface.messages import Centre
from sepfeti.interface.points import REPLICATES, Columns, Design, Points, power_of_two
from sepfeti.interface.remote import Remote
from sepfeti.interface.roles import MeshSolutionsRole, PartRole, WorkerRole


class Proving:
    """Each round also fits the `design` to the tails, and finds the `centre` and a `solver`."""

    def __init__(self, bases: Bases, mesh: MeshModel, columns: Sequence[Columns], design: Design) -> None:
        self._bases, self.mesh, self._columns, self.design = bases, mesh, columns, design
        self.centre: Remote[Centre] | None = None
        self.solver, self.error = Solver(1), np.inf
        self.miss = np.inf  # the error of one solve, over the standard deviation

    def model(self) -> ReducedModel:
        """The body in the bases as they are now."""
        parts = self._bases.workers.keep(WorkerRole.part, self._centre)
        return ReducedModel(parts, self._bases.modes, self._columns, self.solver)

    def rounds(self, aim: float, corrected: bool, rival: float = np.inf) -> Generator[Event, None, None]:
        """Enrich until the bases are good for a tolerance `aim`, or stop getting better. `error` says which.

        If a rung will have `corrected` them, only its noise counts. They must stay cheaper than a `rival`'s seconds.
        """
        bases, allowed, keep, stalled, fits = self._bases, tuning.BASIS_SHARE * aim, tuning.KEEP, 0, 0
        keep *= tuning.CORRECTED_KEEP if corrected else 1
        while True:
            size, (model, pool, solved) = sum(bases.sizes), self._solve_pool(aim)
            if model.cost > rival:
                raise UnfitBases("a solve in the local bases would cost more than one of the undivided body")
            accuracy = tuning.PROVING_ACCURACY
            solutions, weights = self.mesh.after(model, self._centre, pool, solved, bases.round_size, accuracy)
            self.design, fits = fitted(self.design, pool, model.scatter(solved, pool.weights)), fits + 1
            self._recentre(solved, pool)
            del model, solved

            before, self.error = self.error, self._error(solutions, weights, aim, corrected)
            solutions.tell(MeshSolutionsRole.follow_variance, weights / weights.sum())
            stalled = stalled + 1 if self.error > tuning.STALLED_ROUND * before else 0
            done = self.error <= allowed or stalled >= tuning.PROVING_PATIENCE or max(bases.sizes) >= tuning.MAX_BASIS
            if self.error > allowed and not done:
                keep /= 2 if self.error > tuning.SLOW_ROUND * before else 1
                self._enrich(solutions, weights, keep * max(allowed, self.error / tuning.PROVING_REACH))
            del solutions
            # A checkpoint keeps only the bases, so a run that stopped where they had not grown would never get on.
            row = {"round": bases.rounds, **bases.row(), "basis_error": float(self.error)}
            yield "basis", row | {"last": sum(bases.sizes) == size}
            if done and (fits >= tuning.FITS or not len(self.design.tilt)):
                return

    def settle(self, aim: float) -> float:
        """From mirrored draws, fix the centre and the solver for sampling.

        Returns the nonlinearity: the variance of the response's even half over that of its odd half.
        """
        model, scales = self.model(), self._bases.scales
        assert scales is not None
        pairs = min(tuning.CENTRE_PAIRS, model.batch // 2)
        # Solves at mild draws are so alike that a few tell which solver will do.
        tried = pairs if len(self.design.tilt) else min(pairs, tuning.TRIAL_PAIRS)
        points = self.design.pilot(PROVING, self._bases.rounds, tried, True)
        model, solved = model.converged(points, tuning.REDUCED_ACCURACY * aim / 2, scales)
        model = model.cheapest(points, solved, (tuning.REDUCED_ACCURACY * aim * min(scales.mean, scales.std)) ** 2)
        self.solver = model.solver
        if tried < pairs:
            points = self.design.pilot(PROVING, self._bases.rounds, pairs, True)
            solved = model.solve(points.xi, odd=True)
        weights = points.weights.reshape(2, -1).sum(axis=0) / points.weights.sum()
        even, odd = checked(model.parts.total(PartRole.halves, solved.deviations.here, weights))
        self._recentre(solved, points)
        if self.design.widened and len(self.design.even) == len(self.design.widened) < len(self.design.led):
            self.design = replace(self.design, crossed=self._shared_part(model, points) > tuning.CROSSED_SHARE)
        return float(even / odd) if odd > 0 else np.inf

    def _shared_part(self, model: ReducedModel, points: Points) -> float:
        """The share of the linear response's variance that the widened inputs cause."""
        alone = points.xi * np.isin(np.arange(points.xi.shape[1]), self.design.widened)
        responses = (model.linear(xi) for xi in (alone, points.xi))
        part, whole = (points.weights @ model.scatter(Solved(own, own), points.weights) for own in responses)
        return float(part / whole) if whole else 0.0

    @property
    def _centre(self) -> Centre | None:
        return None if self.centre is None else self.centre.here

    def _recentre(self, solved: Solved, points: Points) -> None:
        shares = points.weights / points.weights.sum()
        self.centre = self._bases.workers.keep(WorkerRole.centre, self._centre, solved.deviations.here, shares)

    def _solve_pool(self, aim: float) -> tuple[ReducedModel, Points, Solved]:
        bases, model = self._bases, self.model()
        size = bases.round_size
        if len(self.design.tilt):
            size = power_of_two(tuning.POOL_SECONDS / model.cost, tuning.SMALLEST_POOL, tuning.LARGEST_POOL)
        pool = self.design.pilot(PROVING, bases.rounds, size)
        bases.rounds += 1
        # The first bases are so small that their solves say nothing of which solver will be the faster.
        trying = model.using(Solver(1)) if bases.rounds <= 2 else model
        model, solved = trying.converged(pool, tuning.REDUCED_ACCURACY * aim / 2, bases.scales)
        self.solver = model.solver
        return model, pool, solved

    def _error(self, solutions: Remote[MeshSolutionsRole], weights: np.ndarray, aim: float, corrected: bool) -> float:
        """The error that the bases leave in the statistics: after a first round of correcting draws, or without any."""
        start, change = np.concatenate(solutions.ask(MeshSolutionsRole.at_nodes), axis=1)
        self._bases.scales = scales = Scales.of_draws(start + change, weights, self._bases.scales, aim)
        self.miss = float(np.sqrt(np.mean(weights * np.sum(change**2, axis=0))) / min(scales.mean, scales.std))
        errors = []
        for own in effects(start + change, start, weights, scales):
            noise = bound(scatter_of(own))
            bias = np.linalg.norm(own.mean(axis=1))
            errors.append(noise * np.sqrt(len(weights) / REPLICATES) if corrected else bias + noise)
        return float(np.max(errors))

    def _enrich(self, solutions: Remote[MeshSolutionsRole], weights: np.ndarray, level: float) -> None:
        # A draw with a small weight may carry much of the variance, and counts for as much here.
        bases, shares = self._bases, weights / weights.sum()
        traces = solutions.keep(MeshSolutionsRole.traces, shares)
        bases.enrich_to(solutions.keep(MeshSolutionsRole.candidates, shares), traces, level)
