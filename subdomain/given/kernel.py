"""The null space of a user's matrix: as given, from the nodes' positions, or from the matrix alone."""

from itertools import combinations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from sepfeti.problem.errors import InputError

# Limits on `imbalance`: for a motion found here, and for one that the user vouches for.
EXACT, CLAIMED = 1e-10, 1e-5
# With a unit diagonal, rounding leaves null vectors near 1e-16; a slender beam's first mode may be as low as 1e-12.
_ZERO, _SHIFT = 1e-14, 1e-12
# Above this size a kernel that is given, or that geometry settles, is not worth a factorisation to confirm.
_CONFIRM_SIZE = 20_000
_MAX_MODES = 512


def rigid_modes(points: np.ndarray | None, size: int, components: int) -> np.ndarray:
    """(size, k): translations, and rotations if the points are known and the unknowns are displacements."""
    modes = [np.tile(unit, (size // components, 1)) for unit in np.eye(components)]
    if points is not None and points.shape[1] >= components:
        offsets = (points - points.mean(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
        for first, second in combinations(range(components), 2):
            modes.append(np.zeros_like(modes[0]))
            modes[-1][:, first], modes[-1][:, second] = -offsets[:, second], offsets[:, first]
    return np.column_stack([mode.ravel() for mode in modes])


def imbalance(matrix: sparse.csr_matrix, vectors: np.ndarray, scale: sparse.csr_matrix) -> np.ndarray:
    """For each vector, the largest force on a row over the largest that `scale`'s row could give. Unlike an energy,
    it does not fade with the size of the mesh or with contrast."""
    forces = np.abs(matrix @ vectors) / np.asarray(abs(scale).sum(axis=1))
    return forces.max(axis=0, initial=0) / np.abs(vectors).max(axis=0, initial=np.finfo(float).tiny)


def rounding(entries: np.ndarray) -> float:
    """The relative error of entries that were kept in single precision or written with 6 to 15 digits, else 0."""
    sample = np.abs(entries[:: max(1, len(entries) // 500)])
    sample = sample[sample > 1e-9 * sample.max(initial=0)]  # the rest is what assembly left of a zero
    digits = np.array([len(np.format_float_scientific(value).partition("e")[0]) - 1 for value in sample])
    if np.count_nonzero(digits > 5) <= len(digits) / 4:  # short numbers, such as 2 and 0.25, are exact
        return 0.0
    # Making the matrix symmetric gave a few entries more digits.
    if (kept := int(np.quantile(digits, 0.9, method="higher"))) <= 15:
        return 5 * 10.0**-kept
    return 6e-8 if np.mean(np.ldexp(np.frexp(sample)[0], 24) % 1 == 0) > 0.9 else 0.0


def find_kernel(
    mean: sparse.csr_matrix, fixed: np.ndarray, given: np.ndarray | None, rigid: np.ndarray, has_points: bool
) -> np.ndarray:
    """(n, k) orthonormal, zero on the fixed unknowns: the null space of the free block of `mean`."""
    matrix = mean[~fixed][:, ~fixed]
    noise = rounding(mean.data)
    if given is None:
        known, settled = _from_geometry(matrix, rigid[~fixed], max(EXACT, 2 * noise))
        settled &= has_points
    else:
        known, settled = _from_user(matrix, given, fixed), True
    if known.shape[1] < len(known) and (not settled or len(known) <= _CONFIRM_SIZE):
        further = _search(matrix, known, noise)
        if given is not None and further.shape[1]:
            raise InputError(
                f"kernel: it leaves {known.shape[1]} free motions, but the stiffness has "
                f"{known.shape[1] + further.shape[1]}; complete it or leave it out"
            )
        known = np.hstack([known, further])
    kernel = np.zeros((len(fixed), known.shape[1]))
    if known.size:
        kernel[~fixed] = np.linalg.qr(known)[0]
    return kernel


def _from_user(matrix: sparse.csr_matrix, given: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The combinations of the given motions that the supports allow."""
    lengths = np.linalg.norm(given, axis=0)
    if not lengths.any():
        return given[~fixed, :0]
    motions = linalg.orth(given[:, lengths > 0] / lengths[lengths > 0], rcond=1e-10)
    if fixed.any():
        _, sizes, directions = np.linalg.svd(np.linalg.qr(motions[fixed], mode="r"))
        motions = motions @ directions[np.count_nonzero(sizes > 1e-7) :].T
    if (imbalance(matrix, motions[~fixed], matrix) > CLAIMED).any():
        raise InputError(
            "kernel: the stiffness resists these motions. Check the order of their rows; if supports are built into "
            "the matrix, leave the kernel out"
        )
    return motions[~fixed]


def _from_geometry(matrix: sparse.csr_matrix, rigid: np.ndarray, limit: float) -> tuple[np.ndarray, bool]:
    """The rigid motions of each connected piece that cost nothing, and whether no case was doubtful."""
    found, settled = [rigid[:, :0]], True
    if not len(rigid):
        return found[0], settled
    _, labels = connected_components(matrix != 0, directed=False)
    for label in np.flatnonzero(np.bincount(labels) > 1):
        rows = np.flatnonzero(labels == label)
        piece, motions = matrix[rows][:, rows], linalg.orth(rigid[rows], rcond=1e-10)
        forces = piece @ motions / np.asarray(abs(piece).sum(axis=1))
        motions = motions @ np.linalg.svd(forces, full_matrices=False)[2].T
        misfit = imbalance(piece, motions, piece)
        settled &= not ((misfit > limit) & (misfit < 10 * CLAIMED)).any()
        if (misfit <= limit).any():
            found.append(np.zeros((len(rigid), np.count_nonzero(misfit <= limit))))
            found[-1][rows] = motions[:, misfit <= limit]
            _refuse_too_many(sum(part.shape[1] for part in found))
    return np.hstack(found), settled


def _search(matrix: sparse.csr_matrix, known: np.ndarray, noise: float) -> np.ndarray:
    """Null vectors beyond the known ones, by inverse iteration on a block that grows until it holds a stiff one."""
    size, roots = len(known), np.sqrt(matrix.diagonal())[:, None]
    scaling = sparse.diags(1 / roots.ravel())
    scaled = scaling @ matrix @ scaling
    known = np.linalg.qr(known * roots)[0] if known.size else known
    # Known motions of a rounded matrix may have slightly negative energy, which the shift must outweigh.
    zero = max(_ZERO, noise)
    shift = _SHIFT + 2 * noise + 2 * np.abs(known.T @ (scaled @ known)).sum()
    factor = splu(
        sparse.csc_matrix(scaled + shift * sparse.identity(size)),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    if (factor.U.diagonal() <= 0).any():
        raise InputError(
            "stiffness: the mean is not positive semi-definite; if it was rounded, write it with all 17 digits"
        )
    room, width = size - known.shape[1], 8
    while True:
        vectors = np.random.default_rng(0).standard_normal((size, min(width, room)))
        for _ in range(4):
            vectors = factor.solve(vectors - known @ (known.T @ vectors))
            vectors = np.linalg.qr(np.hstack([known, vectors]))[0][:, known.shape[1] :]
        energies, directions = np.linalg.eigh(vectors.T @ (scaled @ vectors))
        if energies[-1] > 100 * shift or width >= min(room, _MAX_MODES):
            _refuse_too_many(known.shape[1] + np.count_nonzero(energies < zero))
            return vectors @ directions[:, energies < zero] / roots
        width *= 4


def _refuse_too_many(count: int) -> None:
    if count >= _MAX_MODES:
        raise InputError(f"stiffness: it has {_MAX_MODES} or more free motions; are its elements joined to each other?")
