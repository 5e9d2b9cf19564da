"""The separated method as a run sees it: starting or resuming it, and its records for the file."""

from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.feti import Feti
from sepfeti.coordinator.outcome import Event, Verdict
from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.reduced.sampling import Sampler
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated import restart
from sepfeti.coordinator.separated.arr import alternating_rayleigh_ritz
from sepfeti.coordinator.separated.plan import Plan
from sepfeti.coordinator.separated.sweeps import Sweeps
from sepfeti.interface.gluing import Gluing
from sepfeti.interface.modes import InterfaceModes
from sepfeti.interface.remote import Remote, each
from sepfeti.interface.roles import FactorsRole, SpatialRole
from sepfeti.launch.run.distribution import Layout
from sepfeti.launch.run.owner import Owner, Subdomain
from sepfeti.problem.case.case import Case
from sepfeti.solution.data.records import RegionRecord, RunRecord, SubdomainRecord
from sepfeti.subdomain.separated.factors import Factors
from sepfeti.subdomain.worker import Worker

Stored = tuple[Path, RunRecord, list[RegionRecord]]


class SeparatedRun:
    """Factorises, and takes the first factors: a constant, or the `stored` ones."""

    def __init__(self, case: Case, layout: Layout, gluing: Gluing, stored: Stored | None) -> None:
        self._settings = settings = case.solver
        self._layout = layout
        self._borders, sizes, prescribed = zip(*layout.outlines)
        self._regions = Regions(layout.region_of, [len(model.families) for model in layout.models])
        # A constant first term carries any prescribed values. It costs a term, so a fixed rank has it only for them.
        self._constant_first = settings.rank is None or any(prescribed)

        saved = (
            None if stored is None or not stored[1].restart else layout.owners.keep(Owner.read_checkpoint, stored[0])
        )
        total = sum(sizes)
        nodes = each(max(tuning.FEWEST_SAMPLED_NODES, tuning.SAMPLED_NODES * size // total) for size in sizes)
        workers = layout.subdomains.keep(Subdomain.factorise, nodes, None if saved is None else saved.here)
        self.backends = sorted(set(workers.ask(Worker.backend)))
        modes = InterfaceModes(gluing)
        feti = Feti(gluing, self._borders, settings.preconditioner)
        self.bases = Bases(workers, feti, modes, Sampler(workers, self._regions, modes, settings.seed), layout.unknowns)

        firsts = workers.among(self._regions.firsts)
        spatial = (
            workers.keep(Worker.first_spatial) if saved is None else workers.keep(Worker.restored_spatial, saved.here)
        )
        if stored is None:
            factors = firsts.keep(Worker.first_factors, settings.degree, self._constant_first)
        else:
            factors, mixing = self._restore_factors(firsts, stored[2])
            spatial.tell(SpatialRole.combine_terms, mixing[:1] if saved is None else mixing)
        self.sweeps, self._plan = Sweeps(self._regions, self.bases, spatial, factors), Plan.first(settings)
        if stored is not None and saved is not None:
            states = workers.ask(Worker.basis_state)
            restart.restore(self.bases, self._plan, stored[1].restart, states, settings.rank or settings.max_rank)
            self.sweeps.energy = stored[1].energy

    def run(self) -> Generator[Event, None, Verdict]:
        if not self.bases.version:
            self.bases.start(self._borders, self._settings.pcpg_tolerance)
        return alternating_rayleigh_ritz(self._settings, self._regions, self.bases, self.sweeps, self._plan)

    def restart(self) -> dict[str, np.ndarray]:
        return restart.save(self.bases, self._plan)

    def region_records(self) -> list[RegionRecord]:
        stored = self.sweeps.factors.ask(FactorsRole.stored)
        return [RegionRecord(model, *arrays) for model, arrays in zip(self._layout.models, stored)]

    def subdomain_records(self, checkpoint: bool) -> Iterator[SubdomainRecord]:
        """One at a time, so that process 0 never holds them all."""
        forces = None if checkpoint else self.sweeps.interface_forces()
        for s in self._layout.subdomains.subdomains:
            [(piece, boundary)] = self._layout.subdomains.among([s]).ask(Subdomain.geometry)
            [spatial] = self.sweeps.spatial.among([s]).ask(SpatialRole.stored, not checkpoint)
            own = np.zeros((len(boundary), self.sweeps.rank)) if forces is None else forces[s]
            saved = {"modes": np.array([spatial.modes])} if checkpoint else {}
            yield SubdomainRecord(piece, spatial.basis, spatial.coordinates, boundary, own, saved)

    def _restore_factors(
        self, firsts: Remote[Worker], regions: list[RegionRecord]
    ) -> tuple[Remote[Factors], np.ndarray]:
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
        indices, kept = each(region.indices for region in regions), each(own[:, :limit] for own in factors)
        return firsts.keep(Worker.restored_factors, indices, kept, settings.degree, self._constant_first), mixing[
            :, :limit
        ]
