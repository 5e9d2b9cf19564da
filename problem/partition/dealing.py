"""Giving each subdomain its share of the boundaries."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from sepfeti.problem.case.binding import can_share, with_spanning
from sepfeti.problem.case.case import Boundary, Case, RandomField, is_random
from sepfeti.problem.errors import InputError
from sepfeti.problem.partition.facets import Selection
from sepfeti.problem.text import listing

Dealt = list[dict[tuple[int, str], np.ndarray]]


def deal_facets(
    case: Case,
    selections: Sequence[Selection],
    owner: np.ndarray,
    nodes: Sequence[np.ndarray],
    reached: Sequence[np.ndarray],
) -> Dealt:
    """For each subdomain, with these `nodes`, its loaded facets by boundary number and type.

    `owner` holds each cell's subdomain. `reached` are a subdomain's nodes and those that its links follow.
    """
    dealt: Dealt = [{} for _ in nodes]
    for index, (boundary, selection) in enumerate(zip(case.boundaries, selections)):
        for subdomain, kind, block in _shares(
            boundary, selection, owner, reached if boundary.kind == "value" else nodes
        ):
            dealt[subdomain][index, kind] = block
    return dealt


def share_spanning(case: Case, dealt: Dealt, regions: Sequence[int], notes: list[str]) -> Case:
    """The case with a variable for each random number on a boundary in several regions. A field there is refused."""
    reached: defaultdict[int, set[int]] = defaultdict(set)
    for region, facets in zip(regions, dealt):
        for number, _ in facets:
            reached[number].add(region)
    spanning = []
    for number, boundary in enumerate(case.boundaries):
        tables = [own for own in boundary.values + boundary.spring if isinstance(own, RandomField)]
        if not tables or len(reached[number]) < 2:
            continue
        names = listing(case.regions[region].name for region in sorted(reached[number]))
        for value in (own for own in tables if not can_share(own)):
            what = "spring" if any(value is own for own in boundary.spring) else boundary.kind
            parts, advice = ("facets", "give each its own boundary, or name a [[variable]] here")
            if what in ("force", "value"):
                parts, advice = "nodes", "name a [[variable]] here, which any number of regions can share"
            raise InputError(
                f"{boundary.place}: a random {what} must lie in one region unless it is one number of a fixed "
                f"distribution, but its {parts} are in {names}; {advice}"
            )
        spanning.append(number)
        notes.append(f"{boundary.place} has the same draw in {names}; for independent ones give each its own boundary")
    return with_spanning(case, spanning)


def _shares(
    boundary: Boundary, selection: Selection, owner: np.ndarray, nodes: Sequence[np.ndarray]
) -> Iterator[tuple[int, str, np.ndarray]]:
    """A facet goes with its cell, a loaded node to its first subdomain, and a random value's node to every one."""
    if boundary.kind != "value" and selection.facets:
        for kind, facets in selection.facets.items():
            order = np.argsort(owner[facets.cells], kind="stable")
            subdomains, starts = np.unique(owner[facets.cells[order]], return_index=True)
            for subdomain, block in zip(subdomains.tolist(), np.split(facets.nodes[order], starts[1:])):
                yield subdomain, kind, block
    elif boundary.kind != "value" or any(map(is_random, boundary.values)):
        left = selection.nodes
        for subdomain, own in enumerate(nodes):
            inside = own.take(np.searchsorted(own, left), mode="clip") == left
            if inside.any():
                yield subdomain, "vertex", left[inside, None]
            left = left if boundary.kind == "value" else left[~inside]
