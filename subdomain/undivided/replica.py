"""One process's copy of the undivided body, and the rungs that it samples."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from sepfeti.interface.messages import LevelOutline
from sepfeti.interface.points import REPLICATES, Design, Points, Span, Weighting
from sepfeti.subdomain.reduced.node_sample import NodeSample
from sepfeti.subdomain.reduced.tally import Tally
from sepfeti.subdomain.undivided.body import Undivided
from sepfeti.subdomain.undivided.coarse import levels
from sepfeti.subdomain.undivided.level import Level

PRODUCTS_PER_ENTRY = 40  # so many products of coordinates take as long as one entry of a prolongation
SIGNS = 1, -1  # of a rung's two levels
BATCH_NUMBERS = 4_000_000  # in the solutions and inputs at hand


class Replica:
    """The `body` and its levels, coarsest first. A level's *response* is its z and then the reactions' deviations."""

    def __init__(self, body: Undivided) -> None:
        self.body, self.levels = body, levels(body)
        self.reactions = body.level.respond(np.zeros((1, len(body.level.columns))))[1][:, 0]

    def outlines(self) -> list[LevelOutline]:
        return [LevelOutline(level.size, len(level.columns), level.cost) for level in self.levels]

    def centres(self) -> list[np.ndarray]:
        """The centre on each subdomain."""
        return [self.body.local(s, self.body.centre[:, None])[:, 0] for s in range(len(self.body.rows))]

    def node_sample(self, count: int, design: Design, points: Points) -> np.ndarray:
        """About `count` unknowns and their weights, (2, nodes), following the variance at some points."""
        level, nodes = self.levels[len(self.levels) // 2], NodeSample(self.body.size, count, [0])
        if self.body.size > count:
            solutions = level.solve(design.inputs(points, level.columns))
            nodes.redraw((self.lift(level)[: self.body.size, : level.size] @ solutions).var(axis=1))
        return np.array([nodes.rows, nodes.weights])

    def centre_at_nodes(self, nodes: np.ndarray) -> np.ndarray:
        return self.reader(self.levels[-1], nodes) @ np.concatenate([self.body.centre, self.reactions])

    def energy(self) -> float:
        """That of the centre, with the mean stiffness and load."""
        fields = zip(self.centres(), self.body.form.problems)
        return sum(float(u @ (own.stiffness.mean @ u / 2 - own.load)) for u, own in fields)

    def prescribed_norm(self) -> float:
        """The squared norm of the fixed unknowns, which the node sample leaves out."""
        return float(self.body.form.values @ self.body.form.values)

    def pilot(self, numbers: Sequence[int], nodes: np.ndarray, design: Design, points: Points) -> np.ndarray:
        """Some levels' responses at the sampled nodes, (levels, nodes, n), for the same points."""
        chosen = [self.levels[number] for number in numbers]
        return np.array(
            [self.reader(level, nodes) @ own for level, own in zip(chosen, self.respond(chosen, design, points))]
        )

    def rung(
        self, fine: int, coarse: int | None, controlled: bool, nodes: np.ndarray, design: Design, stream: int
    ) -> "LevelRung":
        chosen = [self.levels[number] for number in (fine, coarse) if number is not None]
        return LevelRung(self, chosen, controlled, nodes, design, stream)

    def respond(self, chosen: Sequence[Level], design: Design, points: Points) -> list[np.ndarray]:
        return self.respond_to(chosen, *self.inputs(chosen, design, points))

    def inputs(self, chosen: Sequence[Level], design: Design, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The inputs that any of the levels reads, and their values at the points."""
        columns = np.unique(np.concatenate([level.columns for level in chosen]))
        return columns, design.inputs(points, columns)

    def respond_to(self, chosen: Sequence[Level], columns: np.ndarray, xi: np.ndarray) -> list[np.ndarray]:
        responses = []
        for level in chosen:
            solutions, reactions = level.respond(_read_by(level, columns, xi))
            responses.append(np.vstack([solutions, reactions - self.reactions[:, None]]))
        return responses

    def lift(self, level: Level) -> sparse.csr_matrix:
        """From a level's response to the finest level's."""
        own = sparse.identity(level.size) if level.prolongation is None else level.prolongation
        return sparse.block_diag([own, sparse.identity(len(self.reactions))] if len(self.reactions) else [own], "csr")

    def reader(self, level: Level, nodes: np.ndarray) -> sparse.csr_matrix:
        """From a level's response to the sampled nodes, scaled as by `NodeSample`, and the reactions."""
        rows = np.concatenate([nodes[0].astype(int), self.body.size + np.arange(len(self.reactions))])
        scales = np.concatenate([np.sqrt(nodes[1]), np.ones(len(self.reactions))])
        return sparse.csr_matrix(self.lift(level)[rows].multiply(scales[:, None]))


class LevelRung:
    """Sums of the first of the `chosen` levels, less those of the second if there is one.

    If `controlled`, draws are mirrored, and the linear responses are summed as well.
    """

    def __init__(
        self,
        replica: Replica,
        chosen: Sequence[Level],
        controlled: bool,
        nodes: np.ndarray,
        design: Design,
        stream: int,
    ) -> None:
        self._replica, self._levels, self._controlled = replica, chosen, controlled
        self._design, self._stream = design, stream
        self._sums = [_LevelSums(replica, level, nodes) for level in chosen]
        self._nodes = nodes

    def add(self, spans: Sequence[Span]) -> np.ndarray:
        totals = np.zeros(REPLICATES)
        for span in spans:
            points = self._design.draw(self._stream, span, self._controlled)
            weighting, (columns, xi) = Weighting.of(points), self._replica.inputs(self._levels, self._design, points)
            responses = self._replica.respond_to(self._levels, columns, xi)
            counted = weighting.folded() if self._controlled and not len(self._design.tilt) else weighting
            for level, sums, response, sign in zip(self._levels, self._sums, responses, SIGNS):
                sums.add(response, weighting.times(sign))
                if self._controlled:
                    own = _read_by(level, columns, xi[: len(counted.weights)]).astype(level.slopes.dtype)
                    sums.add((level.slopes @ own.T).astype(float), counted.times(sign), control=True)
            totals += weighting.totals()
        return totals

    def at_nodes(self) -> np.ndarray:
        return np.sum([sums.tally.at_nodes for sums in self._sums], axis=0)

    def everywhere(self) -> np.ndarray:
        return self._local(self._sums)

    def known_at_nodes(self) -> np.ndarray:
        """The expectation of the control."""
        zero = np.zeros(self._sums[0].tally.at_nodes.shape[1])
        return sum((sums.tally.at_nodes[2].sum(axis=1) for sums in self._known), zero)

    def known_everywhere(self) -> np.ndarray:
        return self._local(self._known)[2]

    def _local(self, levels: list["_LevelSums"]) -> np.ndarray:
        """The sum of their three sums, at the unknowns of one subdomain after another."""
        rows = np.concatenate(self._replica.body.rows)
        local, free = np.zeros((3, len(rows))), rows >= 0
        for sums in levels:
            local[:, free] += sums.on_mesh()[:, rows[free]]
        return local

    @cached_property
    def _known(self) -> list["_LevelSums"]:
        """A linear response's variance is the sum of those that each input causes alone."""
        known, step = [], max(1, BATCH_NUMBERS // self._replica.body.size)
        for level, sign in zip(self._levels if self._controlled else (), SIGNS):
            variances = sign * np.where(np.isin(level.columns, self._design.led[self._design.uniform]), 1 / 3, 1.0)
            known.append(_LevelSums(self._replica, level, self._nodes))
            for own in (slice(first, first + step) for first in range(0, len(variances), step)):
                known[-1].add(level.slopes[:, own].astype(float), Weighting(variances[own], Span(0, 1)), control=True)
        return known


def _read_by(level: Level, columns: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """The level's own among the inputs `columns`, whose values are `xi`."""
    return xi if len(level.columns) == len(columns) else xi[:, np.searchsorted(columns, level.columns)]


class _LevelSums:
    """One level's sums. A small level keeps products of its own coordinates, so that it never touches the mesh."""

    def __init__(self, replica: Replica, level: Level, nodes: np.ndarray) -> None:
        self._reader, self._lift = replica.reader(level, nodes), replica.lift(level)
        self._finest = level.prolongation is None
        self._products = not self._finest and self._lift.shape[1] ** 2 < PRODUCTS_PER_ENTRY * self._lift.nnz
        self.tally = Tally(self._reader.shape[0], self._lift.shape[self._products], self._products)

    def add(self, response: np.ndarray, weighting: Weighting, control: bool = False) -> None:
        coordinates = response if self._products or self._finest else self._lift @ response
        self.tally.add(coordinates, self._reader @ response, weighting, control)

    def on_mesh(self) -> np.ndarray:
        """The three sums at every unknown."""
        if not self._products:
            return self.tally.packed()
        step = max(1, BATCH_NUMBERS // self._lift.shape[1])
        blocks = [self._lift[first : first + step] for first in range(0, self._lift.shape[0], step)]
        squares = [
            np.concatenate([block.multiply(block @ own).sum(axis=1).A1 for block in blocks])
            for own in self.tally.squares
        ]
        return np.array([self._lift @ self.tally.first, *squares])
