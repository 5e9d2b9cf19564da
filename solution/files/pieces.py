"""A piece of the mesh as nested arrays, for a result or a split file."""

import numpy as np
from scipy import sparse

from sepfeti.problem.mesh.piece import Piece
from sepfeti.solution.files.hdf5 import Tree

_ARRAYS = ("nodes", "node_ids", "points", "shared", "fixed", "values")
_OPTIONAL_ARRAYS = ("plates", "bonded")
_FOR_SOLVING = ("reactions", "ranks")  # which a result does without
_LINK_ARRAYS = ("data", "indices", "indptr")


def piece_tree(piece: Piece, for_solving: bool = False) -> Tree:
    optional = _OPTIONAL_ARRAYS + _FOR_SOLVING * for_solving
    return {
        **{key: getattr(piece, key) for key in ("region", "size", "cells", *_ARRAYS)},
        "facets": {str(boundary): blocks for boundary, blocks in piece.facets.items()},
        **({"groups": piece.groups} if piece.groups else {}),
        **({"members": piece.members} if piece.members else {}),
        **({"areas": {str(number): area for number, area in piece.areas.items()}} if piece.areas else {}),
        **({key: own for key in optional if (own := getattr(piece, key)) is not None}),
        **({} if piece.links is None else {"links": {key: getattr(piece.links, key) for key in _LINK_ARRAYS}}),
    }


def piece_of(tree: Tree, index: int) -> Piece:
    """It lacks what only the case knows, until it is `embodied`."""
    return Piece(
        index=index,
        region=int(tree["region"]),
        size=float(tree["size"]),
        cells=tree["cells"],
        groups=tree.get("groups", {}),
        members=tree.get("members", {}),
        areas={int(number): float(area) for number, area in tree.get("areas", {}).items()},
        links=_links(tree["links"]) if "links" in tree else None,
        facets={int(boundary): blocks for boundary, blocks in tree["facets"].items()},
        **{key: tree[key] for key in _ARRAYS},
        **{key: tree[key] for key in _OPTIONAL_ARRAYS + _FOR_SOLVING if key in tree},
    )


def _links(tree: Tree) -> sparse.csr_matrix:
    size = len(tree["indptr"]) - 1
    links = sparse.csr_matrix(tuple(np.array(tree[key]) for key in _LINK_ARRAYS), (size, size))
    links.check_format(full_check=True)
    return links
