"""The top rung over the subdomains: exact solves on the mesh, by conjugate gradients with FETI as preconditioner."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.feti import Feti
from sepfeti.coordinator.pcpg import ratio
from sepfeti.coordinator.reduced.sampling import LEVEL_PILOT, PROVING
from sepfeti.coordinator.sampled.reduced import ReducedModel, Solved
from sepfeti.coordinator.sampled.tails import choose, fitted
from sepfeti.interface.messages import Centre
from sepfeti.interface.points import REPLICATES, Columns, Design, Points, Span, Weighting
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.roles import MeshSolutionsRole, MeshSumsRole, RefinementRole, SumsRole, WorkerRole


class MeshModel:
    """The body on its mesh. `columns[s]` are the inputs of subdomain s, and `led` those that the coordinator draws.

    The preconditioner is the mean stiffness, scaled to each draw. Once that proves too weak, `refactorise` is set, and
    each draw's own stiffness is factorised. A first step leaves about the `spread` of a logarithm times the error.
    """

    def __init__(
        self, workers: Remote[WorkerRole], feti: Feti, columns: Sequence[Columns], led: np.ndarray, spread: float
    ) -> None:
        self.workers, self.feti, self.refactorise = workers, feti, False
        self._first_shrink = float(np.clip(spread**2, tuning.FASTEST_SHRINK, 0.5))
        numbers = [np.arange(own.start, own.stop) if isinstance(own, slice) else own for own in columns]
        place = np.full(1 + max(int(own.max(initial=0)) for own in (led, np.concatenate(numbers))), -1)
        place[led] = np.arange(len(led))
        places = [place[own] for own in numbers]
        self._places = workers.place(each(np.flatnonzero(own >= 0) for own in places))
        self._among_led = [own[own >= 0] for own in places]

    def solve(
        self, xi: np.ndarray, seed: list[int], weights: np.ndarray, start: Remote[np.ndarray], accuracy: float
    ) -> Remote[MeshSolutionsRole]:
        """Solve at the led inputs `xi`, until what is left is `accuracy` times the way gone from the `start`.

        An accuracy of 1 takes a single step.
        """
        led = each(xi[:, among] for among in self._among_led)
        inputs = self.workers.keep(WorkerRole.inputs, led, self._places.here, seed)
        while True:
            refinement = self.workers.keep(WorkerRole.refinement, inputs.here, start.here, self.refactorise)
            if self._refine(refinement, weights, accuracy):
                return refinement.keep(RefinementRole.solutions)
            if self.refactorise:
                raise ArithmeticError("the solves on the mesh do not converge: the contrasts are beyond the arithmetic")
            self.refactorise = True

    def _refine(self, refinement: Remote[RefinementRole], weights: np.ndarray, accuracy: float) -> bool:
        substructures = refinement.keep(RefinementRole.substructure)
        diagonals = refinement.keep(RefinementRole.diagonals)
        tolerance = min(tuning.ROUND_TOLERANCE, accuracy / tuning.EXACT_FETI if self.refactorise else 1)
        curvature, gone, last = np.zeros(len(weights)), np.zeros(2), np.zeros(2)
        for _ in range(tuning.MAX_MESH_STEPS):
            loads = refinement.keep(RefinementRole.condensed)
            traces = self.feti.solve(substructures, loads, tolerance, diagonals=diagonals)
            overlap = refinement.total(RefinementRole.precondition, traces.here)
            work, curvature, size = refinement.total(RefinementRole.turn, -ratio(overlap, curvature))
            step = ratio(work, curvature)
            refinement.tell(RefinementRole.advance, step)
            # In energy and in size. The steps to come are taken to shrink as this one did.
            moved = np.array([step * work, step**2 * size]) @ weights
            shrink = np.where(last > 0, np.minimum(ratio(moved, last), tuning.SLOWEST_SHRINK), self._first_shrink)
            gone, last = gone + moved, moved
            if np.all(moved * shrink / (1 - shrink) <= accuracy**2 * gone):
                return True
        return False

    def survey(self, design: Design, lift: Remote[np.ndarray], batch: int) -> tuple[Design, Remote[np.ndarray]]:
        """Solve a first batch from the `lift`, for a node sample and a centre. Then fit the design to the tails."""
        points = replace(design, tilt=design.tilt.none(), widened=()).pilot(LEVEL_PILOT, 0, batch)
        solutions = self.solve(points.xi, points.seed, points.weights, lift, tuning.SURVEY_ACCURACY)
        solutions.tell(MeshSolutionsRole.follow_variance, points.weights / batch)
        centre = solutions.keep(MeshSolutionsRole.mean, points.weights / batch)
        del solutions
        for fit in range(tuning.FITS - 1 if len(design.tilt) else 0):
            points, scatter = design.pilot(PROVING, fit, tuning.SMALLEST_POOL), []
            for first in range(0, len(points.xi), batch):
                xi, weights = points.xi[first : first + batch], points.weights[first : first + batch]
                solutions = self.solve(xi, [*points.seed, first], weights, centre, tuning.PROVING_ACCURACY)
                scatter.append(sum(np.sum(own[1] ** 2, axis=0) for own in solutions.ask(MeshSolutionsRole.at_nodes)))
            design = fitted(design, points, np.concatenate(scatter))
        return design, centre

    def after(
        self, model: ReducedModel, centre: Centre | None, pool: Points, solved: Solved, count: int, accuracy: float
    ) -> tuple[Remote[MeshSolutionsRole], np.ndarray]:
        """Solve again at `count` of the points that were `solved` about a `centre`. Also returns their weights."""
        chosen, weights = choose(pool, model.scatter(solved, pool.weights), count)
        start = self.workers.keep(WorkerRole.columns, centre, solved.deviations.here, chosen)
        return self.solve(pool.xi[chosen], pool.seed, weights, start, accuracy), weights


@dataclass(frozen=True, eq=False)
class Correction:
    """What a mesh rung corrects: solves in a `model` about a `centre`. Its draws are chosen among `pool` times more."""

    model: ReducedModel
    centre: Remote[Centre]
    pool: int


class MeshRung:
    """The sums over solves on the mesh, as deviations from the fields `centre`, less those that it is to `correct`."""

    def __init__(
        self,
        mesh: MeshModel,
        centre: Remote[np.ndarray],
        design: Design,
        stream: int,
        accuracy: float,
        correct: Correction | None = None,
    ) -> None:
        self._mesh, self._centre, self._design = mesh, centre, design
        self._stream, self._accuracy, self._correct = stream, accuracy, correct
        self.sums = mesh.workers.keep(WorkerRole.mesh_sums, centre.here)

    def add(self, spans: Sequence[Span]) -> np.ndarray:
        totals = np.zeros(REPLICATES)
        for span in spans:
            solutions, weights = self._solve(span)
            self.sums.tell(MeshSumsRole.add, solutions.here, Weighting(weights, span), self._correct is not None)
            del solutions  # they are as large as the mesh
            totals += Weighting(weights, span).totals()
        self.sums.wait()
        return totals

    def _solve(self, span: Span) -> tuple[Remote[MeshSolutionsRole], np.ndarray]:
        if self._correct is None:
            points = self._design.draw(self._stream, span)
            return self._mesh.solve(
                points.xi, points.seed, points.weights, self._centre, self._accuracy
            ), points.weights
        model, pool = self._correct.model, self._design.pilot(self._stream, span.start, span.size * self._correct.pool)
        return self._mesh.after(model, self._correct.centre.here, pool, model.solve(pool.xi), span.size, self._accuracy)

    def centre_at_nodes(self) -> np.ndarray:
        return np.concatenate(self.sums.ask(MeshSumsRole.centre_at_nodes))

    def at_nodes(self) -> np.ndarray:
        return np.concatenate(self.sums.ask(SumsRole.at_nodes), axis=1)
