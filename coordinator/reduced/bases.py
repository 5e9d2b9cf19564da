"""Growing the local bases, in rounds of FETI solves for the residuals at sampled inputs."""

from collections.abc import Iterator, Sequence

import numpy as np

from sepfeti.coordinator.feti import Feti
from sepfeti.coordinator.reduced.sampling import BASIS, Sampler, Scales
from sepfeti.interface.messages import Border, ErrorSums
from sepfeti.interface.modes import InterfaceModes
from sepfeti.interface.team import Team

SHARE = 0.45  # of the tolerance; the errors add in quadrature, so this costs the rank loop a tenth of its own
# Against converged bases, the true effect on the statistics was at most 0.7 of the first-order measure, whose
# sampling noise is counted as error, and 0.25 of the relative energy error.
FIRST_ORDER, SECOND_ORDER = 0.7, 0.25
KEEP = 0.4  # a direction is kept when its root mean square exceeds this fraction of the error allowed
ROUND_TOLERANCE = 3e-2  # for PCPG: a round needs the residuals' directions, not their digits
MAX_SIZE = 600
PATIENCE = 5
MOST_CAUTION = 6.0


class Bases:
    """The coordinator's view of the local bases: the shared modes, and what the bases still cost in accuracy."""

    def __init__(self, team: Team, feti: Feti, modes: InterfaceModes, sampler: Sampler, unknowns: int) -> None:
        self._team, self._feti, self._sampler, self._unknowns = team, feti, sampler, unknowns
        self.modes = modes
        self.error, self.rounds = np.inf, 0
        self.scales: Scales | None = None
        self.sizes = [1] * len(team)
        self.version = 0  # counts the changes, so that solves in an older basis are not reused
        # Where the stiffness spreads widely, rare soft samples carry much of the error and a few draws miss them.
        self.caution = 1.0
        self._exhausted = False

    def start(self, borders: Sequence[Border], pcpg_tolerance: float) -> None:
        """Span the solution of the mean problem, and the rigid motions of every patch of a floating subdomain."""
        trace = self._feti.solve("mean", self._team.call("mean_load"), pcpg_tolerance)
        gluing = self._feti.gluing
        rigid = np.zeros((gluing.size, max(border.kernel.shape[1] for border in borders)))
        for s in np.argsort([border.kernel.shape[1] for border in borders], kind="stable"):
            kernel = borders[s].kernel
            rigid[gluing.position[gluing.offsets[s] : gluing.offsets[s + 1]], : kernel.shape[1]] = kernel
        self._enrich(np.hstack([trace / (np.abs(trace).max(initial=0) or 1), rigid]), 0, 0)

    def refine(self, aim: float) -> Iterator[None]:
        """Enrich until fresh samples show the bases to be good for a tolerance `aim`. Yields after every round."""
        allowed, keep, stalled = SHARE * aim, KEEP, 0
        count = 2 * int(np.clip(4e5 / self._unknowns, 8, 24))
        while self.error > allowed and not self._exhausted:
            before = self.error
            traces, scales = self._measure(count, aim)
            if self.error > allowed:
                if self.error > 0.5 * before:
                    keep /= 2
                stalled = stalled + 1 if self.error > 0.8 * before else 0
                self._exhausted = stalled >= PATIENCE or max(self.sizes) >= MAX_SIZE
            if self.error > allowed and not self._exhausted:
                # Far from the goal, leave the faint directions to later rounds, which see them more clearly.
                level = keep * max(allowed, self.error / 30) / self.caution
                self._enrich(traces, level * min(scales.std, scales.mean) / np.sqrt(self._unknowns), level / 12)
            yield

    def adopt(self, traces: np.ndarray) -> None:
        """Make the bases hold the factors that the "block" operator found on the mesh, whose `traces` are given."""
        directions = self.modes.directions(traces / (np.linalg.norm(traces, axis=0) + 1e-300), 0)
        self.update(self._team.call("adopt_block", each=[(block,) for block in self.modes.add(directions)]))

    def update(self, answers: Sequence[tuple[np.ndarray, int]]) -> None:
        """Take note of every subdomain's mode stiffness and basis size after a change."""
        self.modes.factorise([stiffness for stiffness, _ in answers])
        self.sizes = [size for _, size in answers]
        self.version += 1
        self.caution = min(1 + 10 * max(self._team.call("log_variance")) ** 2, MOST_CAUTION)

    def _measure(self, count: int, aim: float) -> tuple[np.ndarray, Scales]:
        key, team, gluing = (BASIS, self.rounds), self._team, self._feti.gluing
        self.rounds += 1
        weights = self._sampler.draw(key, count)
        accuracy = min(SHARE * aim, self.error) / 10
        self._sampler.solve(key, weights, self._sampler.products(key), accuracy, self.scales)
        weights = weights / weights.sum()
        traces = self._feti.solve("mean", team.call("start_round", key, weights), ROUND_TOLERANCE)
        first, *rest = team.call("finish_round", each=gluing.split(traces[gluing.position]))
        sums: ErrorSums = sum(rest, first)
        self.scales = scales = Scales.of(sums, aim)
        # The solve above sees the first-order effect of the error; its energy stands for the second-order one.
        self.error = SECOND_ORDER * abs(sums.energy_error) / scales.energy + FIRST_ORDER * max(
            np.sqrt(sums.std_error + sums.std_noise) / scales.std,
            np.sqrt(sums.mean_error + sums.mean_noise) / scales.mean,
        )
        self.error *= self.caution
        return traces * np.sqrt(weights), scales

    def _enrich(self, traces: np.ndarray, size: float, energy_fraction: float) -> None:
        blocks = self.modes.add(self.modes.directions(traces, size))
        self.update(self._team.call("enrich", size, energy_fraction, each=[(block,) for block in blocks]))
