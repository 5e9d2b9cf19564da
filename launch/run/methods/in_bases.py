"""The ladder of the linear response, the local bases and the mesh."""

from collections.abc import Generator

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.outcome import Event
from sepfeti.coordinator.reduced.sampling import RUNGS
from sepfeti.coordinator.sampled.dealt import Dealt
from sepfeti.coordinator.sampled.estimate import Frame
from sepfeti.coordinator.sampled.ladder import Ladder, Rung
from sepfeti.coordinator.sampled.levels import control_factor
from sepfeti.coordinator.sampled.mesh import Correction, MeshModel, MeshRung
from sepfeti.coordinator.sampled.proving import Proving
from sepfeti.coordinator.sampled.reduced import BasesRung, Solver
from sepfeti.coordinator.separated import restart
from sepfeti.interface.points import REPLICATES, power_of_two
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.roles import SumsRole, WorkerRole
from sepfeti.launch.run.distribution import Layout
from sepfeti.launch.run.methods.partitioned import Partitioned, Stored
from sepfeti.launch.run.methods.sampled import Arrays, SampledRun
from sepfeti.launch.run.methods.spread import Spread
from sepfeti.launch.run.owner import Owner
from sepfeti.launch.run.recorder import Recorder, Sums
from sepfeti.problem.case.case import Case
from sepfeti.solution.data.records import SubdomainRecord
from sepfeti.subdomain.worker import Worker


def start_proving(partitioned: Partitioned, spread: Spread) -> Proving:
    partitioned.start()
    bases, design = partitioned.bases, spread.design
    return Proving(
        bases, MeshModel(bases.workers, bases.feti, spread.columns, design.led, spread.largest), spread.columns, design
    )


def mesh_batch(unknowns: int) -> int:
    """The draws that are corrected on the mesh at once."""
    return power_of_two(tuning.MESH_NUMBERS / unknowns, 8, 2 * REPLICATES)


class BasesRun(SampledRun):
    """Samples in the bases that `proving` has left. With more processes than subdomains, each takes a copy of them."""

    kind, description = 0, "solves in the local bases, corrected on the mesh"

    def __init__(
        self, case: Case, layout: Layout, partitioned: Partitioned, proving: Proving, controlled: bool
    ) -> None:
        self._workers, self._bases, self._controlled = partitioned.workers, partitioned.bases, controlled
        model, design, team = proving.model(), proving.design, layout.owners.team
        assert proving.centre is not None
        self._centre, self._solver, self._mesh = proving.centre, model.solver, proving.mesh
        self._field = self._workers.keep(WorkerRole.field, self._centre.here)

        self._first: BasesRung | Dealt
        copies = team.processes.count if team.processes.count > len(team) + 1 else 1
        if copies > 1:
            own = model.parts.fetch(), model.modes.numbers.fetch(), model.columns, model.solver
            self._first = Dealt(layout.posts.keep(Owner.bases_rung, *own, design, RUNGS, controlled))
        else:
            self._first = BasesRung(model, design, RUNGS, controlled)
        pool = tuning.MESH_POOL if len(design.tilt) else 1
        self._miss = proving.miss
        accuracy = min(tuning.CORRECTING_ACCURACY * case.solver.tolerance / (self._miss or 1), tuning.PROVING_ACCURACY)
        self._top = MeshRung(
            self._mesh, self._field, design, RUNGS + 1, accuracy, Correction(model, self._centre, pool)
        )

        solves = 1 + controlled
        on_mesh = tuning.MESH_SECONDS * layout.unknowns + pool * model.cost + tuning.MESH_CALL * len(team)
        rungs = [
            Rung("local bases", self._first, solves * model.cost, model.batch // solves, solves),
            Rung("mesh", self._top, on_mesh, mesh_batch(layout.unknowns)),
        ]
        centre = self._top.centre_at_nodes()
        frame = Frame(centre, np.zeros((len(rungs), len(centre))))
        if controlled:
            frame.known[0] = self._first.known_at_nodes()
        super().__init__(case, layout, design, Ladder(rungs, frame, design, copies))
        self.basis_size, self.energy = max(self._bases.sizes), model.energy()

    @classmethod
    def prepare(
        cls, case: Case, layout: Layout, partitioned: Partitioned, spread: Spread, rival: float
    ) -> Generator[Event, None, "BasesRun"]:
        """Grow the bases, unless a solve in them comes to cost more seconds than a `rival`'s."""
        proving = start_proving(partitioned, spread)
        aim = max(case.solver.tolerance, tuning.LAST_SAMPLED_AIM)
        yield from proving.rounds(aim, corrected=True, rival=rival)
        controlled = control_factor(proving.settle(aim)) < tuning.WORTHWHILE_CONTROL
        return cls(case, layout, partitioned, proving, controlled)

    @classmethod
    def restored(
        cls, case: Case, layout: Layout, partitioned: Partitioned, spread: Spread, stored: Stored
    ) -> "BasesRun":
        saved, proving = stored[1].restart, start_proving(partitioned, spread)
        steps, single, controlled, proving.miss = saved["solver"].tolist()
        proving.design, proving.solver = spread.design.with_arrays(saved), Solver(int(steps), bool(single))
        assert partitioned.saved is not None
        proving.centre = partitioned.workers.keep(Worker.restored_centre, partitioned.saved.here)
        nodes: Remote[np.ndarray] = layout.owners.keep(Owner.read_array, stored[0], "nodes")
        partitioned.workers.tell(Worker.use_node_sample, nodes.here)
        return cls(case, layout, partitioned, proving, bool(controlled))

    def _choices(self) -> Arrays:
        return restart.save_bases(self._bases) | {"solver": np.array([*self._solver, self._controlled, self._miss])}

    def _sums(self) -> Remote[Sums]:
        first = self._first
        if isinstance(first, Dealt):
            ends = np.cumsum([size * (1 + 2 * size) for size in self._bases.sizes])[:-1]
            sums = each(np.split(first.everywhere(), ends))
            known = each(np.split(first.known_everywhere(), ends)) if self._controlled else None
        else:
            known = first.known.keep(SumsRole.everywhere).here if self._controlled else None
            sums = first.sums.keep(SumsRole.everywhere).here
        top = self._top.sums.keep(SumsRole.everywhere)
        return self.recorders.keep(Recorder.sums_in_bases, self._workers.here, self._field.here, sums, known, top.here)

    def _completed(self, records: Remote[SubdomainRecord], checkpoint: bool) -> Remote[SubdomainRecord]:
        workers, modes = self._workers.here, self._bases.modes.numbers.here
        return self.recorders.keep(Recorder.with_basis, records.here, workers, self._centre.here, modes, checkpoint)
