"""The error estimate: the separated solution against solves at sampled inputs. It sees rank and degree alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sepfeti.coordinator import tuning
from sepfeti.coordinator.reduced.bases import Bases
from sepfeti.coordinator.reduced.sampling import ESTIMATE, RESIDUAL, Batch, Scales
from sepfeti.coordinator.regions import Regions
from sepfeti.coordinator.separated.sweeps import Sweeps
from sepfeti.interface.messages import ErrorSums
from sepfeti.interface.remote import Remote
from sepfeti.interface.roles import ComparisonRole, DifferencesRole, SpatialRole


@dataclass(frozen=True)
class ErrorEstimate:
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


def summarise(
    shares: Sequence[ErrorSums], region_of: Sequence[int], aim: float, basis_error: float, safety_factor: float
) -> ErrorEstimate:
    """The estimate from the subdomains' sums: what was measured, a margin for its noise, and the error of the bases."""
    sums = sum(shares[1:], shares[0])
    scales = Scales.of(sums, aim)
    measured = np.sqrt([sums.mean_error, sums.std_error]) / [scales.mean, scales.std]
    noise = np.sqrt([sums.mean_noise, sums.std_noise]) / [scales.mean, scales.std] * np.sqrt(safety_factor)
    mean, std = np.hypot(measured + tuning.MARGIN * noise, basis_error)
    worse = int(std > mean)
    by_region = np.bincount(region_of, np.abs([share.energy_error for share in shares]))
    return ErrorEstimate(
        float(mean), float(std), measured[worse], noise[worse], abs(sums.energy_error), by_region, scales
    )


class Estimator:
    """Keeps the sampled solves from one rank to the next, and draws more only while they can change the verdict."""

    def __init__(self, regions: Regions, bases: Bases, sweeps: Sweeps) -> None:
        self._regions, self._bases, self._sweeps = regions, bases, sweeps
        self._batches: list[Batch] = []
        self._solutions: dict[int, Remote[np.ndarray]] = {}
        self._solved_for = (0, 0.0)  # the version of the bases, and the aim

    def __call__(self, aim: float) -> ErrorEstimate:
        bases, sweeps = self._bases, self._sweeps
        if self._solved_for != (bases.version, aim):
            self._solutions, self._solved_for = {}, (bases.version, aim)
        covariance = sweeps.gram - np.outer(sweeps.mean, sweeps.mean)
        comparison = sweeps.spatial.keep(SpatialRole.comparison, sweeps.mean, covariance)
        fitting = tuning.KEPT_NUMBERS / (tuning.BATCH * sum(bases.sizes))
        most = int(np.clip(fitting, tuning.FEWEST_BATCHES, tuning.MOST_BATCHES))
        # Past this many batches, sweeps at a higher rank are the cheaper way to a clear verdict.
        as_dear = sweeps.rank**2 / (tuning.SWEEP_PRICE * max(bases.sizes))
        worthwhile = int(np.clip(as_dear, min(tuning.WORTHWHILE_BATCHES, most), most))
        least = tuning.FEWEST_BATCHES if len(bases.sizes) <= tuning.MANY_SUBDOMAINS else 1
        for count in range(1, most + 1):
            self._compare(comparison, count - 1, aim)
            shares = comparison.ask(ComparisonRole.sums)
            estimate = summarise(shares, self._regions.region_of, aim, bases.worst_error, bases.safety_factor)
            passed = estimate.error <= aim and count >= least
            signal = np.sqrt(max(estimate.measured**2 - estimate.noise**2, 0))
            at_best = signal - estimate.noise / 2 + tuning.MARGIN * estimate.noise * np.sqrt(count / worthwhile)
            clear = estimate.noise < max(estimate.measured, aim) / tuning.CLEAR
            if passed or (clear and (at_best > tuning.HOPELESS * aim or count >= worthwhile)):
                break
        return estimate

    def residual(self) -> float:
        """The paper's measure, corrected: the largest subdomain residual with interface forces, over the whole load."""
        sweeps, forces = self._sweeps, self._sweeps.interface_forces()
        squares = np.zeros((len(forces), 2))
        for number in range(tuning.RESIDUAL_BATCHES):
            batch = self._bases.sampler.draw(RESIDUAL, number, tuning.RESIDUAL_BATCH)
            squares += sweeps.spatial.ask(
                SpatialRole.residual_norms, forces.here, batch.draws.here, batch.weights, sweeps.products(batch)
            )
        return float(np.sqrt(squares[:, 0].max() / (squares[:, 1].sum() or 1)))

    def _compare(self, comparison: Remote[ComparisonRole], number: int, aim: float) -> None:
        """Add one batch to the subdomains' sums."""
        bases, sweeps, modes = self._bases, self._sweeps, self._bases.modes
        if number == len(self._batches):
            self._batches.append(bases.sampler.draw(ESTIMATE, number, tuning.BATCH))
        batch = self._batches[number]
        products = sweeps.products(batch)
        if number not in self._solutions:
            start = sweeps.spatial.keep(SpatialRole.at, products)
            self._solutions[number] = bases.solve(batch, start, tuning.ACCURACY * aim, bases.scales)
        differences = comparison.keep(
            ComparisonRole.differences, batch.draws.here, self._solutions[number].here, products
        )
        control = modes.solve(differences.keep(DifferencesRole.residual_on_modes))
        differences.tell(DifferencesRole.add, control.here, batch.weights, sweeps.unit() @ products)
