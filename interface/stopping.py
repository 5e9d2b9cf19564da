"""When the conjugate gradients inside a sweep have done enough. Both updates follow this rule."""

from collections.abc import Sequence

ENOUGH, LEAST = 0.15, 1e-4


def enough(lengths: Sequence[float]) -> float:
    """The fraction of the gain so far below which a further step is not worth taking.

    Exact inner solves waste time. But the spread of the step `lengths` shows how far off the preconditioner is, and
    so by how much it may understate what is left.
    """
    return max(ENOUGH * (min(lengths) / max(lengths)) ** 2, LEAST)
