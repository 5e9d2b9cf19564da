"""A probability of 1e-6 on the beam: sepfeti's whole cost, subset simulation's, and an independent estimate."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp, ndtr

import sepfeti
from benchmarks import direct, tables
from benchmarks.peers import prices
from benchmarks.product import Row
from benchmarks.reference import CASES
from benchmarks.stopwatch import measure
from benchmarks.undivided import Undivided

SAG = 1.398  # passed about once in a million on the fine mesh
TIP = 5.0, 0.0
AIM = 0.1  # the relative standard error that the peer is priced for; sepfeti's default is half of it
COARSE_CELLS, FINE_CELLS = 10, 80
POPULATION, DRAWS, PAIRS = 4000, 30_000, 100
CLUSTERS = 4


class TipSag:
    """The beam's sag at standard normal inputs (n, 20), by undivided solves."""

    def __init__(self, cells: int, solver: str = "banded") -> None:
        self._body = body = Undivided.named("beam", cells)
        self._solver, self.dimension = direct.installed()[solver](body), len(body.families)
        node = np.linalg.norm(body.points - TIP, axis=1).argmin()
        self._unknown = np.searchsorted(body.free, 2 * node + 1)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        body, sags = self._body, []
        for xi in np.array_split(2 * ndtr(np.asarray(scores)) - 1, 1 + len(scores) * len(body.load) // 2**16):
            if len(xi):
                values = np.vstack([cluster.coefficient.evaluate(xi[:, r.inputs]) for r, cluster in body.clusters])
                loads = np.repeat(body.load[:, None], len(xi), axis=1)
                sags.append(-direct.solve_each(self._solver, values, loads)[self._unknown])
        return np.concatenate(sags)


def run_product(cells: int, level: float, seed: int = 0) -> Row:
    """One whole `sepfeti run` of the beam with a level on its sag, at the default tolerances."""
    quantity = f'\n[[quantity]]\nname = "sag"\npoint = {list(TIP)}\ncomponent = "y"\nbelow = {-level}\n'
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        case, output = Path(folder, "beam.toml"), Path(folder, "beam.h5")
        case.write_text((CASES / "beam.toml").read_text() + quantity)
        settings = "solver.backend=builtin", f"solver.seed={seed}", f"mesh.cells_per_unit={cells}"
        command = [sys.executable, "-m", "sepfeti", "run", str(case), "-o", str(output)]
        timing = measure([*command, *(word for setting in settings for word in ("--set", setting))])
        if timing.status:
            raise RuntimeError(f"sepfeti ended with status {timing.status}:\n{timing.output}{timing.errors}")
        found = sepfeti.load(output).quantity("sag").probability
    return {"probability": float(found), "relative_error": found.error / found, "cpu_seconds": timing.cpu_seconds}


def subset_simulation(sag: TipSag, level: float, population: int) -> tuple[float, float, int, np.ndarray]:
    """OpenTURNS' estimate, the relative standard error that it reports, its solves, and points that failed."""
    import openturns as ot

    ot.RandomGenerator.SetSeed(0)
    counts = []

    def counted(scores: ot.Sample) -> np.ndarray:
        counts.append(len(scores))
        return sag(np.array(scores))[:, None]

    model = ot.PythonFunction(sag.dimension, 1, func_sample=counted)
    response = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(sag.dimension)))
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(response, ot.Greater(), level))
    algorithm.setConditionalProbability(0.1)
    algorithm.setBlockSize(population // 10)
    algorithm.setMaximumOuterSampling(10)
    algorithm.setKeepSample(True)
    algorithm.run()
    result, steps = algorithm.getResult(), algorithm.getStepsNumber()
    failed = np.array(algorithm.getInputSample(steps - 1, algorithm.EVENT1))
    return result.getProbabilityEstimate(), result.getCoefficientOfVariation(), sum(counts), failed


def importance_sampling(
    coarse: TipSag, fine: TipSag, level: float, failed: np.ndarray, draws: int, pairs: int
) -> tuple[float, float]:
    """The probability on the fine mesh and its relative standard error, by no code of sepfeti's own search.

    Gaussians fitted to clusters of `failed` points, and refitted to their own draws, sample the coarse mesh.
    `pairs` of solves near the level give the ratios of the fine sag to the coarse one.
    """
    rng = np.random.default_rng(0)
    for count in draws // 6, draws // 6, draws:
        cut = np.quantile(coarse(failed[:: 1 + len(failed) // 200]), 0.02)
        centres, labels = kmeans2(failed, CLUSTERS, minit="++", seed=rng)
        within = (np.cov((failed - centres[labels]).T) + 2 * np.eye(coarse.dimension)) / 2.5
        bells = [stats.multivariate_normal(centre, within) for centre in centres]
        points = np.vstack([bell.rvs(count // CLUSTERS, rng) for bell in bells])
        density = logsumexp([bell.logpdf(points) for bell in bells], axis=0) - np.log(CLUSTERS)
        weights, sags = np.exp(stats.norm.logpdf(points).sum(axis=1) - density), coarse(points)
        shares = np.minimum(weights, np.quantile(weights[sags > cut], 0.95)) * (sags > cut)
        failed = points[rng.choice(len(points), 2000, p=shares / shares.sum())]
    cut = level / np.mean(fine(failed[:2]) / coarse(failed[:2]))
    near = np.argsort(np.abs(sags - cut))[: len(sags) // 10]
    near = rng.choice(near, pairs, replace=False, p=weights[near] / weights[near].sum())
    passed = sags[:, None] * (fine(points[near]) / sags[near]) > level
    by_draw, by_pair = weights * passed.mean(axis=1), weights @ passed / len(weights)
    return float(by_draw.mean()), float(np.hypot(stats.sem(by_draw), stats.sem(by_pair)) / by_draw.mean())


def compare(folder: Path, cells: int = FINE_CELLS, level: float = SAG, effort: float = 1.0) -> list[Row]:
    """`effort` scales the samples of the peer and of the independent estimate."""
    solvers = prices.call(prices.steps, "beam", cells)["solvers"]
    solve, solver = min((price["solve"], name) for name, price in solvers.items())
    own = run_product(cells, level)
    rows = [{"method": "sepfeti, whole run"} | own | {"solves": round(own["cpu_seconds"] / solve)}]

    coarse, fine = TipSag(min(COARSE_CELLS, cells)), TipSag(cells, solver)
    mean = np.zeros((1, coarse.dimension))
    cut = level * (coarse(mean) / fine(mean))[0]
    value, error, solves, failed = subset_simulation(coarse, cut, 10 * int(effort * POPULATION / 10))
    needed = round(solves * (error / AIM) ** 2)
    peer = {"probability": value, "relative_error": error, "cpu_seconds": solves * solve, "solves": solves}
    rows.append({"method": "Subset simulation, as run"} | peer)
    priced = {"relative_error": AIM, "cpu_seconds": needed * solve, "solves": needed}
    rows.append({"method": "Subset simulation, priced"} | priced)
    value, error = importance_sampling(coarse, fine, level, failed, int(effort * DRAWS), max(int(effort * PAIRS), 8))
    rows.append({"method": "Independent importance sampling", "probability": value, "relative_error": error})
    note = (
        f"A sag above {level:g} at {cells} cells a unit, where one solve takes {solve:.3g} s ({solver}). Subset "
        f"simulation ran at {min(COARSE_CELLS, cells)} cells a unit with the level scaled to {cut:.4g}; "
        "its seconds are its solves times that price."
    )
    shown = [row | {"probability": f"{row['probability']:.3g}"} if "probability" in row else row for row in rows]
    tables.save(shown, folder / "reliability", note)
    return rows
