"""Pictures of fields: over a 2D mesh, on the outer surface of a 3D one, or at the nodes if there is no mesh."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sepfeti.solution.plot.raster import Raster, rasterise, view_axes
from sepfeti.solution.plot.style import GREY, INK, WIDTH, add_axes, new_figure
from sepfeti.solution.plot.surface import surface
from sepfeti.solution.statistics.statistics import Statistics

FRONT, BACK = (-58.0, 24.0), (122.0, -24.0)  # azimuth and elevation of two views that face each other
BANDS = 20
MOST_DOTS = 20_000
SLENDEREST = 12  # A 2D body that is more slender is stretched, or nothing would be seen of it.


class Canvas:
    """Draws a solution's fields from one `view`. The work on the mesh is done once for all of them."""

    def __init__(
        self, solution: Statistics, view: tuple[float, float] = FRONT, triangles: tuple[np.ndarray, ...] | None = None
    ) -> None:
        self._solution, self._triangles = solution, triangles
        self._dimension = solution.points.shape[1]
        self._directions = view_axes(*view)
        self._points = solution.points @ self._directions.T if self._dimension == 3 else solution.points
        self._stretch, self._shape = 1.0, 0.55  # the picture's height over its width
        if self._dimension > 1 and (spans := np.ptp(self._points[:, :2], axis=0)).all():
            self._shape = spans[1] / spans[0]
            if self._dimension == 2 and not 1 / SLENDEREST <= self._shape <= SLENDEREST:
                self._stretch = np.clip(self._shape, 1 / 4, 4) / self._shape
                self._shape *= self._stretch

    def turned(self, view: tuple[float, float]) -> Canvas:
        return Canvas(self._solution, view, self._triangles)

    @cached_property
    def _raster(self) -> Raster:
        self._triangles = triangles, cells = self._triangles or surface(self._solution.cells)
        return rasterise(self._points, triangles, cells, self._stretch)

    @cached_property
    def _region_borders(self) -> np.ndarray:
        return self._raster.borders(self._solution.cell_regions)

    def at_nodes(self, values: np.ndarray, title: str, colours: str, divisor: np.ndarray | None = None) -> Figure:
        """A field (nodes,), in bands whose edges are its contours.

        A quotient is given as `values` and `divisor` and divided at each pixel, since it may be 0/0 at a support.
        """
        dividend, values = values, values if divisor is None else _quotient(values, divisor)
        scale = _bands(values, colours)
        if self._solution.cells:
            shown = self._raster.interpolate(dividend)
            shown = shown if divisor is None else _quotient(shown, self._raster.interpolate(divisor))
            figure, axes = self._paint(_colour(scale, shown), self._region_borders, title)
        elif self._dimension > 1:
            figure, axes = self._frame(title)
            nodes = self._some_nodes()
            if self._dimension == 3:
                nodes = nodes[np.argsort(self._points[nodes, 2])]
            size = float(np.clip(3e4 * min(self._shape, 1) / len(nodes), 2, 40))
            x, y = self._points[nodes, :2].T
            axes.scatter(x, y, s=size, c=_colour(scale, values[nodes]), linewidths=0)
        else:
            return self._along_nodes(values, title)
        self._add_scale(figure, axes, scale)
        return figure

    def in_cells(self, values: np.ndarray, title: str, colours: str) -> Figure:
        """A field (cells,), on a logarithmic scale if it spans orders of magnitude."""
        scale = _bands(values, colours, logarithmic=0 < 100 * values.min() < values.max())
        figure, axes = self._paint(_colour(scale, values[self._raster.cells]), self._region_borders, title)
        self._add_scale(figure, axes, scale)
        return figure

    def subdomains(self) -> Figure:
        """Each subdomain in a colour, with its number if there are few."""
        raster, numbers = self._raster, self._solution.cell_subdomains
        count, shown = len(self._solution.subdomains), numbers[raster.cells]
        palette = colormaps["Set3"](np.array([4, 5, 0, 2, 3, 6, 11, 7, 9, 10, 8]))[:, :3]
        figure, axes = self._paint(palette[shown % len(palette)], raster.borders(numbers), "Subdomains")
        left, right, bottom, top = raster.extent
        pixels = np.argwhere(raster.inside)[:, ::-1] / raster.inside.shape[::-1]
        for number in range(count if count <= 36 else 0):
            if len(own := pixels[shown == number]) > 400:
                across, up = own[np.argmin(((own - own.mean(axis=0)) ** 2).sum(axis=1))]
                x, y = left + across * (right - left), bottom + up * (top - bottom)
                axes.text(x, y, str(number), ha="center", va="center", color=INK)
        return figure

    def _paint(self, colours: np.ndarray, borders: np.ndarray, title: str) -> tuple[Figure, Axes]:
        raster = self._raster
        image = np.full((*raster.inside.shape, 4), 255, dtype=np.uint8)
        image[raster.inside, :3] = colours * (255 * raster.light[:, None]) if self._dimension == 3 else colours * 255
        # Hundreds of dark borders would hide the field.
        lines = borders | raster.edges
        image[lines, :3] = (
            image[lines, :3] * np.where(raster.edges[lines], 0.33, min(0.33 + 4 * lines.mean(), 0.8))[:, None]
        )
        figure, axes = self._frame(title)
        axes.imshow(image, origin="lower", extent=raster.extent, aspect=self._stretch)
        return figure, axes

    @property
    def _wide(self) -> bool:
        return self._shape < 0.6

    def _frame(self, title: str) -> tuple[Figure, Axes]:
        height = (WIDTH - 1.0) * self._shape if self._wide else min((WIDTH - 1.9) * self._shape, 3.4)
        width = height / self._shape
        left = 0.7 if self._wide else (WIDTH - 0.5 - width) / 2
        title = title if self._stretch == 1 else f"{title} (not to scale)"
        below = 1.0 if self._wide else 0.45
        figure, axes = new_figure(self._solution.run, title, height, left, WIDTH - left - width, below)
        axes.locator_params(axis="x", nbins=int(np.clip(1.3 * width, 1, 5)))
        axes.locator_params(axis="y", nbins=int(np.clip(2 * height, 1, 5)))
        axes.set_aspect(self._stretch)
        axes.spines[:].set_visible(False)
        if self._dimension == 3:
            axes.set_axis_off()
            self._add_triad(figure)
        return figure, axes

    def _add_triad(self, figure: Figure) -> None:
        triad = add_axes(figure, 0.0, 0.05, 0.75, 0.75)
        triad.set(xlim=(-1.5, 1.5), ylim=(-1.5, 1.5))
        triad.set_axis_off()
        for name, (x, y) in zip("xyz", self._directions[:2].T):
            triad.plot([0, x], [0, y], color=GREY, linewidth=1)
            triad.text(1.3 * x, 1.3 * y, name, ha="center", va="center", color=GREY, fontsize=8)

    def _add_scale(self, figure: Figure, axes: Axes, scale: ScalarMappable) -> None:
        assert isinstance(scale.norm, BoundaryNorm)
        levels = scale.norm.boundaries
        ticks = _ticks(levels)
        left, bottom, width, height = np.tile(figure.get_size_inches(), 2) * axes.get_position().bounds
        place = (1.2, 0.4, WIDTH - 2.0, 0.13) if self._wide else (left + width + 0.2, bottom, 0.13, height)
        orientation = "horizontal" if self._wide else "vertical"
        bar = figure.colorbar(scale, add_axes(figure, *place), ticks=ticks, orientation=orientation)
        # Enough digits to tell the levels apart, even where the field barely varies about a large value.
        digits = 3 + max(0, int(np.log10(np.abs(levels).max() / (levels[-1] - levels[0]))))
        bar.set_ticklabels([f"{tick:.{min(digits + 1, 12) if len(ticks) > 1 else 6}g}" for tick in ticks])
        bar.minorticks_off()
        bar.ax.spines[:].set_visible(False)
        bar.ax.tick_params(color=GREY, labelcolor=INK, labelsize=9)

    def _some_nodes(self) -> np.ndarray:
        return np.sort(np.random.default_rng(0).permutation(len(self._points))[:MOST_DOTS])

    def _along_nodes(self, values: np.ndarray, title: str) -> Figure:
        figure, axes = new_figure(self._solution.run, title, 2.6, left=0.85)
        nodes = np.union1d(self._some_nodes(), [values.argmin(), values.argmax()])
        abscissae = self._points[:, 0] if self._dimension else self._solution.node_ids
        axes.plot(abscissae[nodes], values[nodes], ".", markersize=5 if len(nodes) < 500 else 1.5)
        axes.locator_params(axis="x", nbins=6, integer=not self._dimension)
        axes.set_xlabel("x" if self._dimension else "node number")
        return figure


