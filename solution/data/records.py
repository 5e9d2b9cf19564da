"""What a run leaves behind: the records that the solver fills and the result file stores.

On subdomain s of region g the solution is

    u_s(xi) = basis_s @ coordinates_s @ prod_h (psi_h(xi_h) @ factors_h)

with the product over all regions h taken entrywise, r being the rank. That is all of a separated result.
A sampled one has a single, constant term, and holds its statistics as fields.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

if TYPE_CHECKING:
    from sepfeti.interface.messages import Blocks
    from sepfeti.problem.case.case import Case
    from sepfeti.problem.mesh.piece import Piece
    from sepfeti.subdomain.random.model import RegionModel

Status = Literal["converged", "fixed rank", "not converged", "checkpoint"]


@dataclass(frozen=True, eq=False)
class RegionRecord:
    """A region's random model, its chaos `indices` (P, d) and the coefficients (P, r) of its `factors`, Phi_g."""

    model: RegionModel
    indices: np.ndarray
    factors: np.ndarray


@dataclass(frozen=True, eq=False)
class SampledRecord:
    """A subdomain's `mean` and `variance` (n,) from the sampled method.

    If the local bases served, `blocks` are projected on the subdomain's `basis`, whose columns are the lift, the
    interface modes with the numbers `modes` (k,), and the bubbles. Otherwise realisations need solves on the mesh.
    Given matrices cannot be assembled again, so for their interface forces `rows` holds the `boundary` rows of
    K_j basis (1 + J, b, m) and of the loads (1 + L, b).
    """

    mean: np.ndarray
    variance: np.ndarray
    blocks: Blocks | None = None
    modes: np.ndarray | None = None
    rows: Blocks | None = None


@dataclass(frozen=True, eq=False)
class SubdomainRecord:
    """A subdomain's share of the solution, U_s = `basis` (n, m) @ `coordinates` (m, r).

    `boundary` (b,) lists its unknowns on the interface and `forces` (b, r) what the neighbours exert there,
    separated like the solution. `restart` is whatever else the solver needs to carry on from a checkpoint.
    """

    piece: Piece
    basis: np.ndarray
    coordinates: np.ndarray
    boundary: np.ndarray
    forces: np.ndarray
    restart: dict[str, np.ndarray] = field(default_factory=dict)
    sampled: SampledRecord | None = None


@dataclass(frozen=True, eq=False)
class RunRecord:
    """The case, how the run ended and what it cost. `error_estimate` is infinite until there is one.

    A sampled run lists its `rungs`, each with its "name", its "samples" and its share of the "error". `measured` holds
    the quantities that it sampled on the way: by name, the mean, the standard deviation and the standard error of each.
    """

    case: Case
    status: Status
    converged: bool
    message: str
    error_estimate: float
    energy: float
    history: list[dict[str, Any]] = field(default_factory=list)
    profile: dict[str, Any] = field(default_factory=dict)
    fingerprint: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    restart: dict[str, np.ndarray] = field(default_factory=dict)
    method: Literal["separated", "sampled"] = "separated"
    rungs: list[dict[str, Any]] = field(default_factory=list)
    measured: dict[str, list[float]] = field(default_factory=dict)
