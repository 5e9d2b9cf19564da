"""Weighted sums over the sampled nodes against sums over all."""

import numpy as np
import pytest

from sepfeti.subdomain.reduced.node_sample import NodeSample

X = np.linspace(0, 1, 5000)
FIELDS = np.column_stack([np.ones_like(X), X, np.exp(-20 * X)])


@pytest.mark.parametrize("variance", [0 * X, X**8, np.exp(-40 * X)], ids=["even", "right", "left"])
def test_inner_products_are_those_over_all_nodes(variance):
    sample = NodeSample(len(X), 400, [0])
    sample.redraw(variance)
    values = sample.values(FIELDS)
    assert len(values) == 400
    assert values.T @ values == pytest.approx(FIELDS.T @ FIELDS, rel=0.03)


def test_half_of_the_sample_goes_where_the_variance_is():
    sample = NodeSample(len(X), 400, [0])
    sample.redraw(1.0 * (X < 0.1))
    assert np.mean(X[sample.rows] < 0.1) == pytest.approx(0.5 + 0.5 * 0.1, abs=0.005)


def test_a_small_subdomain_is_measured_whole():
    sample = NodeSample(30, 30, [0])
    sample.redraw(X[:30])
    assert np.array_equal(sample.values(FIELDS[:30]), FIELDS[:30])