def _bands(values: np.ndarray, colours: str, logarithmic: bool = False) -> ScalarMappable:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    if high - low <= 1e-10 * abs(high):
        levels = high + np.array([-0.5, 0.5]) * (abs(high) or 1.0)
    elif logarithmic:
        decades = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        levels = np.outer(10**decades, [1, 2, 5] if len(decades) < 9 else [1]).ravel()
        levels = levels[max(np.searchsorted(levels, low, "right") - 1, 0) : np.searchsorted(levels, high) + 1]
    else:
        levels = np.asarray(MaxNLocator(BANDS, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    bands = len(levels) - 1
    palette = ListedColormap(colormaps[colours](np.linspace(0.14, 0.96, bands) if bands > 1 else [0.5]))
    return ScalarMappable(BoundaryNorm(levels, bands), palette)


def _ticks(levels: np.ndarray) -> np.ndarray:
    """A few of the levels: round ones where they are evenly spaced."""
    if len(levels) == 2:
        return levels.mean(keepdims=True)
    steps = np.diff(levels)
    if np.ptp(steps) < 1e-3 * steps[0]:
        round_ones = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(levels[0], levels[-1]))
        return round_ones[(round_ones > levels[0] - steps[0] / 9) & (round_ones < levels[-1] + steps[0] / 9)]
    return levels[:: -(-len(levels) // 7)]


def _quotient(values: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    return values / np.where(divisor > 0, divisor, np.inf)


def _colour(scale: ScalarMappable, values: np.ndarray) -> np.ndarray:
    """Red, green and blue (n, 3) of the bands that the values lie in."""
    assert isinstance(scale.norm, BoundaryNorm)
    levels = scale.norm.boundaries
    # The nudge keeps rounding from speckling a part that lies exactly on a level.
    inner = levels[1:-1] - 1e-6 * np.diff(levels)[:-1]
    return scale.cmap(np.arange(len(levels) - 1))[:, :3].take(np.searchsorted(inner, values), axis=0)
