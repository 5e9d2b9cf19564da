"""How many processes a case can use, and how much memory they will need.

The mesh's share is counted. The rank, the chaos bases and the local bases are known only after the run, so they are
guessed from the inputs and the tolerance, by rules fitted to measured peaks. `benchmarks/memory` checks them.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.interface.points import power_of_two
from sepfeti.interface.team import deal
from sepfeti.launch.check.forecast import Forecast, forecast
from sepfeti.launch.check.inventory import Inventory, take_inventory
from sepfeti.launch.check.polynomials import expected_polynomials
from sepfeti.launch.run.demands import aimed, has_demands
from sepfeti.launch.run.methods.by_feti import feti_batch
from sepfeti.launch.run.methods.in_bases import mesh_batch
from sepfeti.launch.run.summary import LITTLE, SMALL_SOLVE
from sepfeti.problem.case.case import Case
from sepfeti.problem.mesh.piece import Piece
from sepfeti.solution.files.split_mesh import find_split
from sepfeti.subdomain.fem.elements import cell_rule
from sepfeti.subdomain.random.galerkin import PASSING_NUMBERS
from sepfeti.subdomain.random.losses import least_share
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.solvers.choose import memory_estimate

INTERPRETER = 130e6  # Python, NumPy, SciPy, HDF5 and MPI
NUMBER = 8  # bytes
SAMPLING_PROCESSES = 8  # advised at least, where samples are dealt out: any number works, and this is a modest request
# Arrays that are alive at once, fitted to measured peaks: of a batch in the bases, on the mesh, and of the whole body.
BASES_ARRAYS, MESH_ARRAYS, DEALT_ARRAYS = 6, 8, 3
# Of a stochastic update, in arrays of terms by polynomials by rank: held, and on top for a moment.
HELD_PRODUCTS, PASSING_PRODUCTS = 2, 4
GALERKIN_NUMBERS = 48  # in the sparse Galerkin matrices, for each term and polynomial
MODES_FILL = 6  # numbers for each pair of a subdomain's interface modes and each doubling of the subdomains
USED_PRICE = 0.8  # of the bytes in an undivided solve's price, which errs high
MORE_RANK = 1.3  # than the first guess, since a run goes on if that falls short
AFFINE_STRENGTH = 1.7  # the scatter that an affine input gives a logarithm, over its reach
COMPARED_DRAWS = 16 * tuning.BATCH  # whose solves the error estimate keeps
SUBDOMAIN_BYTES = 2e5  # in the small objects of each


@dataclass(frozen=True, eq=False)
class Footprint:
    """The bytes that one way of solving needs. The arrays are by subdomain."""

    kept: np.ndarray  # throughout
    passing: np.ndarray  # on top, for a moment
    coordinator: float = 0.0  # on process 0
    everywhere: float = 0.0  # on every process
    copy: float = 0.0  # on every process, if there are more than the subdomains and a coordinator


@dataclass(frozen=True)
class Sizing:
    """Sizes of a case. The memory is in bytes."""

    unknowns: int
    inputs: int
    sizes: tuple[int, ...]  # unknowns of each subdomain
    mesh: float  # on process 0, until the pieces are dealt out
    closing: float  # on process 0, for the quantities
    forecast: Forecast
    footprints: tuple[Footprint, ...]  # of the forecast's courses

    @property
    def subdomains(self) -> int:
        return len(self.sizes)

    @property
    def owning(self) -> int:
        """The most processes that share the subdomains' work: a coordinator, and one for each."""
        return self.subdomains + 1 if self.subdomains > 1 else 1

    @property
    def processes(self) -> int:
        """The number to advise."""
        return max(self.owning, SAMPLING_PROCESSES) if self.forecast.deals_samples else self.owning

    def peaks(self, processes: int) -> np.ndarray:
        """The peak of each of this many processes, whichever course the run takes."""
        owners, largest = np.array(deal(self.sizes, processes)), np.zeros(processes)
        for own in self.footprints:
            peaks = np.zeros(processes)
            np.maximum.at(peaks, owners, own.passing)
            peaks += np.bincount(owners, own.kept, processes) + own.copy * (processes > self.subdomains + 1)
            peaks[0] += own.coordinator + self.closing
            largest = np.maximum(largest, peaks + own.everywhere)
        largest[0] = max(largest[0], self.mesh)
        return (INTERPRETER + largest).astype(np.int64)

    def memory(self, processes: int) -> int:
        """The peak of the largest among this many processes."""
        return int(self.peaks(processes).max())

    def to_plain(self) -> dict[str, Any]:
        """For JSON."""
        footprints = [{key: np.asarray(own).tolist() for key, own in vars(way).items()} for way in self.footprints]
        return asdict(self) | {"footprints": footprints}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Sizing":
        ways: list[dict[str, Any]] = [{key: np.array(own) for key, own in way.items()} for way in plain["footprints"]]
        return replace(
            cls(**plain), forecast=Forecast(**plain["forecast"]), footprints=tuple(Footprint(**way) for way in ways)
        )


