"""What the coordinator and the subdomains tell each other. r is the rank, b a subdomain's interface unknowns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sepfeti.interface.rigid import Rigid

Rows = dict[int, np.ndarray]  # an array's rows in order, by the subdomain that they go to or come from
Turn = tuple[float, np.ndarray | None]  # of conjugate gradients: the step along the last direction, and any next one


@dataclass(frozen=True)
class Tear:
    """The t unknowns at which FETI tears a subdomain that has hanging or tied nodes."""

    weights: sparse.csr_matrix  # (t, b) their values by those of the border
    copies: np.ndarray  # (t,) the border's unknown that each one is, or -1 if it is a combination
    stiffness: np.ndarray  # (t,)
    kernel: np.ndarray  # (t, k)

    def on_border(self, values: np.ndarray) -> np.ndarray:
        """The `values` (t, n) of the true copies in their rows (b, n), and zero elsewhere."""
        placed, true = np.zeros((self.weights.shape[1], values.shape[1])), self.copies >= 0
        placed[self.copies[true]] = values[true]
        return placed


@dataclass(frozen=True)
class Border:
    """A subdomain as its neighbours see it."""

    unknowns: np.ndarray  # (b,) global numbers
    stiffness: np.ndarray  # (b,) the mean stiffness's diagonal there
    kernel: np.ndarray  # (b, k) the rigid modes there
    tear: Tear | None = None


class Sharers(NamedTuple):
    """For each of a subdomain's interface unknowns, how many subdomains have a copy, and then which, ascending."""

    counts: np.ndarray  # (b,)
    subdomains: np.ndarray  # (counts.sum(),)


@dataclass(frozen=True)
class BasisState:
    """A local basis after a change."""

    stiffness: np.ndarray  # (k, k) the mean stiffness between its interface modes
    size: int  # m


class Centre(NamedTuple):
    """A field in a local basis, from when that had so many `modes`."""

    coordinates: np.ndarray  # (m, 1)
    modes: int


class PartOutline(NamedTuple):
    """What the coordinator needs to lead solves in a local basis."""

    size: int  # m
    terms: int  # 1 + J
    modes: int  # k
    energy: float  # of the centre, with the mean stiffness and load
    extreme: bool  # whether the contrast has called for exact rigid motions


class LevelOutline(NamedTuple):
    """One level of the undivided body."""

    size: int
    inputs: int
    cost: float  # seconds for one solve


class ModeShare(NamedTuple):
    """A subdomain's system at n draws, with only its k interface modes left."""

    stiffness: np.ndarray  # (k, k, n)
    forces: np.ndarray  # (k, n)
    rigid: np.ndarray | None = None  # (k, r) orthonormal motions that the stiffness must not resist, if that matters


@dataclass(frozen=True)
class Draws:
    """n draws of a region's inputs. They stay with the subdomains."""

    xi: np.ndarray  # (n, d)
    stiffness_terms: np.ndarray  # (1 + J, n), the first row all ones
    load_terms: np.ndarray  # (1 + L, n), likewise
    log_ratio: np.ndarray  # (n,) of the widened density to the inputs' own

    def likelihood(self) -> np.ndarray:
        return np.exp(self.log_ratio)


@dataclass(frozen=True)
class SpatialFactors:
    """U_s = `basis` @ `coordinates`, for a file."""

    basis: np.ndarray  # (unknowns, m)
    coordinates: np.ndarray  # (m, r)
    modes: int  # k


@dataclass(frozen=True)
class TermDeal:
    """How a region's J stiffness terms are dealt: its part i holds those from `bounds[i]` to `bounds[i + 1]`."""

    parts: tuple[int, ...]
    bounds: tuple[int, ...]

    @property
    def holders(self) -> tuple[int, ...]:
        """The parts that hold any. The first has the mean block and the loads, and leads the others."""
        return self.parts[: len(self.bounds) - 1]


class Interactions(NamedTuple):
    """A region's k offers for new terms: one of its own linear terms times a mix of the other regions'."""

    promise: np.ndarray  # (k,) grows with the energy that each should gain
    own: np.ndarray  # (k,) the numbers of its own terms
    mixes: np.ndarray  # (r, k)


@dataclass(frozen=True)
class Products:
    """The expectations that weigh a region's blocks. The mean block's weight, W, is the same everywhere."""

    stiffness: np.ndarray  # T_gj = E[c_j phi phi'], (J, r, r)
    load: np.ndarray  # E[l_k phi], (1 + L, r)

    @staticmethod
    def joined(mail: "dict[int, Products]") -> "Products":
        """From the holders' shares."""
        first, *others = mail.values()
        return Products(np.concatenate([own.stiffness for own in mail.values()]), first.load) if others else first


class TermBlocks(NamedTuple):
    """What one holder needs of the blocks between the spatial factors U. Only the first gets the last two."""

    stiffness: np.ndarray  # U' K_j U for its own terms, (J, r, r)
    mean: np.ndarray  # the same for the mean stiffness, (r, r)
    load: np.ndarray  # U' f_k, (1 + L, r)


@dataclass(frozen=True)
class Blocks:
    """Stiffness blocks and loads, projected on some vectors U; the first of each is the mean."""

    stiffness: np.ndarray  # U' K_j U, (1 + J, m, m)
    load: np.ndarray  # U' f_k, (1 + L, m)
    rigid: Rigid | None = None  # in the coordinates of U, where the contrast calls for them


@dataclass(frozen=True)
class ErrorSums:
    """Squared Euclidean norms over a subdomain's unknowns, from sampled errors; they add up over the body."""

    mean: float
    std: float
    energy: float  # not squared: that of the solution's fluctuation
    mean_error: float
    std_error: float
    mean_noise: float  # the sampling variance in `mean_error`
    std_noise: float
    energy_error: float  # not squared: E[e' K e] / 2

    def __add__(self, other: "ErrorSums") -> "ErrorSums":
        return ErrorSums(*(a + b for a, b in zip(vars(self).values(), vars(other).values())))
