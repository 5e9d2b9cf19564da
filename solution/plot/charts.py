"""Charts: a quantity's density, Sobol' indices, convergence, and time by phase."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from sepfeti.solution.data.records import RunRecord
from sepfeti.solution.plot import style
from sepfeti.solution.plot.style import literal, new_figure
from sepfeti.solution.statistics.quantity import RandomQuantity
from sepfeti.solution.statistics.sobol import SobolIndices

MOST_BARS = 10


def density_chart(run: RunRecord, quantity: RandomQuantity) -> Figure:
    """The density, with the mean and the central 90% and 98% of the probability."""
    values, density = quantity.density()
    low, lower, upper, high = np.asarray(quantity.quantile([0.01, 0.05, 0.95, 0.99]))
    figure, axes = new_figure(run, f"Probability density of {literal(quantity.name)}", 2.0, below=0.7)
    for start, end, opacity, label in ((low, high, 0.35, "1% to 99%"), (lower, upper, 0.9, "5% to 95%")):
        between = np.linspace(start, end, 200)
        heights = np.interp(between, values, density)
        axes.fill_between(between, heights, color=style.PALE_BLUE, alpha=opacity, linewidth=0, label=label)
    axes.plot(values, density, color=style.BLUE, linewidth=1.6)
    mean = float(quantity.mean)
    axes.plot([mean, mean], [0, np.interp(mean, values, density)], color=style.ORANGE, label="mean")
    # A long thin tail would squeeze the bulk into a corner.
    axes.set_xlim(max(values[0], low - (high - low) / 2), min(values[-1], high + (high - low) / 2))
    axes.set_ylim(bottom=0)
    axes.locator_params(nbins=6)
    _add_legend_below(figure, 3)
    return figure


def sobol_chart(run: RunRecord, indices: SobolIndices, title: str) -> Figure:
    """Bars for the largest indices (names,), and one for the sum of the rest."""
    order = np.argsort(-indices.total, kind="stable")
    shown, rest = (order, order[:0]) if len(order) <= MOST_BARS + 1 else (order[:MOST_BARS], order[MOST_BARS:])
    names = [literal(indices.names[number], 28) for number in shown]
    first, total = indices.first[shown], indices.total[shown]
    noisy = run.method == "sampled" and indices.total_error is not None
    if indices.note:  # Their errors do not average out, and a sum of hundreds would be little else.
        title, rest = f"{title} (rough)", rest[:0]
    if len(rest):
        names.append(f"{len(rest)} others, summed")
        first, total = np.append(first, indices.first[rest].sum()), np.append(total, indices.total[rest].sum())
    left = min(0.45 + 0.075 * max(map(len, names)), 2.3)
    figure, axes = new_figure(run, title, max(0.25 * len(names), 0.9), left, below=0.7)
    heights = np.arange(len(names))
    # One sum over hundreds of small indices would dwarf the bars that are to be compared.
    reach = min(total.max(initial=0), 1.5 * indices.total.max(initial=0)) or 1.0
    errors = np.zeros(len(names))
    if indices.total_error is not None:
        errors[: len(shown)] = indices.total_error[shown]
        errors[len(shown) :] = np.linalg.norm(indices.total_error[rest]) if noisy else 0.0
    if noisy:
        reach = max(reach, (total + errors)[: len(shown)].max(initial=0))
        axes.errorbar(np.minimum(total, reach), heights, xerr=errors * (total <= reach), fmt="none", ecolor=style.INK)
    axes.barh(heights, np.minimum(total, reach), 0.68, color=style.PALE_BLUE, label="total, with interactions")
    axes.barh(heights, np.minimum(first, reach), 0.4, color=style.BLUE, label="first order, alone")
    for height, value, alone, error in zip(heights, total, first, errors):
        label = f"{value:.1%}" + (f" ± {error:.1%}" if error >= 5e-4 else "") + (" →" if value > reach else "")
        end = (min(max(value + noisy * error, alone), reach), height)
        axes.annotate(label, end, (4, 0), textcoords="offset points", va="center", fontsize=9, color=style.INK)
    axes.set_yticks(heights, names)
    axes.set(xlim=(0, reach * (1.35 if errors.any() else 1.22)), ylim=(len(names) - 0.4, -0.6))
    axes.set_xticks(
        [tick for tick in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, reach) if tick <= min(1.2 * reach, 1.0001)]
    )
    axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    axes.tick_params(axis="y", length=0)
    _add_legend_below(figure, 2)
    return figure


def convergence_chart(run: RunRecord) -> Figure:
    """The error estimates against the rank, or against the samples."""
    figure, axes = new_figure(run, "Estimated relative error", below=0.85)
    measure = "samples" if run.method == "sampled" else "rank"
    history = [row for row in run.history if row.get(measure)]
    steps, solver = [row[measure] for row in history], run.case.solver
    curves = {
        "error_estimate": ("estimate", style.BLUE, "o-"),
        "std_error": ("of the std", style.ORANGE, ".--"),
        "mean_error": ("of the mean", style.GREEN, ".--"),
        "residual": ("residual", style.INK, "s-"),
    }
    tolerance = solver.residual_tolerance or solver.tolerance
    drawn = [tolerance]
    for key, (label, colour, line) in curves.items():
        values = np.array([row.get(key, np.nan) for row in history], dtype=float)
        if (usable := np.isfinite(values) & (values > 0)).any():
            axes.plot(steps, np.where(usable, values, np.nan), line, color=colour, label=label, linewidth=1.3)
            drawn += values[usable].tolist()
    axes.axhline(tolerance, color=style.RED, linewidth=1, label="tolerance")
    decades = np.floor(np.log10(min(drawn) / 1.3)), np.ceil(np.log10(max(drawn) * 1.3))
    axes.set(yscale="log", xlabel=measure, ylim=np.power(10, decades))
    if measure == "rank":
        axes.set_xlim(0, 1.08 * max(steps, default=1) + 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    else:
        powers = np.floor(np.log10(min(steps, default=1) / 1.1)), np.ceil(np.log10(max(steps, default=1) * 1.1))
        axes.set(xscale="log", xlim=np.power(10, powers))
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    # Plain labels spare loading the fonts for mathematics.
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.0e}".replace("e-0", "e-").replace("e+0", "e"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(axis="y", color=style.FAINT)
    _add_legend_below(figure, 5)
    return figure


def time_chart(run: RunRecord) -> Figure:
    """The wall time of each phase of the run."""
    phases = run.profile.get("phases", {})
    figure, axes = new_figure(run, "Time by phase", left=1.3)
    bars = axes.barh(np.arange(len(phases)), list(phases.values()), 0.6, color=style.BLUE)
    axes.bar_label(bars, [f"{seconds:,.2f} s" for seconds in phases.values()], padding=4, fontsize=9, color=style.INK)
    axes.set_yticks(np.arange(len(phases)), [literal(name) for name in phases])
    axes.set(xlabel="seconds", xlim=(0, 1.25 * max(phases.values(), default=0) or 1))
    axes.invert_yaxis()
    axes.tick_params(axis="y", length=0)
    return figure


def _add_legend_below(figure: Figure, columns: int) -> None:
    figure.legend(frameon=False, fontsize=9, ncols=columns, loc="lower center", columnspacing=1.2, handlelength=1.6)
