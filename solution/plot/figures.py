"""The figures of one solution, by name. The report and `Solution.plot` both draw through this."""

from __future__ import annotations

import inspect
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sepfeti.problem.errors import InputError
from sepfeti.problem.text import suggest
from sepfeti.solution.plot import charts
from sepfeti.solution.plot.fields import FRONT, Canvas
from sepfeti.solution.plot.style import literal
from sepfeti.solution.statistics.quantity import RandomQuantity
from sepfeti.solution.statistics.shares import overall_indices, total_variance
from sepfeti.solution.statistics.sobol import SobolIndices, is_noisy
from sepfeti.solution.statistics.statistics import Statistics

View = tuple[float, float]
KINDS = (
    "mean",
    "std",
    "coefficient_mean",
    "coefficient_std",
    "subdomains",
    "density",
    "sobol",
    "sobol_map",
    "convergence",
    "time",
)


def plot(solution: Statistics, kind: str, **options: Any) -> Figure:
    """The figure of this `kind`; `options` are the arguments of the method of `Plots` that draws it."""
    if kind not in KINDS:
        raise InputError(f"there is no plot {kind!r}; {suggest(str(kind), KINDS)}")
    draw = getattr(Plots(solution), kind)
    known = inspect.signature(draw).parameters
    if unknown := [option for option in options if option not in known]:
        raise InputError(f"the plot {kind!r} has no option {unknown[0]!r}; it takes {', '.join(known) or 'none'}")
    return draw(**options)


class Plots:
    """Each method gives a new figure. What several figures need is computed once."""

    def __init__(self, solution: Statistics) -> None:
        self._solution = solution
        self._canvases: dict[View, Canvas] = {}
        self._indices: dict[str, SobolIndices] = {}

    @cached_property
    def mean_field(self) -> np.ndarray:
        return self._solution.mean()

    @cached_property
    def std_field(self) -> np.ndarray:
        return self._solution.std()

    def overall_indices(self, by: str) -> SobolIndices:
        if by not in self._indices:
            self._indices[by] = overall_indices(self._solution, by)
        return self._indices[by]

    def mean(self, component: str | None = None, view: View = FRONT) -> Figure:
        values, which = self._select(self.mean_field, component)
        return self._canvas(view).at_nodes(values, f"Mean{which}", "viridis")

    def std(self, component: str | None = None, view: View = FRONT) -> Figure:
        values, which = self._select(self.std_field, component)
        return self._canvas(view).at_nodes(values, f"Standard deviation{which}", "magma")

    def coefficient_mean(self, view: View = FRONT) -> Figure:
        canvas = self._canvas(view, needs_cells=True)
        return canvas.in_cells(self._solution.coefficient_mean(), f"{self._coefficient}: mean", "viridis")

    def coefficient_std(self, view: View = FRONT) -> Figure:
        canvas = self._canvas(view, needs_cells=True)
        return canvas.in_cells(self._solution.coefficient_std(), f"{self._coefficient}: standard deviation", "magma")

    def subdomains(self, view: View = FRONT) -> Figure:
        return self._canvas(view, needs_cells=True).subdomains()

    def density(self, quantity: str | RandomQuantity | None = None) -> Figure:
        names = self._solution.quantity_names
        if quantity is None and len(names) != 1:
            raise InputError(f"say which density to plot with quantity=; the case has {', '.join(names) or 'none'}")
        return charts.density_chart(self._solution.run, self._quantity(names[0] if quantity is None else quantity))

    def sobol(self, quantity: str | RandomQuantity | None = None, by: str = "region") -> Figure:
        self._need_inputs()
        if quantity is None:
            indices, subject = self.overall_indices(by), "the whole field"
        else:
            chosen = self._quantity(quantity)
            indices, subject = chosen.sobol(by=by), literal(chosen.name, 18)
        return charts.sobol_chart(self._solution.run, indices, f"Variance of {subject}, by {by}")

    def sobol_map(self, region: str | None = None, view: View = FRONT) -> Figure:
        """One region's total index at every node, or each region coloured by its index for the whole field."""
        self._need_inputs()
        names = self._solution.region_names
        if region is None:
            canvas, indices = self._canvas(view, needs_cells=True), self.overall_indices("region")
            shares = dict(zip(indices.names, indices.total))
            values = np.array([shares.get(name, 0.0) for name in names])[self._solution.cell_regions]
            values = np.maximum(values, 1e-4 * values.max())  # The scale may be logarithmic.
            title = "Each region's total index for the whole field" + " (noisy)" * is_noisy(indices)
            return canvas.in_cells(values, title, "YlGnBu")
        if region not in names:
            raise InputError(f"there is no region {region!r}; {suggest(str(region), names)}")
        variance = (self.std_field**2).sum(axis=1)
        share = total_variance(self._solution, names.index(region)).sum(axis=1)
        title = f"Total index of {literal(region)}" + " (sampled)" * (self._solution.method == "sampled")
        return self._canvas(view).at_nodes(np.minimum(share, variance), title, "YlGnBu", divisor=variance)

    def convergence(self) -> Figure:
        return charts.convergence_chart(self._solution.run)

    def time(self) -> Figure:
        return charts.time_chart(self._solution.run)

    @property
    def _coefficient(self) -> str:
        physics = self._solution.case.physics
        return "Young's modulus" if physics and physics.kind == "elasticity" else "Conductivity"

    def _canvas(self, view: View, needs_cells: bool = False) -> Canvas:
        if needs_cells and not self._solution.cells:
            raise InputError("this plot needs a mesh, and the regions were given as matrices")
        try:
            azimuth, elevation = np.asarray_chkfinite(view, dtype=float).reshape(2).tolist()
        except (TypeError, ValueError):
            raise InputError(f"view must be (azimuth, elevation) in degrees, not {view!r}") from None
        key = azimuth, elevation
        if key not in self._canvases:
            other = next(iter(self._canvases.values()), None)
            self._canvases[key] = other.turned(key) if other else Canvas(self._solution, key)
        return self._canvases[key]

    def _select(self, field: np.ndarray, component: str | None) -> tuple[np.ndarray, str]:
        """The values (nodes,) to show, and what the title says of them."""
        names = self._solution.component_names
        if len(names) == 1 and component in (None, *names):
            return field[:, 0], ""
        if component in (None, "magnitude"):
            return np.linalg.norm(field, axis=1), ", norm of the components"
        if component not in names:
            raise InputError(f"there is no component {component!r}; there are {', '.join(names)} and magnitude")
        return field[:, names.index(component)], f", component {component}"

    def _quantity(self, quantity: str | RandomQuantity) -> RandomQuantity:
        return self._solution.quantity(quantity) if isinstance(quantity, str) else quantity

    def _need_inputs(self) -> None:
        if not self._solution.families:
            raise InputError("there are no Sobol' indices to plot: the case has no random inputs")
