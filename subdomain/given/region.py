"""The non-intrusive route: a subdomain built from matrices that another finite element code assembled."""

import hashlib
from dataclasses import replace
from functools import partial

import numpy as np

from sepfeti.problem.case.case import Case
from sepfeti.problem.errors import InputError
from sepfeti.problem.mesh.piece import Piece
from sepfeti.problem.readers.matrices.expansion import ChaosSeries
from sepfeti.problem.readers.matrices.system import System, read_system
from sepfeti.subdomain.given.kernel import CLAIMED, find_kernel, imbalance, rigid_modes, rounding
from sepfeti.subdomain.given.stiffness import BlockStiffness
from sepfeti.subdomain.local import LocalProblem
from sepfeti.subdomain.random import chaos
from sepfeti.subdomain.random.model import RegionModel
from sepfeti.subdomain.random.terms import Terms

_TRIAL_INPUTS = 256
_HARMLESS_ROUNDING = 1e-12


def load_region(case: Case, region: int) -> tuple[RegionModel, LocalProblem, Piece]:
    """Read or build a region's matrices on this process. Nodes keep the user's numbers, and none is marked shared."""
    source = case.regions[region].matrices
    if source is None:
        raise InputError(f"region {case.regions[region].name!r} has no `matrices`")
    system = read_system(source)
    size, components, points = len(system.fixed), system.components, system.points
    stiffness_terms, load_terms = _terms(system, system.stiffness), _terms(system, system.load)
    rigid = rigid_modes(points, size, components)
    dofs = (system.nodes[:, None] * components + np.arange(components)).ravel()
    try:
        _require_positive_diagonal(system, stiffness_terms)
        kernel = find_kernel(system.stiffness.mean, system.fixed, system.kernel, rigid, points is not None)
        _require_common_kernel(system, kernel)
    except InputError as error:
        raise InputError(f"{source.place}: {error}") from None

    load_modes = np.array(system.load.modes).reshape(-1, size).T
    problem = LocalProblem(
        dofs=dofs,
        shared=np.zeros(size, bool),
        fixed=system.fixed,
        values=system.values,
        coordinates=None if points is None else np.repeat(points, components, axis=0),
        kernel=kernel,
        near_kernel=None if points is None else rigid,
        stiffness=BlockStiffness(system.stiffness.mean, system.stiffness.modes, stiffness_terms),
        load=system.load.mean,
        load_modes=load_modes,
        load_deviations=partial(_load_deviations, load_modes, load_terms),
    )
    piece = Piece(
        index=region,
        region=region,
        nodes=system.nodes,
        node_ids=system.nodes,
        points=np.empty((len(system.nodes), 0)) if points is None else points,
        cells={},
        shared=np.zeros(len(system.nodes), bool),
        fixed=system.fixed.reshape(-1, components),
        values=system.values.reshape(-1, components),
        facets={},
        size=0.0,
    )
    model = RegionModel.given(case.regions[region].name, stiffness_terms, load_terms)
    if (noise := rounding(system.stiffness.mean.data)) > _HARMLESS_ROUNDING:
        note = (
            f"{source.place}: the stiffness has only about {round(np.log10(5 / noise))} digits. If it was rounded, the "
            "results may be off by far more than the tolerance; export it with all 17"
        )
        model = replace(model, notes=(note,))
    return model, problem, piece


def digest(problem: LocalProblem) -> str:
    """Changes when the region's numbers do, wherever they came from."""
    stiffness, hashed = problem.stiffness, hashlib.sha256()
    # Products with a fixed vector stand for the blocks. Sparse products do not depend on the BLAS or its threads.
    probe = np.random.default_rng(0).random((len(problem.dofs), 1))
    products = stiffness.mean @ probe, stiffness.rows(np.arange(len(probe)), probe)
    terms = [stiffness.terms] if isinstance(stiffness, BlockStiffness) else []
    hashed.update(repr([(own.families, own.indices.tolist()) for own in terms]).encode())
    for array in (problem.dofs, problem.fixed, problem.values, problem.load, problem.load_modes, *products):
        hashed.update(np.ascontiguousarray(array).data)
    return hashed.hexdigest()


def _terms(system: System, series: ChaosSeries) -> Terms:
    return Terms(system.families, series.indices, np.empty((0, len(system.families))))


def _require_positive_diagonal(system: System, terms: Terms) -> None:
    """Necessary for a positive stiffness, and cheap: at the worst input if that is known, else at trial inputs."""
    stiffness, free = system.stiffness, np.flatnonzero(~system.fixed)
    mean = stiffness.mean.diagonal()[free]
    if (mean <= 0).any():
        raise InputError(
            f"stiffness: the mean's diagonal is {mean.min():g} at node "
            f"{system.nodes[free[mean.argmin()] // system.components]}, and must be positive. The mean comes first; "
            "keep only the rows of the region's own nodes"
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
        node = system.nodes[free[lowest.argmin()] // system.components]
        raise InputError(
            f"stiffness: for some inputs the diagonal at node {node} is not positive. Make the random blocks smaller, "
            "or expand to a higher degree; with `indices` the polynomials are orthonormal"
        )


def _require_common_kernel(system: System, kernel: np.ndarray) -> None:
    """A block with zero mean that resists a free motion would, for some inputs, resist it negatively."""
    if not kernel.shape[1]:
        return
    free = ~system.fixed
    mean = system.stiffness.mean[free]
    for block, degrees in zip(system.stiffness.modes, system.stiffness.indices):
        if (imbalance(block[free], kernel, mean) > CLAIMED).any():
            raise InputError(
                f"stiffness: the block with the degrees {degrees.tolist()} resists a motion that the mean leaves "
                "free, so the stiffness is not positive for every input"
            )


def _load_deviations(modes: np.ndarray, terms: Terms, xi: np.ndarray) -> np.ndarray:
    return modes @ terms.evaluate(xi).T
