"""A region's factors, against SciPy's polynomials."""

import numpy as np
import pytest
from support.core import Core, inputs

from sepfeti.subdomain.separated.expansion import fitted_expansion


@pytest.mark.parametrize(("parts", "draws"), [(1, 10), (3, 1500)])
def test_the_terms_at_drawn_inputs_are_products_of_polynomials(parts, draws):
    core = Core(parts=parts).sweep()
    batch = core.bases.sampler.draw(0, 0, draws)
    wanted = core.factors(xi=inputs(batch)[:, core.regions.firsts]).prod(axis=0)
    np.testing.assert_allclose(core.sweeps.products(batch).T, wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("degree", "wanted"),
    [(3, [[0.36, 0], [0.48, 0], [0.8, 1], [0, 0]]), (1, [[0.6, 1], [0.8, 0]])],
    ids=["padded", "cut"],
)
def test_stored_factors_are_fitted_to_a_fixed_degree(degree, wanted):
    stored = np.array([[0.36, 0], [0.48, 0], [0.8, 1]])
    indices, coefficients = fitted_expansion(np.arange(3)[:, None], stored, degree)
    assert indices.ravel().tolist() == list(range(degree + 1))
    assert coefficients == pytest.approx(np.array(wanted))
