"""The ladder of coarser grids and the mesh, for a body that every process can hold whole. The draws are dealt out."""

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.reduced.sampling import LEVEL_PILOT, RUNGS
from sepfeti.coordinator.sampled.dealt import Dealt
from sepfeti.coordinator.sampled.estimate import Frame
from sepfeti.coordinator.sampled.ladder import Ladder, Rung
from sepfeti.coordinator.sampled.levels import LevelChoice, choose_levels, fit_tails, solve_seconds
from sepfeti.interface.points import REPLICATES, Design, power_of_two
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.roles import ReplicaRole
from sepfeti.launch.run.distribution import Layout
from sepfeti.launch.run.methods.partitioned import Stored
from sepfeti.launch.run.methods.sampled import Arrays, SampledRun
from sepfeti.launch.run.methods.spread import Spread
from sepfeti.launch.run.owner import Owner, Subdomain
from sepfeti.launch.run.recorder import Recorder, Sums
from sepfeti.problem.case.case import Case
from sepfeti.problem.errors import InputError
from sepfeti.subdomain.fem.reactions import reaction_names


class UndividedRun(SampledRun):
    """The sampled `nodes` (2, count) are unknowns of the whole body, with their weights."""

    kind, description = 2, "solves of the undivided body"

    def __init__(
        self,
        case: Case,
        layout: Layout,
        replicas: Remote[ReplicaRole],
        design: Design,
        nodes: np.ndarray,
        choice: LevelChoice,
    ) -> None:
        self._first, self._nodes, self._choice = replicas.among(replicas.subdomains[:1]), nodes, choice
        [self._outlines] = [outlines] = self._first.ask(ReplicaRole.outlines)
        self._dealt, rungs = [], []
        for number, (fine, coarse) in enumerate(zip(choice.numbers, [None, *choice.numbers])):
            level, controlled = outlines[fine], choice.controlled[number]
            copies = replicas.keep(ReplicaRole.rung, fine, coarse, controlled, nodes, design, RUNGS + number)
            self._dealt.append(Dealt(copies))
            cost = (1 + controlled) * solve_seconds(outlines, fine, coarse, controlled)
            fitting = tuning.DEALT_NUMBERS / (1 + controlled) / (level.size + level.inputs + nodes.shape[1])
            batch = power_of_two(min(max(tuning.DEALT_SECONDS / cost, REPLICATES / 2), fitting), 1, 2**16)
            name = "mesh" if fine == len(outlines) - 1 else f"grid of {level.size:,} unknowns"
            rungs.append(Rung(name, self._dealt[-1], cost, batch, 1 + controlled))
        frame = _frame(self._first, nodes, [rung.known_at_nodes() for rung in self._dealt])
        super().__init__(case, layout, design, Ladder(rungs, frame, design, len(replicas)))
        self.measured_names, [self.energy] = reaction_names(case), self._first.ask(ReplicaRole.energy)

    @classmethod
    def prepare(cls, case: Case, layout: Layout, spread: Spread) -> "UndividedRun":
        replicas, design = _replicas(layout), spread.design
        first = replicas.among(replicas.subdomains[:1])
        [outlines] = first.ask(ReplicaRole.outlines)
        [nodes] = first.ask(
            ReplicaRole.node_sample, tuning.SAMPLED_NODES, design, design.pilot(LEVEL_PILOT, 1, REPLICATES)
        )
        design = fit_tails(first, outlines, nodes, design)
        choice = choose_levels(first, outlines, nodes, _frame(first, nodes, []), design, case.solver.tolerance)
        return cls(case, layout, replicas, design, nodes, choice)

    @classmethod
    def restored(cls, case: Case, layout: Layout, spread: Spread, stored: Stored) -> "UndividedRun":
        saved, replicas = stored[1].restart, _replicas(layout)
        sizes = [level.size for level in replicas.ask(ReplicaRole.outlines)[0]]
        if not set(saved["levels"].tolist()) <= set(sizes):
            raise InputError(f"cannot resume from {stored[0]}: its coarser grids were made with another back end")
        choice = LevelChoice([sizes.index(size) for size in saved["levels"]], saved["controlled"].astype(bool).tolist())
        return cls(case, layout, replicas, spread.design.with_arrays(saved), np.array(saved["nodes"]), choice)

    def _choices(self) -> Arrays:
        sizes = [self._outlines[number].size for number in self._choice.numbers]
        return {"levels": np.array(sizes), "controlled": np.array(self._choice.controlled, int), "nodes": self._nodes}

    def _sums(self) -> Remote[Sums]:
        [centres] = self._first.ask(ReplicaRole.centres)
        ends = np.cumsum([len(own) for own in centres])[:-1]
        sums = np.split(np.array([rung.everywhere() for rung in self._dealt]), ends, axis=-1)
        known = np.split(np.array([rung.known_everywhere() for rung in self._dealt]), ends, axis=-1)
        return self.recorders.keep(Recorder.sums, each(centres), each(sums), each(known))


def _replicas(layout: Layout) -> Remote[ReplicaRole]:
    """Give every process the whole body."""
    return layout.posts.keep(Owner.replica, layout.subdomains.ask(Subdomain.contents), layout.region_of, layout.models)


def _frame(first: Remote[ReplicaRole], nodes: np.ndarray, known: list[np.ndarray]) -> Frame:
    [centre], [prescribed] = first.ask(ReplicaRole.centre_at_nodes, nodes), first.ask(ReplicaRole.prescribed_norm)
    return Frame(centre, np.array(known), prescribed, len(centre) - nodes.shape[1])
