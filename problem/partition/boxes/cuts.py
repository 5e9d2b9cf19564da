"""Cutting a box of squares into near-equal, near-square boxes."""

import math

import numpy as np

ALIGNED = 1.5  # A count of slabs that divides the parts, so that the cuts meet, may be off the best by this factor.


def cut_box(shape: tuple[int, ...], parts: int) -> np.ndarray:
    """The first and the end index (parts, 2, dim) of each part, for a box with at least as many squares.

    Stored checkpoints rely on these cuts.
    """
    if not shape:
        return np.zeros((1, 2, 0), int)
    axis = shape.index(length := min(shape))
    rest = shape[:axis] + shape[axis + 1 :]
    slabs = _slab_count(length, rest, parts)
    counts = np.arange(slabs + 1) * parts // slabs
    edges = (2 * counts * length + parts) // (2 * parts)
    if not np.diff(edges).all():
        edges = np.arange(slabs + 1) * length // slabs
    shares = np.diff(counts).tolist()
    within = {share: cut_box(rest, share) for share in set(shares)}
    sides = np.column_stack([edges[:-1], edges[1:]]).repeat(shares, axis=0)
    return np.insert(np.concatenate([within[share] for share in shares]), axis, sides, axis=2)


def _slab_count(length: int, rest: tuple[int, ...], parts: int) -> int:
    """Along an axis of this `length`, across which the box has the shape `rest`."""
    section = math.prod(rest)
    best = max(1, round(length / (length * section / parts) ** (1 / (1 + len(rest))), 9))
    possible = range(-(-parts // section), min(length, parts) + 1)
    misfits = {count: round(max(count / best, best / count), 9) for count in possible}
    aligned = [count for count in possible if parts % count == 0 and misfits[count] <= ALIGNED]
    return min(aligned or possible, key=misfits.__getitem__)
