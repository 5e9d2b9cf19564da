"""What `sepfeti check` says about a case: everything that can be known before it is solved."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sepfeti.launch.check.forecast import MEANS, Forecast
from sepfeti.launch.check.inputs import boundary_lines, region_lines
from sepfeti.launch.check.inventory import Inventory, take_inventory
from sepfeti.launch.check.sizing import Sizing, size_up
from sepfeti.launch.check.values import counts
from sepfeti.launch.check.variables import variable_lines
from sepfeti.launch.run.distribution import model_notes
from sepfeti.launch.run.progress import counted
from sepfeti.launch.run.support import glue
from sepfeti.problem.case.case import Case, Quantity
from sepfeti.problem.case.expression import ROUNDING
from sepfeti.problem.mesh.mesh import Mesh
from sepfeti.problem.text import listing, position
from sepfeti.solution.data.body import Body
from sepfeti.solution.files.split_mesh import find_split
from sepfeti.solution.quantities.observations import Observer
from sepfeti.solution.report.words import physics_words
from sepfeti.subdomain.solvers.choose import require

LISTED = 12  # groups of like names, or ties, that get a line each


def inspect_case(case: Case) -> Iterator[str]:
    """The report's lines, each as soon as it is known. Raises InputError at the first fault."""
    require(case.solver.backend)
    split, notes = find_split(case)
    if split and split.is_of_same_case:
        yield from split.checked()["findings"]
    else:
        found = take_inventory(case, in_pieces=split is not None)
        yield from findings(found, size_up(found))
    yield from [f"Pieces: a run reads them from {split.path.name}"] if split else (f"note: {note}" for note in notes)
    yield f"No fault found in {case.name}."


def findings(found: Inventory, sizing: Sizing) -> Iterator[str]:
    case = found.case
    if found.mesh is not None and case.mesh is not None:
        nodes, counts = found.mesh.counts
        cells = " and ".join(f"{count:,} {kind}" for kind, count in counts.items())
        low, high = map(position, found.mesh.bounds)
        yield f"Mesh: {counted(nodes, 'node')}, {cells} cells, from {low} to {high}"
        if case.mesh.file is not None:
            yield from _groups(found.mesh)
        yield f"Physics: {physics_words(case, found.mesh.dim)}"
    yield from region_lines(found)
    yield from boundary_lines(found)
    yield from _ties(found)
    glue(found.case, found.borders, [piece.region for piece in found.pieces])
    yield from _quantities(found)
    yield from _resources(sizing, len(found.models))
    may_separate = "separated" in sizing.forecast.courses
    yield from (f"note: {note}" for note in found.notes + model_notes(found.models, separated=True) * may_separate)


def _groups(mesh: Mesh) -> Iterator[str]:
    groups: dict[str, Mapping[str, Sequence[np.ndarray]]] = {
        "cell": {name: [members] for name, members in mesh.cell_groups.items()},
        "facet": {name: list(blocks.values()) for name, blocks in mesh.facet_groups.items()},
        "node": {name: [members] for name, members in mesh.node_groups.items()},
    }
    for noun, members in groups.items():
        aliases: dict[tuple[bytes, ...], list[str]] = {}  # a group is known by its name and by its number
        for name, blocks in members.items():
            aliases.setdefault(tuple(block.tobytes() for block in blocks), []).append(name)
        families: dict[str, list[list[str]]] = {}  # of names that differ only in their digits
        for names in aliases.values():
            names.sort(key=str.isdigit)
            families.setdefault(re.sub(r"\d+", "0", names[0]), []).append(names)
        for family in families.values():
            family.sort(key=lambda names: (len(names[0]), names[0]))
            spelt = [" or ".join(name if name.isdigit() else repr(name) for name in names) for names in family]
            sizes = [sum(map(len, members[names[0]])) for names in family]
            if len(family) > LISTED:
                yield f"  {len(family):,} groups, {spelt[0]} to {spelt[-1]}, each: {counts(sizes, noun)}"
            else:
                yield from (f"  group {name}: {counted(count, noun)}" for name, count in zip(spelt, sizes))
    if mesh.array_names:
        yield f"  arrays: {listing(mesh.array_names, 20)}"


