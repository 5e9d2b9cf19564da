"""The separated method as a run sees it: starting or resuming it, and its records for the file."""

from collections.abc import Generator, Iterator
from itertools import islice
from typing import Any

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.outcome import Event, Verdict
from sepfeti.coordinator.separated import restart
from sepfeti.coordinator.separated.arr import Prover, alternating_rayleigh_ritz
from sepfeti.coordinator.separated.holders import Holders
from sepfeti.coordinator.separated.plan import Plan
from sepfeti.coordinator.separated.sweeps import Sweeps
from sepfeti.interface.remote import NUMBER, Remote, each
from sepfeti.interface.roles import FactorsRole, SpatialRole
from sepfeti.launch.run.distribution import Layout
from sepfeti.launch.run.methods.partitioned import Partitioned, Stored
from sepfeti.launch.run.owner import Subdomain
from sepfeti.launch.run.recorder import Recorder
from sepfeti.problem.case.settings import Settings
from sepfeti.solution.data.records import RegionRecord, SubdomainRecord
from sepfeti.subdomain.worker import Worker


class SeparatedRun:
    """Takes the first factors: a constant, or the `stored` ones."""

    def __init__(self, settings: Settings, layout: Layout, partitioned: Partitioned, stored: Stored | None) -> None:
        self._settings, self._layout, self._partitioned = settings, layout, partitioned
        self.recorders = layout.subdomains.keep(Subdomain.recorder)
        # A constant first term carries any prescribed values. It costs a term, so a fixed rank has it only for them.
        self._constant_first = settings.rank is None or any(outline.prescribed for outline in layout.outlines)

        workers, saved = partitioned.workers, None if stored is None else partitioned.saved
        holders = Holders(layout.regions, [len(model.stiffness_terms) for model in layout.models])
        deals = each(holders.deals[g] for g in layout.region_of)
        if saved is None:
            spatial = workers.keep(Worker.first_spatial, deals)
        else:
            spatial = workers.keep(Worker.restored_spatial, deals, saved.here)
        holding, deals = workers.among(holders.all), each(holders.deals[g] for g in holders.regions)
        if stored is None:
            factors = holding.keep(Worker.first_factors, deals, NUMBER, settings.degree, self._constant_first)
        else:
            fitted, mixing = self._fit_terms(stored[2])
            own = each((stored[2][g].indices, fitted[g]) for g in holders.regions)
            factors = holding.keep(Worker.restored_factors, deals, NUMBER, own, settings.degree, self._constant_first)
            spatial.tell(SpatialRole.combine_terms, mixing[:1] if saved is None else mixing)
        self.sweeps, self._plan = Sweeps(holders, partitioned.bases, spatial, factors), Plan.first(settings)
        if stored is not None and saved is not None:
            restart.restore_plan(self._plan, stored[1].restart, settings, stored[1].error_estimate)
            self.sweeps.energy = stored[1].energy

    def run(self, prove: Prover | None = None) -> Generator[Event, None, Verdict]:
        self._partitioned.start()
        bases, regions = self._partitioned.bases, self._layout.regions
        return alternating_rayleigh_ritz(self._settings, regions, bases, self.sweeps, self._plan, prove)

    def sharpen(self) -> Iterator[Event]:
        """Grow the bases beyond what the sum needs. Stresses and tails then take far fewer solves on the mesh."""
        aim = max(self._settings.tolerance * tuning.SHARPER, tuning.LAST_SAMPLED_AIM)
        for row in islice(self._partitioned.bases.refine(aim, self.sweeps.at), tuning.SHARPENING_ROUNDS):
            yield "basis", row | {"last": True}

    def summary(self) -> dict[str, Any]:
        """The run record's own fields."""
        return {"energy": self.sweeps.energy}

    def restart(self) -> dict[str, np.ndarray]:
        return restart.save_bases(self._partitioned.bases) | restart.save_plan(self._plan)

    def region_records(self) -> Remote[RegionRecord]:
        stored = self.sweeps.factors.ask(FactorsRole.stored)
        return self.recorders.among(self._layout.regions.firsts).keep(Recorder.region, each(stored))

    def subdomain_records(self, checkpoint: bool) -> Remote[SubdomainRecord]:
        spatial = self.sweeps.spatial.keep(SpatialRole.stored)
        if checkpoint:
            return self.recorders.keep(Recorder.separated_so_far, spatial.here)
        forces, modes = self.sweeps.interface_forces().here, self._partitioned.bases.modes.numbers.here
        return self.recorders.keep(Recorder.separated, spatial.here, forces, self._partitioned.workers.here, modes)

    def _fit_terms(self, regions: list[RegionRecord]) -> tuple[list[np.ndarray], np.ndarray]:
        """Fit the stored terms to the present settings: a constant one first if need be, and no more than allowed.

        Also returns the matrix that takes the stored spatial factors to the new ones.
        """
        settings, factors = self._settings, [region.factors for region in regions]
        mixing = np.eye(factors[0].shape[1])
        if self._constant_first and any(own[1:, 0].any() for own in factors):
            factors = [np.hstack([np.eye(len(own), 1), own]) for own in factors]
            mixing = np.pad(mixing, [(0, 0), (1, 0)])
            mixing[0, :2] = 1, 0  # the first term holds the lift, whichever it is
        limit = settings.rank or settings.max_rank
        return [own[:, :limit] for own in factors], mixing[:, :limit]
