"""The studies' numbers as Markdown tables, and putting them into a page."""

from collections.abc import Sequence

import numpy as np

from benchmarks.paper.interface import FORMS
from benchmarks.paper.study import PRECONDITIONERS, Study
from benchmarks.tables import markdown


def tables(studies: Sequence[Study]) -> dict[str, str]:
    errors = [
        [
            study.example.title,
            rank,
            f"{study.solutions[rank].energy:.7g}",
            *(f"{e:.1e}" for e in study.errors[rank]),
            f"{quantile_error(study, rank):.2%}",
        ]
        for study in studies
        for rank in study.example.interface_ranks
    ]
    interface = [
        [
            study.example.title,
            rank,
            _size(row.gram),
            *(f"{_size(row.condition[f])} ({row.iterations[f]})" for f in FORMS),
        ]
        for study in studies
        for rank, row in study.interface.items()
    ]
    block = [
        [study.example.title, rank, *(counts[name] for name in PRECONDITIONERS)]
        for study in studies
        for rank, counts in study.block_iterations.items()
    ]
    rises = [
        [study.example.title, *(_rises(study, values) for values in (energies(study), *zip(*study.errors.values())))]
        for study in studies
    ]
    start = ["Example", "Rank"]
    return {
        "errors": markdown([*start, "Energy", "Error in the mean", "Error in the std", "Probe's quantiles"], errors),
        "rises": markdown(["Example", "Energy rises", "Error in the mean rises", "Error in the std rises"], rises),
        "interface": markdown(
            [*start, "W", "None, the paper's form", "None, W folded in", "Lumped", "Dirichlet"], interface
        ),
        "block": markdown([*start, *(f'`"{name}"`' for name in PRECONDITIONERS)], block),
    }


def energies(study: Study) -> list[float]:
    return [solution.energy for solution in study.solutions.values()]


def quantile_error(study: Study, rank: int) -> float:
    """The largest relative error in the probe's 1%, 50% and 99% quantiles."""
    found, wanted = (np.quantile(values, [0.01, 0.5, 0.99]) for values in (study.probes[rank], study.reference_probe))
    return float(np.abs(found / wanted - 1).max())


def _rises(study: Study, values: Sequence[float]) -> str:
    ranks = [str(rank) for rank, change in zip(study.example.ranks[1:], np.diff(values)) if change > 0]
    return f"at rank {', '.join(ranks)}" if ranks else "never"


def _size(value: float) -> str:
    return f"{value:.3g}" if value < 999 else f"{value:.1e}".replace("e+0", "e").replace("e+", "e")
