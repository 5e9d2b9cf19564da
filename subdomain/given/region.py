"""The non-intrusive route: a subdomain built from matrices that another finite element code assembled."""

import hashlib
from dataclasses import replace
from functools import partial

import numpy as np

from sepfeti.problem.case.case import Case
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.readers.matrices.expansion import ChaosSeries
from sepfeti.problem.readers.matrices.system import Nodes, System
from sepfeti.subdomain.given.kernel import CLAIMED, find_kernel, imbalance, rigid_modes, rounding
from sepfeti.subdomain.given.stiffness import BlockStiffness
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.random.terms import Terms

_TRIAL_INPUTS = 256
_HARMLESS_ROUNDING = 1e-12
_MOVED = 1e-2  # of the size: far more than joining moves a node


def read_region(case: Case, region: int, components: int | None = None) -> System:
    """Read or build a region's matrices on this process. `components` are those of the case's mesh."""
    from sepfeti.problem.readers.matrices.reading import read_system

    source = case.regions[region].matrices
    if source is None:
        raise InputError(f"region {case.regions[region].name!r} has no `matrices`")
    return read_system(source, len(case.regions) == 1, components)


def load_region(case: Case, region: int, joined: Piece | None = None) -> tuple[RegionModel, LocalProblem, Piece]:
    """A region on its own, or as the piece that an earlier run `joined` to the others."""
    system = read_region(case, region, joined.components if joined and case.mesh else None)
    piece = own_piece(region, system.nodes)
    if joined is not None:
        if piece.fixed.shape != joined.fixed.shape or not _same_nodes(piece, joined):
            raise InputError(f"the matrices of region {case.regions[region].name!r} have changed since the run")
        values = np.where(piece.fixed, piece.values, joined.values)
        piece = replace(joined, fixed=piece.fixed | joined.fixed, values=values)
    return given_model(case, region, system), given_problem(case, piece, system), piece


def _same_nodes(piece: Piece, joined: Piece) -> bool:
    """Whether they are as they were when it was joined, which may have renumbered them."""
    if piece.points.size and joined.points.size:  # A flat mesh may have turned them into its plane.
        now, then = (np.linalg.norm(own.points - own.points[0], axis=1) for own in (piece, joined))
        return bool(np.abs(now - then).max() <= _MOVED * now.max())
    # Beside a mesh, the numbers of its own nodes may have been moved, all alike.
    moves = (joined.node_ids - piece.node_ids)[(piece.node_ids >= 0) & ~(joined.shared & (joined.size > 0))]
    return len(np.unique(moves)) <= 1 if joined.size else not moves.any()


def own_piece(region: int, nodes: Nodes) -> Piece:
    """Its nodes keep the user's numbers, and none is shared."""
    return Piece(
        index=region,
        region=region,
        nodes=nodes.numbers,
        node_ids=nodes.numbers,
        points=np.empty((len(nodes.numbers), 0)) if nodes.points is None else nodes.points,
        cells={},
        shared=np.zeros(len(nodes.numbers), bool),
        fixed=nodes.fixed,
        values=nodes.values,
        facets={},
        size=0.0,
    )


def given_model(case: Case, region: int, system: System) -> RegionModel:
    name, notes = case.regions[region].name, system.notes
    if (noise := rounding(system.stiffness.mean.data)) > _HARMLESS_ROUNDING:
        notes += (
            f"region {name!r}: the stiffness has only about {round(np.log10(5 / noise))} digits. If it was rounded, "
            "the results may be off by far more than the tolerance; export it with all 17",
        )
    return replace(RegionModel.given(name, _terms(system, system.stiffness), _terms(system, system.load)), notes=notes)


