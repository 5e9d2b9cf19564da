"""A region's factors, against SciPy's polynomials."""

import numpy as np
import pytest
from support.core import Core, inputs

from sepfeti.subdomain.separated.factors import Factors


def test_the_terms_at_drawn_inputs_are_products_of_polynomials():
    core = Core().sweep()
    batch = core.bases.sampler.draw(0, 0, 10)
    assert pytest.approx(core.factors(xi=inputs(batch)).prod(axis=0)) == core.sweeps.products(batch).T


@pytest.mark.parametrize(
    ("degree", "wanted"),
    [(3, [[0.36, 0], [0.48, 0], [0.8, 1], [0, 0]]), (1, [[0.6, 1], [0.8, 0]])],
    ids=["padded", "cut"],
)
def test_stored_factors_are_fitted_to_a_fixed_degree(degree, wanted):
    model = Core().sweeps.factors.fetch()[0].model
    stored = np.array([[0.36, 0], [0.48, 0], [0.8, 1]])
    indices, coefficients = Factors.restored(model, np.arange(3)[:, None], stored, degree, False).stored()
    assert indices.ravel().tolist() == list(range(degree + 1))
    assert coefficients == pytest.approx(np.array(wanted))
