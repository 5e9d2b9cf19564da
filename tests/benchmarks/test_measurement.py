"""The benchmark's counts, prices and stopwatch."""

import sys

import numpy as np
import pytest

from benchmarks.peers import counts
from benchmarks.peers.counts import Count
from benchmarks.performance.rivals import Prices, candidates
from benchmarks.stopwatch import measure


def ladder(method, *rungs):
    return [Count("case", method, order, solves, 10, 0.0, error) for order, solves, error in rungs]


@pytest.mark.parametrize(
    ("rungs", "solves"),
    [
        (ladder(counts.MONTE_CARLO, (0, 100, 1e-2)), [10_000]),
        (ladder(counts.MIRRORED, (0, 100, 2e-3)), [400]),
        (ladder(counts.SOBOL, (0, 64, 1e-2), (0, 4096, 1e-4)), [512]),
        (ladder(counts.SOBOL, (0, 1024, 1.1e-3), (0, 1448, 2e-3), (0, 2048, 5.5e-4)), [1126]),
        (ladder(counts.SOBOL, (0, 1024, 4e-3), (0, 1448, 1e-3), (0, 2048, 9e-4)), [1448]),
        (ladder(counts.SOBOL, (0, 128, 1e-2), (0, 1024, 2e-3)), [2048]),
        (ladder(counts.LEAST_SQUARES, (1, 128, 1e-2), (1, 256, 2e-3), (2, 362, 9e-4), (2, 512, 8e-4)), [362]),
        (ladder(counts.SMOLYAK, (1, 21, 1e-2), (2, 221, 1e-4)), [221]),
        (ladder(counts.GALERKIN, (2, 1, 1e-1), (2, 2, 2e-3), (3, 1, 1e-1), (3, 2, 1e-5), (3, 3, 1e-6)), [2]),
        (ladder(counts.SMOLYAK, (1, 21, 1e-2)), []),
    ],
)
def test_the_least_work_that_reaches_an_error(rungs, solves):
    assert [count.solves for count in candidates(rungs, 1e-3)] == solves


def test_a_galerkin_iteration_costs_one_product_and_a_column_for_each_term():
    prices = Prices({"direct": {"solve": 3.0, "column": 0.1}, "gamg": {"solve": 2.0}}, {3: 5.0}, unknowns=1, inputs=1)
    assert prices.seconds(ladder(counts.GALERKIN, (3, 4, 1e-3))[0]) == pytest.approx(2 + 4 * (5 + 10 * 0.1))


def test_the_stored_counts_are_what_the_code_measures():
    ladders = counts.Ladders("lshape")
    measured = [*ladders.smolyak(), *ladders.galerkin()]
    stored = [c for c in counts.read() if c.case == "lshape" and c.method in (counts.SMOLYAK, counts.GALERKIN)]
    assert [(c.order, c.solves, c.terms) for c in measured] == [(c.order, c.solves, c.terms) for c in stored]
    np.testing.assert_allclose([c.error for c in measured], [c.error for c in stored], rtol=0.05)


@pytest.mark.skipif(sys.platform != "linux", reason="pins to cores")
def test_the_stopwatch_pins_the_command_and_sees_only_its_memory():
    ballast = np.ones(25_000_000)
    timing = measure([sys.executable, "-c", "import os; block = b'x' * 10**8; print(len(os.sched_getaffinity(0)))"])
    assert (timing.status, timing.output) == (0, "1\n")
    assert 0 < timing.cpu_seconds <= 1.1 * timing.seconds
    assert 1e8 < timing.memory < ballast.nbytes
    assert measure([sys.executable, "-c", "import time; time.sleep(60)"], limit=0.2).status is None
