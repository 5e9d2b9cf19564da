"""The price from sizes against the body that is then built."""

import tracemalloc

import pytest
from support.bodies import DIFFUSION, ELASTICITY, box_table
from support.whole_bodies import draw, mesh_parts, undivided

from sepfeti.problem.case.casefile import make_case
from sepfeti.subdomain.undivided.price import solve_price


@pytest.mark.parametrize(
    ("dim", "cells", "order", "physics"),
    [(2, 48, 1, DIFFUSION), pytest.param(3, 3, 2, ELASTICITY, marks=pytest.mark.slow)],
)
def test_the_price_is_near_the_cost_and_covers_the_memory_of_many_samples(dim, cells, order, physics):
    mesh, coefficient = {"cells_per_unit": cells, "order": order}, {"kind": "lognormal", "mean": 1, "log_std": 1}
    parts = mesh_parts(make_case(box_table(mesh, physics, box=[[0] * dim, [1] * dim], coefficient=coefficient)))
    tracemalloc.start()
    body = undivided(parts)
    solutions = body.level.solve(draw(parts, 400))
    peak = tracemalloc.get_traced_memory()[1] - solutions.nbytes
    tracemalloc.stop()
    price = solve_price(body.size, dim, dim if physics is ELASTICITY else 1, order)
    assert 1 / 3 < price.seconds / body.level.cost < 3
    assert peak < price.bytes < peak + 2e8
