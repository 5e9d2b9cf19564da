"""What solves of the undivided body will take, from sizes alone. The figures are fitted to squares and cubes."""

from typing import NamedTuple

from sepfeti.interface.banded import band_seconds
from sepfeti.subdomain.solvers.choose import factor_entries

BATCHED_UNKNOWNS = 20_000, 10_000  # in 2D and in 3D; a batch of larger systems takes too much memory
NEIGHBOURS = {(2, 1): 4, (2, 2): 7, (3, 1): 9, (3, 2): 16}  # of a node in one triangle, by dimension and order
ENTRY_SECONDS = 2e-8  # to draw the coefficient and assemble, for each entry of the matrix
PRODUCT_SECONDS = 1.5e-9  # for each entry of a sparse map
ENTRY_BYTES = 400  # at the peak of building the maps, the levels' included
BASE_BYTES = 1e8  # for a batch of weights and bands, or to build the largest map that has a weight for each point
UNKNOWN_BYTES = 20_000  # in the fronts of a batch


class Shape(NamedTuple):
    """The arguments of `solve_price` that follow the number of unknowns."""

    dim: int
    components: int  # the unknowns of a node
    order: int = 1  # of the cells
    slenderness: float = 1.0


class SolvePrice(NamedTuple):
    seconds: float  # of one sample on the finest level
    bytes: int  # at the peak, beyond the subdomains' own problems and the solutions asked for


def solve_price(unknowns: int, dim: int, components: int, order: int = 1, slenderness: float = 1.0) -> SolvePrice:
    """The time is good to a factor of two, and the memory errs high.

    `slenderness` is the body's length over the side of a square or cube as large as its bounding box.
    """
    dim, nodes = max(dim, 2), unknowns / components
    entries = unknowns * components * NEIGHBOURS[dim, min(order, 2)]
    seconds, memory = factor_seconds(unknowns, entries, dim, components), 20 * factor_entries(unknowns, dim, components)
    if unknowns <= BATCHED_UNKNOWNS[dim > 2]:
        width = order * components * nodes ** (1 - 1 / dim) / slenderness
        seconds = min(seconds, band_seconds(unknowns, width) / 2)
        memory += UNKNOWN_BYTES * unknowns
    return SolvePrice(seconds + ENTRY_SECONDS * entries, int(memory + ENTRY_BYTES * entries + BASE_BYTES))


def factor_seconds(unknowns: int, entries: int, dim: int, components: int) -> float:
    """The time of one sparse factorisation and solve, with so many entries in one triangle of the matrix."""
    fronts = 3.5e-10 * components * unknowns**2 if dim == 3 else 1.4e-9 * (components * unknowns) ** 1.5
    return 3e-4 + 6e-7 * unknowns + 3e-8 * entries + fronts
