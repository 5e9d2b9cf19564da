"""How much work each peer needs for a given true error: on a coarse mesh, but for the reduced basis.

Counts depend neither on the machine nor on its load, so they are kept in counts.csv.
"""

import argparse
import csv
import itertools
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from functools import partial
from math import comb
from pathlib import Path

import numpy as np

from benchmarks import direct, sampling
from benchmarks.monte_carlo.levels import finest_level
from benchmarks.monte_carlo.mirrored import Mirrored
from benchmarks.monte_carlo.pricing import MIRRORED, MONTE_CARLO
from benchmarks.peers.full_galerkin import FullGalerkin
from benchmarks.peers.reduced_basis import ReducedBasis
from benchmarks.reference import Reference, case_table
from benchmarks.undivided import Undivided
from sepfeti.subdomain.random import chaos

FILE = Path(__file__).with_name("counts.csv")
SOBOL, SMOLYAK, LEAST_SQUARES = "scrambled Sobol'", "Smolyak", "least-squares chaos"
GALERKIN, REDUCED_BASIS = "full Galerkin", "reduced basis"

COARSE_CELLS = {"lshape": None, "beam": None, "tiles-4x4": None, "cube": 2}  # None: the case file's own
ENOUGH = 1e-3  # a peer's ladder ends below this error
SAMPLES = [round(2 ** (step / 2)) for step in range(12, 27)]  # 64 to 8,192
REDUCED_SAMPLES = [2**power for power in range(6, 15)]
SCRAMBLINGS = 4
MOST_SMOLYAK_SOLVES = 20_000
MOST_FITTED_TERMS = 2000
MOST_GALERKIN_ENTRIES = 1e8
MOST_ROUNDS = 24


@dataclass(frozen=True)
class Count:
    """One setting of one peer, and the errors that it gave."""

    case: str
    method: str
    order: int  # Smolyak's level, the chaos's degree, or the rounds of the reduced basis
    solves: int  # undivided solves; iterations for full Galerkin; reduced solves for the reduced basis
    terms: int  # of the chaos, vectors of the basis, or linear responses
    mean_error: float
    std_error: float

    @property
    def error(self) -> float:
        return max(self.mean_error, self.std_error)


def read() -> list[Count]:
    with FILE.open(newline="") as file:
        return [Count(*(field.type(row[field.name]) for field in fields(Count))) for row in csv.DictReader(file)]


def write(counts: list[Count]) -> None:
    with FILE.open("w", newline="") as file:
        writer = csv.DictWriter(file, [field.name for field in fields(Count)], lineterminator="\n")
        writer.writeheader()
        for count in counts:
            writer.writerow(asdict(count) | {key: f"{getattr(count, key):.3e}" for key in ("mean_error", "std_error")})