def given_problem(case: Case, piece: Piece, system: System) -> LocalProblem:
    """With the `piece`'s numbers and supports, some of which may be its neighbours'."""
    fixed, components = piece.fixed.ravel(), system.components
    points = None if system.nodes.points is None else piece.points
    stiffness_terms, load_terms = _terms(system, system.stiffness), _terms(system, system.load)
    rigid = rigid_modes(points, len(fixed), components)
    # Rotations of the body are not known for rotations of nodes, nor for internal nodes.
    known = points is not None and points.shape[1] >= components and system.nodes.numbers[0] >= 0
    try:
        _require_positive_diagonal(system, fixed, stiffness_terms)
        kernel = find_kernel(system.stiffness.mean, fixed, system.kernel, rigid, known)
        _require_common_kernel(system, fixed, kernel)
    except InputError as error:
        raise InputError(f"region {case.regions[piece.region].name!r}: {error}") from None

    load_modes = np.array(system.load.modes).reshape(-1, len(fixed)).T
    return LocalProblem(
        dofs=(piece.nodes[:, None] * components + np.arange(components)).ravel(),
        shared=np.repeat(piece.shared, components),
        fixed=fixed,
        values=piece.values.ravel(),
        coordinates=None if points is None else np.repeat(points, components, axis=0),
        kernel=kernel,
        near_kernel=None if points is None else rigid,
        stiffness=BlockStiffness(system.stiffness.mean, system.stiffness.modes, stiffness_terms),
        load=system.load.mean,
        load_modes=load_modes,
        load_deviations=partial(_load_deviations, load_modes, load_terms),
    )


def digest(problem: LocalProblem, nodes: np.ndarray | None = None) -> str:
    """Changes when the region's numbers do, wherever they came from. `nodes` are the user's numbers."""
    stiffness, hashed = problem.stiffness, hashlib.sha256()
    # Products with a fixed vector stand for the blocks. Sparse products do not depend on the BLAS or its threads.
    probe = np.random.default_rng(0).random((len(problem.dofs), 1))
    products = stiffness.mean @ probe, stiffness.rows(np.arange(len(probe)), probe)
    terms = [stiffness.terms] if isinstance(stiffness, BlockStiffness) else []
    hashed.update(repr([(own.families, own.indices.tolist()) for own in terms]).encode())
    components = 1 if nodes is None else len(probe) // len(nodes)
    dofs = problem.dofs if nodes is None else (nodes[:, None] * components + np.arange(components)).ravel()
    for array in (dofs, problem.fixed, problem.values, problem.load, problem.load_modes, *products):
        hashed.update(np.ascontiguousarray(array).data)
    return hashed.hexdigest()


def _terms(system: System, series: ChaosSeries) -> Terms:
    return Terms(system.families, series.indices, np.empty((0, len(system.families))))


def _require_positive_diagonal(system: System, fixed: np.ndarray, terms: Terms) -> None:
    """Necessary for a positive stiffness, and cheap: at the worst input if that is known, else at trial inputs."""
    stiffness, free = system.stiffness, np.flatnonzero(~fixed)
    mean = stiffness.mean.diagonal()[free]
    if (mean <= 0).any():
        raise InputError(
            f"stiffness: the mean's diagonal is {mean.min():g} at node "
            f"{system.nodes.numbers[free[mean.argmin()] // system.components]}, and must be positive. "
            "The mean comes first. Lagrange multipliers and pressures cannot be solved for"
        )
    if not len(terms) or not len(free):
        return
    modes = np.array([block.diagonal()[free] for block in stiffness.modes])
    varying = np.flatnonzero(terms.indices.any(axis=0))
    if terms.indices.sum(axis=1).max() == 1 and all(system.families[k] == "uniform" for k in varying):
        lowest = mean - np.sqrt(3) * np.abs(modes).sum(axis=0)
    else:
        trials = terms.evaluate(chaos.sample(system.families, _TRIAL_INPUTS, np.random.default_rng(0)))
        lowest = mean + np.min([(batch @ modes).min(axis=0) for batch in np.split(trials, 16)], axis=0)
    if (lowest <= 0).any():
        node = system.nodes.numbers[free[lowest.argmin()] // system.components]
        raise InputError(
            f"stiffness: for some inputs the diagonal at node {node} is not positive. Make the random blocks smaller, "
            "or expand to a higher degree; with `indices` the polynomials are orthonormal"
        )


def _require_common_kernel(system: System, fixed: np.ndarray, kernel: np.ndarray) -> None:
    """A block with zero mean that resists a free motion would, for some inputs, resist it negatively."""
    if not kernel.shape[1]:
        return
    free = ~fixed
    mean = system.stiffness.mean[free]
    for block, degrees in zip(system.stiffness.modes, system.stiffness.indices):
        if (imbalance(block[free], kernel, mean) > CLAIMED).any():
            raise InputError(
                f"stiffness: the block with the degrees {degrees.tolist()} resists a motion that the mean leaves "
                "free, so the stiffness is not positive for every input"
            )


def _load_deviations(modes: np.ndarray, terms: Terms, xi: np.ndarray) -> np.ndarray:
    return modes @ terms.evaluate(xi).T
