"""Fewer blocks for the same stiffness. A small part sees so little of its region's field that most terms are alike."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sepfeti.interface.messages import Blocks, Draws
from sepfeti.subdomain.reduced.basis import Projection

FEWEST_TERMS = 24  # fewer are seldom dependent
SPANNED = 1e-14  # a block's squared relative distance from the others' span that is rounding


@dataclass
class _Spanning:
    blocks: Blocks
    modes: slice
    bubbles: slice


def with_fewest_blocks(basis: Projection, draws: Draws) -> tuple[Projection, Draws]:
    """The same problem at the `draws`, in those blocks that span the rest. Finding them costs as much as J draws."""
    stiffness, terms = basis.blocks.stiffness, draws.stiffness_terms
    if not FEWEST_TERMS <= len(terms) <= len(draws.xi):
        return basis, draws
    weights = _reciprocal_root(stiffness[0].diagonal())
    scaled = (stiffness[1:] * np.outer(weights, weights)).reshape(len(terms) - 1, -1)
    gram = scaled @ scaled.T
    sizes = _reciprocal_root(gram.diagonal())
    factor, order, rank, _ = linalg.lapack.dpstrf(gram * np.outer(sizes, sizes), tol=SPANNED)
    if rank in (0, len(gram)):
        return basis, draws
    kept, rest = order[:rank], order[rank:]  # they count from 1, as the terms do
    mixing = linalg.solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    mixing *= np.outer(sizes[kept - 1], np.sqrt(gram.diagonal()[rest - 1]))
    blocks = replace(basis.blocks, stiffness=stiffness[np.append(0, kept)])
    mixed = np.vstack([terms[0], terms[kept] + mixing @ terms[rest]])
    return _Spanning(blocks, basis.modes, basis.bubbles), replace(draws, stiffness_terms=mixed)


def _reciprocal_root(squares: np.ndarray) -> np.ndarray:
    """Zero for zero."""
    return np.where(squares > 0, squares, np.inf) ** -0.5
