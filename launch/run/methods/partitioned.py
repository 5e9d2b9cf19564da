"""The subdomains factorised and tied together by FETI, with their local bases. Both methods build on this."""

from pathlib import Path

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.feti import Feti
from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.reduced.sampling import Sampler
from sepfeti.coordinator.separated import restart
from sepfeti.interface.remote import each
from sepfeti.interface.rigid import CONTRAST
from sepfeti.launch.run.distribution import Layout
from sepfeti.launch.run.owner import Owner, Subdomain
from sepfeti.problem.case.settings import Settings
from sepfeti.solution.data.records import RegionRecord, RunRecord
from sepfeti.subdomain.worker import Worker

Stored = tuple[Path, RunRecord, list[RegionRecord]]


class Partitioned:
    """Takes up the local bases of a `stored` checkpoint, if it has any; `saved` is then what the subdomains read.

    `spread` is the largest standard deviation of any logarithm.
    """

    def __init__(self, settings: Settings, layout: Layout, stored: Stored | None, spread: float) -> None:
        self._settings = settings
        borders, sizes, *_ = zip(*layout.outlines)
        stiffnesses = [np.log(border.stiffness.mean()) for border in borders if border.stiffness.any()]
        self._extreme = len(stiffnesses) > 1 and np.ptp(stiffnesses) + tuning.DRAWN_CONTRAST * spread > np.log(CONTRAST)
        arrays = {} if stored is None else stored[1].restart
        self.saved = layout.owners.keep(Owner.read_checkpoint, stored[0]) if stored and "bases" in arrays else None

        fewest = int(np.clip(tuning.SAMPLED_NODES // len(sizes), *tuning.FEWEST_SAMPLED_NODES))
        total = sum(sizes)
        nodes = each(max(fewest, tuning.SAMPLED_NODES * size // total) for size in sizes)
        self.workers = layout.subdomains.keep(
            Subdomain.factorise, nodes, None if self.saved is None else self.saved.here, self._extreme
        )
        self.backends = sorted(set(self.workers.ask(Worker.backend)))
        feti = Feti(self.workers, layout.gluing, borders, settings.preconditioner)
        sampler = Sampler(self.workers, layout.regions, settings.seed)
        self.bases = Bases(self.workers, feti, sampler, layout.unknowns)
        if self.saved is not None:
            restart.restore_bases(self.bases, arrays, self.workers.keep(Worker.basis_state))

    def start(self) -> None:
        """Give the bases their first vectors, unless they have them."""
        if not self.bases.version:
            self.bases.start(self._settings.pcpg_tolerance, self._extreme)
