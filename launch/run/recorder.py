"""A subdomain's records for the file, made by its owner, and their way into the file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sepfeti.coordinator.sampled.estimate import Mixing
from sepfeti.interface.messages import Centre, SpatialFactors
from sepfeti.interface.remote import Remote, each
from sepfeti.problem.mesh.piece import Piece
from sepfeti.solution.data.records import ProjectedRecord, RegionRecord, SampledRecord, SubdomainRecord
from sepfeti.solution.files import storage
from sepfeti.solution.files.parcels import Offsets, Parcel
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.worker import Worker

# At a subdomain's n unknowns: the centre (n,), each rung's sums (rungs, 3, n), and its control's mean (rungs, n).
Sums = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Recorder:
    """Makes the records of a `piece` whose unknowns on the interface are `boundary`, and of its region."""

    piece: Piece
    model: RegionModel
    boundary: np.ndarray

    def region(self, stored: tuple[np.ndarray, np.ndarray] | None) -> RegionRecord:
        """With the `stored` multi-indices and coefficients, or else with one constant term."""
        return RegionRecord(self.model, *(stored or (np.zeros((1, len(self.model.families)), int), np.ones((1, 1)))))

    def separated(
        self, spatial: SpatialFactors, forces: np.ndarray, worker: Worker, modes: np.ndarray
    ) -> SubdomainRecord:
        projected = ProjectedRecord(worker.blocks(), modes)
        return SubdomainRecord(
            self.piece, spatial.basis, spatial.coordinates, self.boundary, forces, projected=projected
        )

    def separated_so_far(self, spatial: SpatialFactors) -> SubdomainRecord:
        forces, restart = np.zeros((len(self.boundary), spatial.coordinates.shape[1])), np.array([spatial.modes])
        return SubdomainRecord(
            self.piece, spatial.basis, spatial.coordinates, self.boundary, forces, {"modes": restart}
        )

    def sums(self, centre: np.ndarray, sums: np.ndarray, known: np.ndarray | None) -> Sums:
        """`sums` may be those of a single rung, (3, n)."""
        sums = sums.reshape(-1, 3, len(centre))
        return centre, sums, np.zeros_like(sums[:, 2]) if known is None else known

    def sums_in_bases(
        self, worker: Worker, centre: np.ndarray, first: np.ndarray, known: np.ndarray | None, top: np.ndarray
    ) -> Sums:
        """The `first` rung's sums and what is `known` of them are packed, in the coordinates of the basis."""
        means = np.zeros((2, len(centre)))
        if known is not None:
            means[0] = worker.on_mesh(known)[2]
        return centre, np.array([worker.on_mesh(first), top]), means

    def sampled(
        self, found: Sums, carried: dict[str, np.ndarray] | None, mixing: Mixing, counts: np.ndarray, checkpoint: bool
    ) -> SubdomainRecord:
        """`carried` is what a checkpoint held of the subdomain, and `counts` has the draws on each rung."""
        centre, sums, known = found
        sums = sums if carried is None else sums + carried["sums"]
        shift, variance = mixing.statistics(sums / counts[:, None, None], known)
        mean, forces, restart = centre + shift, np.zeros((len(self.boundary), 1)), {"sums": sums} if checkpoint else {}
        return SubdomainRecord(
            self.piece, mean[:, None], np.ones((1, 1)), self.boundary, forces, restart, SampledRecord(mean, variance)
        )

    def with_centre(self, record: SubdomainRecord, worker: Worker, centre: np.ndarray) -> SubdomainRecord:
        """For a checkpoint of solves by FETI."""
        return replace(record, restart=record.restart | {"centre": centre, "nodes": worker.node_sample()})

    def with_basis(
        self, record: SubdomainRecord, worker: Worker, centre: Centre, modes: np.ndarray, checkpoint: bool
    ) -> SubdomainRecord:
        spatial, blocks = worker.projection(centre)
        own = {"modes": np.array([spatial.modes]), "nodes": worker.node_sample()} if checkpoint else {}
        projected = ProjectedRecord(blocks, modes, None if self.piece.cells else worker.boundary_rows())
        restart = record.restart | own
        return replace(
            record, basis=spatial.basis, coordinates=spatial.coordinates, restart=restart, projected=projected
        )

    def stored(self, path: Path) -> SubdomainRecord:
        return storage.read_subdomain(path, self.piece.index)

    def parcel(self, record: RegionRecord | SubdomainRecord) -> Parcel:
        return Parcel(storage.tree_of(record))


class WithOwners:
    """The consignment of some `records`, which their owners write all at once.

    Process 0 fetches and writes, one at a time, those of any process that fails. So a folder that only it can see will
    do, and a full disk is reported once.
    """

    def __init__(self, recorders: Remote[Recorder], records: Remote[RegionRecord] | Remote[SubdomainRecord]) -> None:
        self._parcels = recorders.among(records.subdomains).keep(Recorder.parcel, records.here)
        self.holders: Sequence[int] = [records.team.owners[s] for s in records.subdomains]

    def counts(self) -> list[dict[str, int]]:
        return self._parcels.ask(Parcel.counts)

    def write(self, path: Path, offsets: Sequence[Offsets]) -> list[int]:
        parcels, holders = self._parcels, self.holders
        last = {holder: number for number, holder in enumerate(holders) if holder}  # process 0 syncs at the end
        syncs = each(last.get(holder) == number for number, holder in enumerate(holders))
        checksums = parcels.ask(Parcel.try_writing, path, each(offsets), syncs)
        intact = parcels.ask(Parcel.is_intact, path) if last else [True] * len(holders)
        failed = {
            holder for holder, checksum, sound in zip(holders, checksums, intact) if checksum is None or not sound
        }
        return [
            parcels.among([s]).fetch()[0].write(path, own) if checksum is None or holder in failed else checksum
            for s, holder, own, checksum in zip(parcels.subdomains, holders, offsets, checksums)
        ]
