"""Small matrices with known properties, for the tests of regions given as matrices."""

import numpy as np
from scipy import sparse

import sepfeti
from sepfeti.subdomain.given.region import load_region


def chain(springs):
    """The stiffness of springs in a row."""
    stretch = sparse.diags([-1.0, 1.0], [0, 1], shape=(len(springs), len(springs) + 1))
    return sparse.csr_matrix(stretch.T @ sparse.diags(np.asarray(springs, float)) @ stretch)


def load(matrices, folder="."):
    """The model, local problem and piece of a lone region."""
    return load_region(sepfeti.make_case({"region": [{"name": "rod", "matrices": matrices}]}, folder), 0)
