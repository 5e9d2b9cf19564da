"""How many processes a case can use, and how much memory they will need.

The mesh's share is counted. The rank, the chaos bases and the local bases are known only after the run, so they are
guessed from the inputs and the tolerance, by rules fitted to measured peaks. `benchmarks/memory` checks them.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.separated.holders import Holders
from sepfeti.interface.points import power_of_two
from sepfeti.interface.team import deal
from sepfeti.launch.check.forecast import Forecast, forecast
from sepfeti.launch.check.inventory import Inventory, take_inventory
from sepfeti.launch.check.polynomials import expected_polynomials
from sepfeti.launch.run.demands import aimed, has_demands
from sepfeti.launch.run.methods.by_feti import feti_batch
from sepfeti.launch.run.methods.in_bases import mesh_batch
from sepfeti.launch.run.summary import LITTLE, SMALL_SOLVE, glances
from sepfeti.problem.case.case import Case
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.partition.boxes.plan import plan_boxes
from sepfeti.solution.files.hdf5 import LARGE_BYTES
from sepfeti.solution.files.split_mesh import find_split
from sepfeti.subdomain.fem.elements import cell_rule
from sepfeti.subdomain.random.losses import least_share
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.random.shifts import PASSING_NUMBERS
from sepfeti.subdomain.solvers.choose import memory_estimate

INTERPRETER = 128e6  # Python, NumPy, SciPy, HDF5 and MPI
PEER_BYTES, FEW_PEERS, MOST_PEERS = 4e5, 9, 128  # of MPI's, for each process beyond a few, up to a node's worth
MODULES = 15e6  # more, with which process 0 reads a mesh or answers the quantities
NUMBER = 8  # bytes
SAMPLING_PROCESSES = 8  # advised at least, where samples are dealt out: any number works, and this is a modest request
# Arrays that are alive at once, fitted to measured peaks: of a batch in the bases, on the mesh, and of the whole body.
BASES_ARRAYS, MESH_ARRAYS, DEALT_ARRAYS = 6, 8, 3
# Of a stochastic update, in arrays of terms by polynomials by rank: held, and on top for a moment.
HELD_PRODUCTS, PASSING_PRODUCTS = 2, 4
USUAL_DEGREE = 4  # of a chaos basis, for a share that is then doubled
GALERKIN_NUMBERS = 48  # in the sparse Galerkin matrices, for each term and polynomial
MODES_FILL = 6  # numbers for each pair of a subdomain's interface modes and each doubling of the subdomains
INTERFACE_NUMBERS, GLUING_NUMBERS = 400, 60  # for each interface unknown: on its owner for PCPG, and on process 0
TIED_FILL = 1.15  # of a factor, since a tie couples nodes that share no cell
LEFT_OVER = 0.5  # of the memory that a run has freed, which its summary cannot use again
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
    mesh: float  # on process 0, if it has to deal the pieces out
    answers: float  # on process 0, for quantities with demands, while the run holds all else
    closing: float  # on process 0, for the summary of the quantities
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
            peaks[0] += own.coordinator + self.answers
            largest = np.maximum(largest, peaks + own.everywhere)
        closing = self.closing * glances(self.unknowns, processes, gathered=self.answers > 0)
        largest[0] = max(largest[0], self.mesh, closing + LEFT_OVER * largest[0])
        peers = PEER_BYTES * (np.clip(processes, FEW_PEERS, MOST_PEERS) - FEW_PEERS)
        return (INTERPRETER + peers + largest).astype(np.int64)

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
    dealt = not (found.in_pieces or plan_boxes(found.case))
    return Sizing(
        unknowns=found.unknowns,
        inputs=found.prospects.inputs,
        sizes=tuple(piece.fixed.size for piece in found.pieces),
        mesh=dealt * (MODULES + NUMBER * (12 * shares.connectivity + 10 * found.unknowns)),
        answers=shares.whole_body() * has_demands(found.case),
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
        self.connectivity = sum(cells.size for piece in found.pieces for cells in piece.cells.values())
        rows = []
        for piece in found.pieces:
            model, size = found.models[piece.region], piece.fixed.size
            terms, shared = len(model.stiffness_terms) + 1, int(piece.shared.sum()) * piece.components
            basis = digits * (4 + _expanded_inputs(model) + min(inputs, 30) / 3)
            if piece.region in found.given:
                operator = assembly = 12.0 * terms * found.given[piece.region].stiffness.mean.nnz
            else:
                operator, assembly = _discretisation(piece, model)
            factor: float = memory_estimate(size, shared, 3 if piece.points.shape[1] == 3 else 2, piece.components)
            factor *= 1 if piece.links is None else TIED_FILL
            problem = operator + NUMBER * size * len(model.load_terms) + SUBDOMAIN_BYTES
            rows.append((size, shared, terms, basis, problem, assembly, factor))
        self._sizes, self._shared, self._terms, self._basis, self._problem, self._assembly, self._factor = np.array(
            rows, dtype=float
        ).T
        self._blocks = NUMBER * self._terms * self._basis**2
        self._result = NUMBER * self._sizes * self._basis + self._blocks
        self._problem_and_interface = self._problem + NUMBER * INTERFACE_NUMBERS * self._shared
        self._gluing = NUMBER * GLUING_NUMBERS * self._shared.sum()

        # The factor of the interface modes lies in a tree of subdomains, any of which may get the largest front.
        modes = np.minimum(self._shared, self._basis)
        self._modes_factor = NUMBER * MODES_FILL * np.log2(1 + len(rows)) * modes**2
        front = 3 * NUMBER * (modes.sum() / max(2, len(rows) ** (1 / found.shape.dim))) ** 2
        self._with_bases = self._problem_and_interface + self._factor + self._result + self._modes_factor
        self._growing = front + np.maximum(self._assembly - self._factor, NUMBER * self._sizes * (self._basis + 64))

    def separated(self) -> Footprint:
        found, square = self._found, NUMBER * self._rank**2
        kept = self._with_bases + 10 * square
        kept += NUMBER * self._basis * min(COMPARED_DRAWS, tuning.KEPT_NUMBERS / self._basis.sum())
        passing = self._growing + self._terms * (4 * square + NUMBER * self._basis * tuning.BATCH)
        # The holders of a region's terms share its Galerkin matrices, and the r by r expectations.
        holders = Holders(found.prospects.regions, [len(model.stiffness_terms) for model in found.models])
        for model, own in zip(found.models, map(list, holders.by_region)):
            held, updating, growing = self._chaos(model, found.reaches[own[0]], len(own))
            kept[own] += square * self._terms[own] / len(own) + held
            # Several holders in one process are all in the middle of an update at once.
            (kept if len(own) > 1 else passing)[own] += updating
            passing[own] += growing
        return Footprint(kept, passing, self._gluing + 6 * square)

    def _chaos(self, model: RegionModel, reaches: np.ndarray, holders: int) -> tuple[float, float, float]:
        """The bytes of a region's chaos basis on each of its `holders`: throughout, while updated, and while grown."""
        strengths, solver = AFFINE_STRENGTH * reaches, aimed(self._found.case).solver
        for anchors in (model.load_terms.strengths(), model.stiffness_terms.strengths()):
            if len(anchors):
                strengths = np.where(anchors.any(axis=0), np.sqrt(np.mean(anchors**2, axis=0)), strengths)
        polynomials = expected_polynomials(strengths, solver.tolerance, solver.degree)
        # An exponential term acts on the polynomials that have others above them: of degree p in d inputs, p / (p + d).
        terms, inner = model.stiffness_terms, min(1, 2 * USUAL_DEGREE / (USUAL_DEGREE + len(strengths)))
        size = polynomials * math.ceil((len(terms.indices) + inner * len(terms.anchors)) / holders)
        margin = size * (1 + len(strengths) / 4) * (self._rank + GALERKIN_NUMBERS)
        held = size * (HELD_PRODUCTS * self._rank + GALERKIN_NUMBERS)
        return (
            NUMBER * held,
            NUMBER * PASSING_PRODUCTS * size * self._rank,
            NUMBER * min(3 * margin, 1.5 * PASSING_NUMBERS),
        )

    def bases(self) -> Footprint:
        """A batch is either in the bases or on the mesh."""
        batch = power_of_two(tuning.REDUCED_NUMBERS / self._basis.sum(), 2, tuning.REDUCED_BATCH)
        in_bases = NUMBER * BASES_ARRAYS * batch * self._basis
        on_mesh = NUMBER * MESH_ARRAYS * mesh_batch(self._found.unknowns) * self._sizes
        kept = self._with_bases + np.maximum(in_bases, on_mesh)
        copy = (self._blocks + self._modes_factor + in_bases).sum()
        # Process 0 draws the inputs, and makes the direct solves on the interface modes.
        return Footprint(kept, self._growing, self._gluing + in_bases.sum() / BASES_ARRAYS, copy=copy)

    def undivided(self) -> Footprint:
        """Every process has all the subdomains' problems, and the body that is joined from them."""
        prospects = self._found.prospects
        slopes = min(prospects.unknowns * prospects.inputs, tuning.MOST_SLOPES)
        batch = NUMBER * max(DEALT_ARRAYS * tuning.DEALT_NUMBERS, slopes / 2)  # slopes have single precision
        whole = self._problem.sum() + USED_PRICE * prospects.price.bytes + batch
        return Footprint(np.zeros(len(self._sizes)), np.maximum(self._assembly - prospects.price.bytes, 0), 0, whole)

    def whole_body(self) -> float:
        """The result, and solves of the undivided body."""
        return (self._result + self._problem).sum() + self._found.prospects.price.bytes

    def closing(self) -> float:
        """Process 0 maps the result for the quantities, and so holds what they read of it. It solves the whole body
        for a stress or a reaction if that is quick, and for the effect of a field that is cut very short.
        """
        found, quantities = self._found, self._found.case.quantities
        derived = any(own.take or own.field != "solution" for own in quantities)
        truncated = quantities and least_share(found.models) < LITTLE
        if truncated or (derived and found.prospects.price.seconds <= SMALL_SOLVE):
            return self.whole_body()
        read = self._result.sum()
        if all(own.point or own.expression for own in quantities):
            read = min(read, len(quantities) * self._result.max() + np.minimum(self._result, 4 * LARGE_BYTES).sum())
        return (MODULES + read + NUMBER * (self.connectivity + 10 * found.unknowns)) * bool(quantities)

    def feti(self) -> Footprint:
        """Each draw of a batch may have its own factors."""
        batch = feti_batch(int(self._sizes.max()), len(self._sizes))
        return Footprint(self._problem_and_interface + (1 + batch) * self._factor, self._assembly, self._gluing)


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
