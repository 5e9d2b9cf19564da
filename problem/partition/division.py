"""A case divided as a run divides it, for one process that looks at one piece at a time."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import overload

from sepfeti.problem.case.case import Case
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.boxes.excerpt import BoxPartition, split_boxes
from sepfeti.problem.partition.boxes.plan import plan_boxes
from sepfeti.problem.partition.partition import Partition, split


def divide(case: Case) -> Partition | BoxPartition:
    """As `split`, but boxes are never meshed whole unless they must be."""
    return split_boxes(case, plan) if (plan := plan_boxes(case)) else split(case)


class Pieces(Sequence[Piece]):
    """Those of some `subdomains`, by default all. Each is made when it is asked for, and is not kept."""

    def __init__(self, partition: Partition | BoxPartition, subdomains: range | None = None) -> None:
        self._partition = partition
        self._subdomains = range(len(partition.regions)) if subdomains is None else subdomains

    def of_region(self, region: int) -> "Pieces":
        regions = self._partition.regions
        return Pieces(self._partition, range(bisect_left(regions, region), bisect_right(regions, region)))

    def __len__(self) -> int:
        return len(self._subdomains)

    @overload
    def __getitem__(self, index: int) -> Piece: ...

    @overload
    def __getitem__(self, index: slice) -> "Pieces": ...

    def __getitem__(self, index: int | slice) -> "Piece | Pieces":
        chosen = self._subdomains[index]
        return Pieces(self._partition, chosen) if isinstance(chosen, range) else self._partition.piece(chosen)
