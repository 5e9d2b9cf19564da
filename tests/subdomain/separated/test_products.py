"""The prefix and suffix products against their definitions."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sepfeti.subdomain.separated import products


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(1, 6), st.integers(0, 99))
def test_products_follow_their_definitions_even_with_zeros(regions, seed):
    factors, terms = np.random.default_rng(seed).integers(-2, 3, (2, regions, 3, 3)).astype(float)

    def without(*left_out):
        return np.prod(np.delete(factors, left_out, axis=0), axis=0)

    everyone = range(regions)
    assert np.array_equal(products.all_but_one(list(factors)), [without(g) for g in everyone])
    assert np.array_equal(products.total(list(factors), list(terms)), sum(terms[g] * without(g) for g in everyone))
    wanted = [sum((terms[h] * without(g, h) for h in everyone if h != g), np.zeros((3, 3))) for g in everyone]
    assert np.array_equal(products.coupling(list(factors), list(terms)), wanted)
