"""Does `tolerance` mean what it says? Solve generated cases and compare with independent references.

    python -m benchmarks.accuracy --references references --seeds 0-299 --only-references
    python -m benchmarks.accuracy --references references --seeds 3,10-14 --method sampled --workers 2 --log runs.jsonl
    python -m benchmarks.accuracy --references references --seeds 3 --write-case trial-3.toml

Prints a Markdown table, a line as each case ends. The estimate, the true error and the reference's standard error (its
noise) are in units of the tolerance. The status is 1 if over 1% of the runs report convergence and miss their
tolerance, if one misses it by more than 1.5 times, or if under 95% converge.
"""

import argparse
import json
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sepfeti
from benchmarks.accuracy.cases import Trial, as_toml, make_trial
from benchmarks.accuracy.integration import Integrals, distance
from benchmarks.accuracy.reference import MARGIN, reference, tolerance_of
from sepfeti.problem.case.overrides import apply_overrides

ALLOWED, MOST_MISSED, LEAST_CONVERGED = 1.5, 0.01, 0.95
FORMATS = {"tolerance": ".1e", "estimate": ".2f", "error": ".2f", "noise": ".2f", "seconds": ".1f"}
CASE_COLUMNS = ("seed", "regions", "spread", "tolerance")
RUN_COLUMNS = (*CASE_COLUMNS, "method", "status", "estimate", "error", "in", "noise", "seconds", "case")
REFERENCE_COLUMNS = (*CASE_COLUMNS, "reference", "noise", "seconds", "case")


class OutOfTime(BaseException):
    """Not an Exception, so that the solver does not take it for a failure of its own."""


@contextmanager
def cpu_limit(seconds: float) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise OutOfTime

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1.0)  # again each second, in case it lands where it is ignored
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def selection(text: str) -> list[int]:
    """The numbers in "3,10-14"."""
    spans = [[int(end) for end in part.split("-")] for part in text.split(",")]
    return [number for span in spans for number in range(span[0], span[-1] + 1)]


def case_tables(trial: Trial, exact: Integrals, settings: Sequence[str]) -> dict[str, Any]:
    table = trial.table | {"solver": {"tolerance": tolerance_of(trial, exact)}}
    apply_overrides(table, settings)
    return table


@threadpool_limits.wrap(1)
def judge(seed: int, folder: Path | None, settings: Sequence[str], limit: float, solve: bool = True) -> dict[str, Any]:
    """One row. Its seconds are the solver's CPU time, or without `solve` the reference's."""
    trial, start = make_trial(seed), time.process_time()
    exact = reference(trial, folder)
    table = case_tables(trial, exact, settings)
    tolerance = table["solver"]["tolerance"]
    row = {"seed": seed, "case": trial.description, "tolerance": tolerance, "reference": exact.method}
    row |= {"regions": len(table["region"]), "spread": trial.spread}
    row |= {"noise": exact.error / tolerance, "seconds": time.process_time() - start}
    if not solve:
        return row
    start = time.process_time()
    try:
        with cpu_limit(limit):
            solution = sepfeti.solve(sepfeti.make_case(table, name=f"trial-{seed}"))
            found = np.array([solution.mean().ravel(), solution.std().ravel()])
    except OutOfTime:
        row["status"] = "out of time"
    except Exception as error:  # One case's failure is a finding, and must not end the study.
        row["status"] = f"{type(error).__name__}: {' '.join(str(error).split())[:120]}"
    else:
        errors = np.nan_to_num(distance(found, np.array([exact.mean, exact.std])), nan=np.inf) / tolerance
        row |= {"method": getattr(solution, "method", "separated"), "converged": bool(solution.converged)}
        row |= {"status": solution.status + " MISSED" * bool(solution.converged and errors.max() > 1)}
        row |= {"estimate": solution.error_estimate / tolerance}
        row |= {"error": errors.max(), "in": ("mean", "std")[errors.argmax()]}
    return row | {"seconds": time.process_time() - start}