class Ladders:
    """Each peer on one case's coarse mesh, from a little work up to enough."""

    def __init__(self, name: str) -> None:
        self._name, self._cells = name, COARSE_CELLS[name]
        self._body = Undivided.named(name, self._cells)
        self._reference = Reference(name, self._cells, self._body.points)
        self._model = partial(direct.solve_at, self._body, direct.Banded(self._body))
        self._families = self._body.families
        self._importance = sampling.importance(self._model, len(self._families))
        self._solve_mean = direct.solve_mean(self._body)

    def __iter__(self) -> Iterator[Count]:
        samplers = self.monte_carlo(), self.mirrored(), self.sobol_and_least_squares()
        return itertools.chain(*samplers, self.smolyak(), self.galerkin())

    def monte_carlo(self) -> Iterator[Count]:
        rng, samples = np.random.default_rng(0), 256
        runs = (sampling.quadrature(self._model(chaos.sample(self._families, samples, rng))) for _ in range(24))
        yield self._count(MONTE_CARLO, 0, samples, 0, list(runs))

    def mirrored(self) -> Iterator[Count]:
        rng, pairs, (level, _) = np.random.default_rng(0), 256, finest_level(case_table(self._name, self._cells))
        sampler, free = Mirrored(level, direct.Banded(level.body)), level.body.free
        known = sampler.control_mean()
        runs = (sampler.sample(pairs, rng).moments(known) for _ in range(24))
        yield self._count(MIRRORED, 0, 2 * pairs, len(self._families), [(mean[free], std[free]) for mean, std in runs])

    def sobol_and_least_squares(self) -> Iterator[Count]:
        """Both use the same solves."""
        points = [self._sobol(SAMPLES[-1], seed) for seed in range(SCRAMBLINGS)]
        solutions = [np.zeros((0, len(self._body.load)))] * SCRAMBLINGS
        fitted = False
        for samples in SAMPLES:
            solutions = [np.vstack([done, self._model(xi[len(done) : samples])]) for xi, done in zip(points, solutions)]
            for degree in () if fitted else range(1, 6):
                terms = comb(len(self._families) + degree, degree)
                if terms <= MOST_FITTED_TERMS and 1.1 * terms <= samples <= max(2048, 5 * terms):
                    fit = partial(sampling.least_squares_chaos, self._families, degree)
                    runs = [fit(xi[:samples], done) for xi, done in zip(points, solutions)]
                    yield (count := self._count(LEAST_SQUARES, degree, samples, terms, runs))
                    fitted |= count.error < ENOUGH
            yield (count := self._count(SOBOL, 0, samples, 0, [sampling.quadrature(done) for done in solutions]))
            if count.error < ENOUGH:
                return

    def smolyak(self) -> Iterator[Count]:
        for level in itertools.count(1):
            xi, weights = sampling.smolyak_rule(self._families, level)
            if len(xi) > MOST_SMOLYAK_SOLVES:
                return
            yield (count := self._count(SMOLYAK, level, len(xi), 0, [sampling.quadrature(self._model(xi), weights)]))
            if count.error < ENOUGH:
                return

    def galerkin(self) -> Iterator[Count]:
        for degree in itertools.count(1):
            if comb(len(self._families) + degree, degree) * len(self._body.load) > MOST_GALERKIN_ENTRIES:
                return
            system, errors = FullGalerkin(self._body, degree), [np.inf, np.inf]
            for iteration, moments in enumerate(system.iterates(self._solve_mean), 1):
                yield (count := self._count(GALERKIN, degree, iteration, system.terms, [moments]))
                if count.error < ENOUGH:
                    return
                if abs(count.error - errors[-2]) < 0.03 * count.error:
                    break  # at this degree's floor
                errors.append(count.error)

    def _sobol(self, count: int, seed: int) -> np.ndarray:
        return sampling.sobol_points(self._families, count, seed, self._importance)

    def _count(self, method: str, order: int, solves: int, terms: int, runs: list[sampling.Moments]) -> Count:
        """With the root mean square errors of the runs."""
        errors = np.array([self._reference.errors(*map(self._body.field, moments)) for moments in runs])
        return Count(self._name, method, order, solves, terms, *np.sqrt(np.mean(errors**2, axis=0)).tolist())


def reduced_basis(name: str, cells: int) -> Iterator[Count]:
    """Its counts are found on the fine mesh itself, and kept under the name CASE@CELLS."""
    body = Undivided.named(name, cells)
    reference = Reference(name, cells, body.points)
    basis = ReducedBasis(body, direct.solve_mean(body, direct.suited(body)[-1]))
    unit = sampling.unit_sobol_points(len(body.families), REDUCED_SAMPLES[-1], 0)
    reached = False
    for rounds in range(1, MOST_ROUNDS + 1):
        basis.grow()
        coordinates, rows = basis.sample(unit), np.isin(body.free // body.components, reference.nodes)
        for samples in REDUCED_SAMPLES:
            moments = np.zeros((2, len(rows)))
            moments[:, rows] = basis.moments(coordinates[:samples], rows)
            errors = reference.errors(*map(body.field, moments))
            yield Count(f"{name}@{cells}", REDUCED_BASIS, rounds, samples, basis.vectors.shape[1], *errors)
        if reached:  # one round more, since a larger basis may do with fewer samples
            return
        reached = max(errors) < np.hypot(ENOUGH, reference.noise or 0)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers.counts", description=__doc__)
    parser.add_argument("case", choices=list(COARSE_CELLS), help="whose counts are measured again")
    parser.add_argument("--cells", type=int, help="measure instead the reduced basis's, at this many cells a unit")
    given = parser.parse_args()
    measured = list(reduced_basis(given.case, given.cells) if given.cells else Ladders(given.case))
    write([count for count in read() if count.case != measured[0].case] + measured)


if __name__ == "__main__":
    main()
