"""How many processes a case can use, and how much memory they will need.

The mesh's share is counted. The rank and the local bases are known only after the run, so they are guessed from the
inputs and the tolerance, by rules fitted to the bundled examples.
"""

from dataclasses import dataclass

import numpy as np

from sepfeti.interface.team import deal
from sepfeti.launch.check.inventory import Inventory, take_inventory
from sepfeti.problem.case.case import Case
from sepfeti.problem.mesh.piece import Piece
from sepfeti.subdomain.fem.elements import cell_rule
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.solvers.choose import memory_estimate

INTERPRETER = 110e6  # Python, NumPy, SciPy, HDF5 and MPI
NUMBER = 8  # bytes


@dataclass(frozen=True)
class Sizing:
    """Sizes of a case. The memory is in bytes."""

    unknowns: int
    inputs: int
    sizes: tuple[int, ...]  # unknowns of each subdomain
    kept: tuple[float, ...]  # memory that each subdomain holds throughout
    passing: tuple[float, ...]  # and what it needs on top, for a moment
    mesh: float  # on process 0, until the pieces are dealt out
    coordinator: float  # on process 0, afterwards

    @property
    def subdomains(self) -> int:
        return len(self.sizes)

    @property
    def processes(self) -> int:
        """The most that have work to do: a coordinator, and one for each subdomain."""
        return self.subdomains + 1 if self.subdomains > 1 else 1

    def memory(self, processes: int) -> int:
        """The peak of the largest among this many processes."""
        owners = np.array(deal(self.sizes, processes))
        peaks = np.zeros(owners.max() + 1)
        np.maximum.at(peaks, owners, self.passing)
        peaks += np.bincount(owners, self.kept)
        peaks[0] = max(peaks[0] + self.coordinator, self.mesh)
        return int(INTERPRETER + peaks.max())


def estimate(case: Case) -> Sizing:
    """The sizes of a case. Reads its mesh or its matrices, but factorises nothing."""
    return size_up(take_inventory(case))


def size_up(found: Inventory) -> Sizing:
    solver = found.case.solver
    inputs = sum(map(_expanded_inputs, found.models))
    digits = max(1.5, -np.log10(solver.tolerance))
    rank = solver.rank or min(solver.max_rank, 10 + 0.75 * inputs * (digits - 1) ** 2)

    kept, passing, seen = [], [], set()
    for index, piece in enumerate(found.pieces):
        model, size = found.models[piece.region], piece.fixed.size
        terms, own = len(model.stiffness_terms) + 1, _expanded_inputs(model)
        basis = digits * (4 + own + min(inputs, 30) / 3)
        if found.mesh is None:
            operator = assembly = 12.0 * terms * found.given[index].stiffness.mean.nnz
        else:
            operator, assembly = _discretisation(piece, model)
        dim = 3 if piece.points.shape[1] == 3 else 2
        factor = memory_estimate(size, int(piece.shared.sum()) * piece.components, dim, piece.components)
        # A region's first subdomain also holds its r by r expectations, one for each term.
        small = terms * (basis**2 + rank**2 * (piece.region not in seen)) + 4 * rank**2
        seen.add(piece.region)
        kept.append(operator + factor + NUMBER * (size * (basis + len(model.load_terms)) + small))
        passing.append(max(assembly - factor, NUMBER * (size * (basis + 64) + 4 * terms * rank**2)))

    connectivity = sum(cells.size for piece in found.pieces for cells in piece.cells.values())
    interface = sum(int(piece.shared.sum()) * piece.components for piece in found.pieces)
    return Sizing(
        unknowns=found.unknowns,
        inputs=sum(len(model.families) for model in found.models),
        sizes=tuple(piece.fixed.size for piece in found.pieces),
        kept=tuple(kept),
        passing=tuple(passing),
        mesh=NUMBER * (12 * connectivity + 10 * found.unknowns),
        coordinator=NUMBER * (400 * interface + 6 * len(found.models) * rank**2),
    )


def _expanded_inputs(model: RegionModel) -> int:
    """The inputs that have modes, and so add to the bases and the rank."""
    return len(model.families) - sum(item.inputs for item in model.fields.values() if item.whole)


def _discretisation(piece: Piece, model: RegionModel) -> tuple[float, float]:
    """The bytes of the strain operator with the field at its points, and the bytes that assembly needs."""
    dim = piece.points.shape[1]
    strains = dim if piece.components == 1 else dim * (dim + 1) // 2
    operator = assembly = 0.0
    for cell_type, cells in piece.cells.items():
        points, size = len(cell_rule(cell_type).weights), cells.shape[1] * piece.components
        terms = len(model.stiffness_terms)
        weights = min(terms, 20) if dim == 2 and len(cells) * points > 30_000 else terms
        copies = 3 if points == 1 else 1  # linear simplices keep a sparse form too
        operator += (
            NUMBER * len(cells) * (points * (copies * strains * size + _expanded_inputs(model) + weights + 3) + size)
        )
        assembly += 32 * len(cells) * size**2
        for unit in (item.unit for item in model.fields.values() if item.unit is not None):
            operator += NUMBER * len(cells) * points * unit.factor.ordering.weights / unit.inputs
    return operator, assembly