def estimate(case: Case) -> Sizing:
    """The sizes of a case. Unless its split file has them, this reads and assembles it, but factorises nothing."""
    split, _ = find_split(case)
    if split and split.is_of_same_case:
        return Sizing.from_plain(split.checked()["sizing"])
    return size_up(take_inventory(case, in_pieces=split is not None))


def size_up(found: Inventory) -> Sizing:
    expected, shares = forecast(found.prospects), _Shares(found)
    ways = {"separated": shares.separated, "bases": shares.bases, "undivided": shares.undivided, "feti": shares.feti}
    connectivity = sum(cells.size for piece in found.pieces for cells in piece.cells.values())
    return Sizing(
        unknowns=found.unknowns,
        inputs=found.prospects.inputs,
        sizes=tuple(piece.fixed.size for piece in found.pieces),
        mesh=0 if found.in_pieces else NUMBER * (12 * connectivity + 10 * found.unknowns),
        closing=shares.closing(),
        forecast=expected,
        footprints=tuple(ways[course]() for course in expected.courses),
    )


class _Shares:
    """What each subdomain adds to each way of solving."""

    def __init__(self, found: Inventory) -> None:
        self._found, solver = found, aimed(found.case).solver
        inputs = sum(map(_expanded_inputs, found.models))
        digits = max(1.5, -np.log10(solver.tolerance))
        self._rank = solver.rank or min(solver.max_rank, _generous_rank(found))
        rows = []
        for piece in found.pieces:
            model, size = found.models[piece.region], piece.fixed.size
            terms, shared = len(model.stiffness_terms) + 1, int(piece.shared.sum()) * piece.components
            basis = digits * (4 + _expanded_inputs(model) + min(inputs, 30) / 3)
            if piece.region in found.given:
                operator = assembly = 12.0 * terms * found.given[piece.region].stiffness.mean.nnz
            else:
                operator, assembly = _discretisation(piece, model)
            factor = memory_estimate(size, shared, 3 if piece.points.shape[1] == 3 else 2, piece.components)
            problem = operator + NUMBER * size * len(model.load_terms) + SUBDOMAIN_BYTES
            rows.append((size, shared, terms, basis, problem, assembly, factor))
        self._sizes, self._shared, self._terms, self._basis, self._problem, self._assembly, self._factor = np.array(
            rows, dtype=float
        ).T
        self._blocks = NUMBER * self._terms * self._basis**2
        self._with_bases = self._problem + self._factor + NUMBER * self._sizes * self._basis + self._blocks
        self._growing = np.maximum(self._assembly - self._factor, NUMBER * self._sizes * (self._basis + 64))
        modes_factor = MODES_FILL * np.log2(1 + len(rows)) * np.sum(np.minimum(self._shared, self._basis) ** 2)
        self._interface = NUMBER * (400 * self._shared.sum() + modes_factor)

    def separated(self) -> Footprint:
        found, square = self._found, NUMBER * self._rank**2
        kept = self._with_bases + 4 * square
        kept += NUMBER * self._basis * min(COMPARED_DRAWS, tuning.KEPT_NUMBERS / self._basis.sum())
        passing = self._growing + self._terms * (4 * square + NUMBER * self._basis * tuning.BATCH)
        # A region's first subdomain also holds its stochastic factors, and r by r expectations for each term.
        for first in np.unique(found.prospects.region_of, return_index=True)[1]:
            held, updating = self._chaos(found.models[found.pieces[first].region], found.reaches[first])
            kept[first] += square * self._terms[first] + held
            passing[first] += updating
        return Footprint(kept, passing, self._interface + 6 * square * len(found.models))

    def _chaos(self, model: RegionModel, reaches: np.ndarray) -> tuple[float, float]:
        """The bytes that a region's chaos basis takes throughout, and on top while it is updated or grown."""
        strengths, solver = AFFINE_STRENGTH * reaches, aimed(self._found.case).solver
        for anchors in (model.load_terms.strengths(), model.stiffness_terms.strengths()):
            if len(anchors):
                strengths = np.where(anchors.any(axis=0), np.sqrt(np.mean(anchors**2, axis=0)), strengths)
        size = len(model.stiffness_terms) * expected_polynomials(strengths, solver.tolerance, solver.degree)
        margin = min(size * (1 + len(strengths) / 4) * (self._rank + GALERKIN_NUMBERS), PASSING_NUMBERS)
        held = size * (HELD_PRODUCTS * self._rank + GALERKIN_NUMBERS)
        return NUMBER * held, NUMBER * (PASSING_PRODUCTS * size * self._rank + 3 * margin)

    def bases(self) -> Footprint:
        """A batch is either in the bases or on the mesh."""
        batch = power_of_two(tuning.REDUCED_NUMBERS / self._basis.sum(), 2, tuning.REDUCED_BATCH)
        in_bases = NUMBER * BASES_ARRAYS * batch * self._basis
        on_mesh = NUMBER * MESH_ARRAYS * mesh_batch(self._found.unknowns) * self._sizes
        kept, copy = self._with_bases + np.maximum(in_bases, on_mesh), self._blocks.sum() + in_bases.sum()
        return Footprint(kept, self._growing, self._interface, copy=copy)

    def undivided(self) -> Footprint:
        """Every process has all the subdomains' problems, and the body that is joined from them."""
        prospects = self._found.prospects
        slopes = min(prospects.unknowns * prospects.inputs, tuning.MOST_SLOPES)
        batch = NUMBER * max(DEALT_ARRAYS * tuning.DEALT_NUMBERS, slopes / 2)  # slopes have single precision
        whole = self._problem.sum() + USED_PRICE * prospects.price.bytes + batch
        return Footprint(np.zeros(len(self._sizes)), np.maximum(self._assembly - prospects.price.bytes, 0), 0, whole)

    def closing(self) -> float:
        """Process 0 reads the result for the quantities. It solves the whole body for those with demands, for a
        stress or a reaction if that is quick, and for the effect of a field that is cut very short.
        """
        case, price = self._found.case, self._found.prospects.price
        derived = any(own.take or own.field != "solution" for own in case.quantities)
        result = (NUMBER * self._sizes * self._basis + self._blocks).sum()
        truncated = case.quantities and least_share(self._found.models) < LITTLE
        if has_demands(case) or truncated or (derived and price.seconds <= SMALL_SOLVE):
            return result + self._problem.sum() + price.bytes
        return result * bool(case.quantities)

    def feti(self) -> Footprint:
        """Each draw of a batch may have its own factors."""
        batch = feti_batch(int(self._sizes.max()), len(self._sizes))
        return Footprint(self._problem + (1 + batch) * self._factor, self._assembly, self._interface)


def _generous_rank(found: Inventory) -> float:
    """With a wide spread a field's later modes need terms of their own. Wider still, the regions' interactions make
    the rank run away, unless the run may turn to sampling.
    """
    prospects, regions = found.prospects, len(found.models)
    rank = max(MORE_RANK * prospects.rank, prospects.inputs * (1 + (prospects.spread / tuning.FITTED_SPREAD) ** 2))
    runs_away = found.case.solver.method == "separated" and prospects.spread > tuning.TAME_SPREAD
    return rank * (2 * regions - 1 if runs_away else 1)


def _expanded_inputs(model: RegionModel) -> int:
    """The inputs that have modes, and so add to the bases and the rank."""
    return len(model.families) - sum(item.inputs for item in model.fields.values() if item.whole)


def _discretisation(piece: Piece, model: RegionModel) -> tuple[float, float]:
    """The bytes of the strain operator with the field at its points, and the bytes that assembly needs."""
    dim = piece.points.shape[1]
    strains = dim if piece.components == 1 else dim * (dim + 1) // 2
    operator = assembly = 0.0
    for cell_type, cells in piece.cells.items():
        points, size = len(cell_rule(cell_type, piece.revolved).weights), cells.shape[1] * piece.components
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
