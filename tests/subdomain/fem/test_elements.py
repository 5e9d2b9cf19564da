"""The quadrature rules, against closed forms."""

from itertools import product
from math import factorial

import numpy as np
import pytest

from sepfeti.subdomain.fem.elements import cell_rule, element, gauss_rule

KINDS = {"wedge": 2, "wedge15": 4, "wedge18": 4, "pyramid": 3, "pyramid13": 5, "pyramid14": 5}


@pytest.mark.parametrize(("kind", "degree"), KINDS.items())
def test_polynomials_are_integrated_exactly_with_positive_weights(kind, degree):
    rule = cell_rule(kind)
    points = rule.values @ element(kind).nodes
    assert (rule.weights > 0).all()
    for i, j, k in (powers for powers in product(range(degree + 1), repeat=3) if sum(powers) <= degree):
        if kind.startswith("wedge"):
            exact = factorial(i) * factorial(j) / factorial(i + j + 2) / (k + 1)
        else:
            exact = factorial(k) * factorial(i + j + 2) / factorial(i + j + k + 3) / (i + 1) / (j + 1)
        assert rule.weights @ (points ** [i, j, k]).prod(axis=1) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_only_rigid_motions_leave_the_points_unstrained(kind):
    gradients = np.einsum("qdk,ce->qdcke", cell_rule(kind).derivatives, np.eye(3))
    strains = (gradients + gradients.transpose(0, 2, 1, 3, 4)).reshape(9 * len(gradients), -1)
    assert np.linalg.matrix_rank(strains, tol=1e-2) == strains.shape[1] - 6


@pytest.mark.parametrize(
    ("kind", "degree"),
    {"line": 3, "line3": 5, "quad": 3, "quad8": 5, "hexahedron": 3, "triangle": 2, "triangle6": 4, "tetra": 2}.items(),
)
def test_boxes_and_simplices_integrate_monomials_exactly(kind, degree):
    rule, cell = gauss_rule(kind), element(kind).cell
    points = rule.values @ cell.nodes
    for powers in (own for own in product(range(degree + 1), repeat=cell.dimension) if sum(own) <= degree):
        on_simplex = np.prod([factorial(power) for power in powers]) / factorial(sum(powers) + cell.dimension)
        exact = on_simplex if cell.simplex else 1 / np.prod(np.add(powers, 1))
        assert rule.weights @ (points**powers).prod(axis=1) == pytest.approx(exact, rel=1e-12)