def _ties(found: Inventory) -> Iterator[str]:
    for tie, area, gap in found.bonds[:LISTED]:
        extent = f"{'an area' if found.shape.dim == 3 else 'a length'} of {area:.4g}"
        across = f", across gaps of up to {gap:.2g}" * (gap > ROUNDING * found.pieces[0].size)
        yield f"Tie of {' and '.join(map(repr, tie.between))} ({tie.place}): bonds {extent}{across}"
    if len(found.bonds) > LISTED:
        yield f"  and {counted(len(found.bonds) - LISTED, 'more tie')}"


def _quantities(found: Inventory) -> Iterator[str]:
    body = Body(list(found.pieces))
    yield f"Supports: {counted(int(body.prescribed(found.case).sum()), 'fixed unknown')}; no rigid motion is left"
    yield from variable_lines(found.case)
    for quantity in found.case.quantities:
        side = "above" if quantity.below is None else "below"
        chance = "" if quantity.level is None else f", and its probability {side} {quantity.level:g}"
        yield f"Quantity {quantity.name!r}: {_quantity(found.case, quantity, body)}{chance}"


def _quantity(case: Case, quantity: Quantity, body: Body) -> str:
    """What it reads, and how much, which shows a `where` that selects more or less than was meant."""
    if quantity.expression:
        return quantity.expression.text
    if quantity.take == "reaction":
        return " ".join(filter(None, (quantity.take, quantity.component)))
    observer, what = Observer(case, quantity, body, None), " ".join(filter(None, (quantity.field, quantity.component)))
    if quantity.point is not None:
        region = case.regions[observer.observations[0].region].name
        return f"{what} at {position(quantity.point)} in region {region!r}"
    if (place := observer.place) is None:
        total = sum(own.weights.sum() for own in observer.observations)
        return f"{what} integrated with a weight whose own integral is {total:.4g}"
    if place.nodes is not None:
        extent = counted(len(place.nodes), "node")
    else:
        extent = (
            counted(len(place.cells), "cell") if place.sides is None else counted(round(place.shares.sum()), "facet")
        )
    return f"{quantity.take} of {what} over {extent}"


def _resources(sizing: Sizing, regions: int) -> Iterator[str]:
    totals = ((sizing.unknowns, "unknown"), (regions, "region"), (sizing.subdomains, "subdomain"))
    yield f"In all: {', '.join(counted(*count) for count in totals)}, {counted(sizing.inputs, 'input')}"
    yield _method(sizing.forecast)
    yield f"Processes to use: {_processes(sizing)}"
    memory = f"Memory, estimated: {_bytes(sizing.memory(1))}"
    largest = f"{_bytes(sizing.memory(sizing.processes))} for the largest of {sizing.processes}"
    yield memory if sizing.processes == 1 else f"{memory} in one process; {largest}"


def _method(expected: Forecast) -> str:
    first = expected.courses[0]
    way = "separated" if first == "separated" else f"sampled, by {MEANS[first]}"
    if expected.method is None:
        return f"Method: a pilot will choose between sampling and {expected.reason}; probably {way}"
    if expected.method == "sampled" and first == "bases":
        return f"Method: {way}, unless a pilot finds the mesh alone faster ({expected.reason})"
    return f"Method: {way} ({expected.reason})"


def _processes(sizing: Sizing) -> str:
    command = f"as in `mpiexec -n {sizing.processes} sepfeti run`"
    if sizing.forecast.deals_samples and sizing.forecast.method is None:
        return f"any number if it samples, and up to {sizing.owning} if not, {command}"
    if sizing.forecast.deals_samples:
        return f"any number, since the samples are dealt out, {command}"
    return "1; give the region `parts` to use more" if sizing.owning == 1 else f"up to {sizing.owning}, {command}"


def _bytes(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 995e6 else f"{round(count / 1e6, -1):.0f} MB"