def totals(rows: list[dict[str, Any]]) -> tuple[str, bool]:
    """The summary, and whether the promise holds."""
    converged = [row for row in rows if row.get("converged")]
    errors = np.array([row["error"] for row in converged])
    missed, badly = np.count_nonzero(errors > 1), np.count_nonzero(errors > ALLOWED)
    text = f"Converged: {len(converged)} of {len(rows)}. Missed: {missed}. Missed by over {ALLOWED} times: {badly}."
    if converged:
        text += f" Worst: {errors.max():.2f} times the tolerance (seed {converged[errors.argmax()]['seed']})."
        text += f" Median: {np.median(errors):.2f}."
    holds = not badly and missed <= MOST_MISSED * len(rows) and len(converged) >= LEAST_CONVERGED * len(rows)
    for label, seeds in (
        ("Seeds that missed", [row["seed"] for row in converged if row["error"] > 1]),
        ("Seeds that did not converge", [row["seed"] for row in rows if not row.get("converged")]),
    ):
        text += f"\n{label}: {','.join(map(str, sorted(seeds)))}." * bool(seeds)
    return f"{text}\nThe promise {'holds' if holds else 'fails'}.", bool(holds)


def as_they_end(task: Callable[[int], dict[str, Any]], seeds: list[int], workers: int) -> Iterator[dict[str, Any]]:
    if workers == 1:
        yield from map(task, seeds)
        return
    pool = ProcessPoolExecutor(workers)
    try:
        yield from (future.result() for future in as_completed([pool.submit(task, seed) for seed in seeds]))
    finally:
        pool.shutdown(cancel_futures=True)


def show(cells: Sequence[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.accuracy", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", "--cases", type=selection, default="0-79", help="such as 3,10-14 (default 0-79)")
    parser.add_argument("--references", type=Path, metavar="FOLDER", help="keep the references here for the next run")
    parser.add_argument("--only-references", action="store_true", help="compute the references, and solve nothing")
    parser.add_argument("--write-case", type=Path, metavar="FILE", help="write one seed's case file, and solve nothing")
    parser.add_argument("--log", type=Path, metavar="FILE", help="append each case's line to this file, as JSON")
    parser.add_argument("--method", choices=["auto", "separated", "sampled"], help="default: the solver's own")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a [solver] key")
    parser.add_argument("--limit", type=float, default=120, help="CPU seconds for the solver on a case (default 120)")
    parser.add_argument("--workers", type=int, default=1, help="cases at a time (default 1)")
    arguments = parser.parse_args()
    if arguments.workers < 1 or arguments.limit <= 0 or not arguments.seeds:
        parser.error("--workers and --limit must be positive, and --seeds must select a seed")
    settings = [f"solver.{setting.removeprefix('solver.')}" for setting in arguments.set]
    settings += [f"solver.method={arguments.method}"] * bool(arguments.method)
    if arguments.write_case:
        if len(arguments.seeds) > 1:
            parser.error("--write-case takes one seed, such as --seeds 3")
        trial = make_trial(arguments.seeds[0])
        table = case_tables(trial, reference(trial, arguments.references), settings)
        arguments.write_case.write_text(f"# Seed {trial.seed}: {trial.description}.\n{as_toml(table)}")
        return 0
    solve = not arguments.only_references
    task = partial(judge, folder=arguments.references, settings=settings, limit=arguments.limit, solve=solve)
    columns, rows = RUN_COLUMNS if solve else REFERENCE_COLUMNS, []
    show(columns)
    show(["---"] * len(columns))
    for row in as_they_end(task, arguments.seeds, arguments.workers):
        show([format(row[key], FORMATS.get(key, "")) if key in row else "" for key in columns])
        rows.append(row)
        if arguments.log:
            with arguments.log.open("a") as file:
                print(json.dumps(row), file=file)
    noisy = [row["seed"] for row in rows if row["noise"] > 1.001 / MARGIN]
    print(f"\nCPU seconds a case: {np.mean([row['seconds'] for row in rows]):.1f}.", end=" ")
    print(f"References noisier than 1/{MARGIN} of the tolerance: {', '.join(map(str, noisy)) or 'none'}.")
    if not solve:
        return 0
    text, holds = totals(rows)
    print(text)
    return int(not holds)


if __name__ == "__main__":
    sys.exit(main())
