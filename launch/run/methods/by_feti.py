"""The ladder with the mesh as its only rung, each draw solved by FETI: for a body that no process can hold whole."""

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.reduced.sampling import RUNGS
from sepfeti.coordinator.sampled.estimate import Frame
from sepfeti.coordinator.sampled.ladder import Ladder, Rung
from sepfeti.coordinator.sampled.mesh import MeshModel, MeshRung
from sepfeti.interface.points import REPLICATES, Design, power_of_two
from sepfeti.interface.remote import Remote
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


class FetiRun(SampledRun):
    """Deviations are taken from the fields `centre`."""

    kind, description = 1, "solves on the mesh by FETI"

    def __init__(
        self,
        case: Case,
        layout: Layout,
        partitioned: Partitioned,
        mesh: MeshModel,
        design: Design,
        centre: Remote[np.ndarray],
    ) -> None:
        self._workers, self._centre = partitioned.workers, centre
        self._top = MeshRung(mesh, centre, design, RUNGS, tuning.EXACT_ACCURACY * case.solver.tolerance)
        cost = tuning.FACTOR_PRICE * layout.price.seconds + tuning.FACTOR_CALL * len(layout.subdomains)
        rung = Rung("mesh", self._top, cost, _batch(layout))
        at_nodes = self._top.centre_at_nodes()
        super().__init__(case, layout, design, Ladder([rung], Frame(at_nodes, np.zeros((1, len(at_nodes)))), design, 1))

    @classmethod
    def prepare(cls, case: Case, layout: Layout, partitioned: Partitioned, spread: Spread) -> "FetiRun":
        mesh = _model(partitioned, spread)
        design, centre = mesh.survey(spread.design, partitioned.workers.keep(WorkerRole.field, None), _batch(layout))
        return cls(case, layout, partitioned, mesh, design, centre)

    @classmethod
    def restored(
        cls, case: Case, layout: Layout, partitioned: Partitioned, spread: Spread, stored: Stored
    ) -> "FetiRun":
        centre, nodes = (layout.owners.keep(Owner.read_array, stored[0], name) for name in ("centre", "nodes"))
        partitioned.workers.tell(Worker.use_node_sample, nodes.here)
        design = spread.design.with_arrays(stored[1].restart)
        return cls(case, layout, partitioned, _model(partitioned, spread), design, centre)

    def _choices(self) -> Arrays:
        return {}

    def _sums(self) -> Remote[Sums]:
        return self.recorders.keep(
            Recorder.sums, self._centre.here, self._top.sums.keep(SumsRole.everywhere).here, None
        )

    def _completed(self, records: Remote[SubdomainRecord], checkpoint: bool) -> Remote[SubdomainRecord]:
        if not checkpoint:
            return records
        return self.recorders.keep(Recorder.with_centre, records.here, self._workers.here, self._centre.here)


def _model(partitioned: Partitioned, spread: Spread) -> MeshModel:
    return MeshModel(partitioned.workers, partitioned.bases.feti, spread.columns, spread.design.led, np.inf)


def feti_batch(size: int, owned: int) -> int:
    """The draws at once, each with its own factors, where a process owns so many subdomains of this `size`."""
    return power_of_two(tuning.FACTOR_NUMBERS / (size * owned), 2, 2 * REPLICATES)


def _batch(layout: Layout) -> int:
    return feti_batch(max(outline.size for outline in layout.outlines), -(-len(layout.subdomains) // len(layout.posts)))
