"""Write the reference table of a case under benchmarks/cases, by mirrored or by multilevel Monte Carlo."""

import argparse

import numpy as np

from benchmarks import direct
from benchmarks.monte_carlo import multilevel
from benchmarks.monte_carlo.levels import Level, finest_level
from benchmarks.monte_carlo.mirrored import Mirrored
from benchmarks.monte_carlo.pricing import Pilot, choose_solver
from benchmarks.reference import NODES, case_table, table_path, write_table

RUN_ERROR = 1e-2  # of one multilevel run, whose samples must fit in memory
PILOT = 10.0  # seconds
Found = tuple[str, np.ndarray, np.ndarray]  # the method, the moments (2, probes) and their relative standard errors


def by_pairs(level: Level, pairs: int, rng: np.random.Generator) -> Found:
    sampler = Mirrored(level, direct.installed()[choose_solver(level).solver](level.body))
    sample = sampler.sample(pairs, rng)
    moments = sample.moments(sampler.control_mean())
    method = f"mirrored pairs with the linear response as a control, {2 * pairs} solves"
    return method, np.array(moments), np.sqrt(sample.variances(moments)[0] / pairs)


def by_levels(level: Level, runs: int, rng: np.random.Generator) -> Found:
    pilot = Pilot(level, PILOT)
    plan = pilot.variances.best(pilot.draws, pilot.solves, RUN_ERROR)
    found = np.array([multilevel.estimate(pilot.levels, plan, rng) for _ in range(runs)])
    moments = np.array([found[:, 0].mean(axis=0), np.sqrt((found[:, 1] ** 2).mean(axis=0))])
    errors = np.sqrt(found.var(axis=0, ddof=1).sum(axis=1) / runs) / np.linalg.norm(moments, axis=1)
    return f"{runs} multilevel runs, each with samples {pilot.describe(plan)}", moments, errors


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.monte_carlo", description=__doc__)
    parser.add_argument("case", help="such as ladder/wall")
    parser.add_argument("--cells", type=int, help="cells a unit; default: the case's")
    work = parser.add_mutually_exclusive_group(required=True)
    work.add_argument("--pairs", type=int, help="mirrored pairs")
    work.add_argument("--runs", type=int, help=f"multilevel runs, each to {RUN_ERROR:g}")
    arguments = parser.parse_args()
    if (count := arguments.pairs or arguments.runs or 0) < 2:
        parser.error("a standard error takes at least 2 pairs or runs")
    level, nodes = finest_level(case_table(arguments.case, arguments.cells), NODES)
    method, moments, errors = (by_pairs if arguments.pairs else by_levels)(level, count, np.random.default_rng(2))
    write_table(table_path(arguments.case, arguments.cells), method, level.body.points[nodes], moments, errors)


if __name__ == "__main__":
    main()
