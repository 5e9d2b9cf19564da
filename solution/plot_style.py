"""What all figures share. Nothing here touches pyplot or Matplotlib's global settings."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sepfeti.solution.records import RunRecord
from sepfeti.solution.report_verdict import verdict_of

INK, GREY, FAINT = "#1c2733", "#66727f", "#e4e8ec"
BLUE, PALE_BLUE, ORANGE, GREEN, RED = "#2166ac", "#a9cbe8", "#d9770f", "#1b7f5c", "#b3261e"
WIDTH = 5.8  # inches


class Plot(Figure):
    """A figure that a notebook shows even though pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(run: RunRecord, height: float = 3.4) -> tuple[Figure, Axes]:
    """A figure with one set of axes, stamped if the run missed its tolerance."""
    stamp = verdict_of(run).stamp
    figure = Plot(figsize=(WIDTH, height + 0.3 * bool(stamp)), layout="constrained")
    if stamp:
        figure.suptitle(stamp, color=RED, fontsize=10, fontweight="bold")
    axes = figure.add_subplot()
    style_axes(axes)
    return figure, axes


def style_axes(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=9)
    axes.set_axisbelow(True)


def set_title(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, color=INK)


def literal(text: str, longest: int = 32) -> str:
    """The user's text as Matplotlib must get it: on one line, short enough to fit, and never read as mathematics."""
    shown = "".join(character if character.isprintable() else " " for character in text)
    if len(shown) > longest:
        shown = f"{shown[: longest - 9]}…{shown[-8:]}"  # Names often differ only at their ends.
    return shown.replace("$", r"\$")
