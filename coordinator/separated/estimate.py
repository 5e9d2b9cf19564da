"""The error estimate: the separated solution against solves at sampled inputs. It sees rank and degree alike."""

from dataclasses import dataclass

import numpy as np

from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.reduced.sampling import ESTIMATE, RESIDUAL, Sampler, Scales
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated.sweeps import Sweeps
from sepfeti.interface.messages import ErrorSums

BATCH = 512
MARGIN = 1.5  # standard errors of the sampling, added to the measured error
ACCURACY = 0.08  # of the sampled solves, as a fraction of the tolerance
RESIDUAL_BATCHES, RESIDUAL_BATCH = 8, 32


@dataclass(frozen=True)
class Estimate:
    """Relative errors of the statistics. `mean` and `std` include the margin and the error of the bases."""

    mean: float
    std: float
    measured: float  # the larger of the two without either
    noise: float  # its standard error
    energy_error: float
    by_region: np.ndarray  # the energy error's share in each region
    scales: Scales

    @property
    def error(self) -> float:
        return max(self.mean, self.std)


class Estimator:
    """Keeps the sampled solves from one rank to the next, and draws more only while they can change the verdict."""

    def __init__(self, regions: Regions, bases: Bases, sampler: Sampler) -> None:
        self._regions, self._bases, self._sampler = regions, bases, sampler
        self._weights: list[np.ndarray] = []
        self._solved: dict[int, tuple[int, float]] = {}  # by batch: the version of the bases, and the aim

    def __call__(self, sweeps: Sweeps, aim: float) -> Estimate:
        team, modes = self._regions.team, self._bases.modes
        team.call("start_comparison", sweeps.mean, sweeps.gram - np.outer(sweeps.mean, sweeps.mean))
        most = int(np.clip(2e7 / (BATCH * sum(self._bases.sizes)), 2, 64))
        # Past this many batches, sweeps at a higher rank are the cheaper way to a clear verdict.
        worthwhile = int(np.clip(sweeps.rank**2 / (8 * max(self._bases.sizes)), min(4, most), most))
        least = 2 if len(team) <= 16 else 1
        for number in range(most):
            key = (ESTIMATE, number)
            if number == len(self._weights):
                self._weights.append(self._sampler.draw(key, BATCH))
            weights, products = self._weights[number], self._sampler.products(key)
            if self._solved.get(number) != (self._bases.version, aim):
                self._sampler.solve(key, weights, products, ACCURACY * aim, self._bases.scales)
                self._solved[number] = (self._bases.version, aim)
            control = modes.solve(modes.assemble(team.call("compare", key, products)))
            team.call("comparison.add", weights, sweeps.unit() @ products, each=modes.split(control))
            estimate = self._summarise(team.call("comparison.sums"), aim)
            passed = estimate.error <= aim and number + 1 >= least
            # Sampling on is pointless if even all those batches would leave the estimate above the aim.
            signal = np.sqrt(max(estimate.measured**2 - estimate.noise**2, 0))
            hopeless = (
                signal - estimate.noise / 2 + MARGIN * estimate.noise * np.sqrt((number + 1) / worthwhile) > 0.9 * aim
            )
            if passed or ((hopeless or number + 1 >= worthwhile) and estimate.noise < max(estimate.measured, aim) / 4):
                break
        return estimate

    def residual(self, sweeps: Sweeps) -> float:
        """The paper's measure, corrected: the largest subdomain residual with interface forces, over the whole load."""
        sweeps.update_forces()
        squares = np.zeros((len(self._regions.team), 2))
        for number in range(RESIDUAL_BATCHES):
            key = (RESIDUAL, number)
            weights = self._sampler.draw(key, RESIDUAL_BATCH)
            squares += self._regions.team.call("residual_norms", key, weights, self._sampler.products(key))
        return float(np.sqrt(squares[:, 0].max() / (squares[:, 1].sum() or 1)))

    def _summarise(self, shares: list[ErrorSums], aim: float) -> Estimate:
        sums = sum(shares[1:], shares[0])
        scales = Scales.of(sums, aim)
        measured = np.sqrt([sums.mean_error, sums.std_error]) / [scales.mean, scales.std]
        noise = np.sqrt([sums.mean_noise, sums.std_noise]) / [scales.mean, scales.std]
        noise *= np.sqrt(self._bases.caution)
        mean, std = np.hypot(measured + MARGIN * noise, self._bases.error)
        worse = int(std > mean)
        by_region = np.bincount(self._regions.region_of, np.abs([share.energy_error for share in shares]))
        return Estimate(
            float(mean), float(std), measured[worse], noise[worse], abs(sums.energy_error), by_region, scales
        )
