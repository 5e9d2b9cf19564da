"""Does `tolerance` mean what it says? Solve generated cases and compare with independent references.

    python -m benchmarks.accuracy --references references
    python -m benchmarks.accuracy --references references --cases 3,10-14 --set seed=2

Prints a Markdown table. The status is 1 if a run that reports convergence has a true error above 1.5 times
its tolerance. The overshoot is the estimate divided by the true error.
"""

import argparse
import sys
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

if not __package__:  # Run as a script.
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import sepfeti
from benchmarks.accuracy_cases import COUNT, Trial, make_trial
from benchmarks.accuracy_reference import distance, reference
from sepfeti.problem.case.casefile import make_case

ALLOWED = 1.5
COLUMNS = (
    "Case", "Physics", "Driven by", "Fields", "Regions", "Inputs", "Spread", "Contrast", "Reference", "Its error",
    "Tolerance", "Rank", "Estimate", "True error (mean / std)", "Overshoot", "Seconds",
)  # fmt: skip


def selection(text: str) -> list[int]:
    """The numbers in "3,10-14"."""
    spans = [[int(end) for end in part.split("-")] for part in text.split(",")]
    return [number for span in spans for number in range(span[0], span[-1] + 1)]


def row(cells: list[Any]) -> None:
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def study(trial: Trial, folder: Path | None, settings: dict[str, Any]) -> tuple[bool, float, float]:
    """Print the trial's row. Gives whether it converged, the true error over the tolerance, and the overshoot."""
    case = make_case({**trial.table, "solver": {**trial.table["solver"], **settings}}, name=f"trial-{trial.number}")
    exact, tolerance = reference(trial, case, folder), case.solver.tolerance
    start = time.process_time()
    solution = sepfeti.solve(case)
    seconds = time.process_time() - start
    errors = distance(np.array([solution.mean().ravel(), solution.std().ravel()]), np.array([exact.mean, exact.std]))
    overshoot = solution.error_estimate / errors.max()
    mark = " (not converged)" if not solution.converged else " (MISSED)" if errors.max() > ALLOWED * tolerance else ""
    row([
        trial.number, case.physics and case.physics.kind, trial.drive, trial.fields, len(case.regions),
        len(solution.families), f"{trial.spread:g}", f"{trial.contrast:g}", exact.method,
        f"{exact.error:.0e}" + " (too coarse)" * (exact.error > tolerance / 5), f"{tolerance:.0e}", solution.rank,
        f"{solution.error_estimate:.1e}", f"{errors[0]:.1e} / {errors[1]:.1e}{mark}", f"{overshoot:.1f}",
        f"{seconds:.2f}",
    ])  # fmt: skip
    return solution.converged, errors.max() / tolerance, overshoot


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--cases", type=selection, default=range(COUNT), help=f"such as 3,10-14 (default 0-{COUNT - 1})"
    )
    parser.add_argument("--references", type=Path, metavar="FOLDER", help="keep the references here for the next run")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a [solver] key, in TOML")
    arguments = parser.parse_args()
    settings = tomllib.loads("\n".join(arguments.set))
    row(list(COLUMNS))
    row(["---"] * len(COLUMNS))
    with threadpool_limits(1):
        outcomes = np.array([study(make_trial(number), arguments.references, settings) for number in arguments.cases])
    ratios, overshoots = outcomes[outcomes[:, 0] > 0, 1:].T
    print(f"\n{len(ratios)} of {len(outcomes)} runs report convergence.")
    if len(ratios):
        print(
            f"Their true error is at most {ratios.max():.2f} times the tolerance. The estimate is "
            f"{overshoots.min():.1f} to {overshoots.max():.1f} times the true error, and "
            f"{np.median(overshoots):.1f} times at the median."
        )
    return int((ratios > ALLOWED).any())


if __name__ == "__main__":
    sys.exit(main())
