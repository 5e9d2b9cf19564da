"""Pieces of HTML. A plain string is always escaped; only `Markup` passes as it is."""

import base64
import io
import math
import warnings
from collections.abc import Iterable, Sequence
from html import escape

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from PIL import Image

DOTS_PER_INCH = 180


class Markup(str):
    """Text that is HTML already."""


def join(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(part) for part in parts))


def tag(name: str, *content: str, **attributes: str) -> Markup:
    """An element. A trailing underscore is dropped from an attribute's name, as in `class_`."""
    written = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Markup(f"<{name}{written}>" + ("" if name == "img" else f"{join(content)}</{name}>"))


def table(head: Sequence[str], rows: Iterable[Sequence[str]], style: str = "numbers") -> Markup:
    """A table that scrolls if it is long or wide."""
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    top = tag("thead", tag("tr", *(tag("th", cell) for cell in head))) if head else ""
    return tag("div", tag("table", top, body, class_=style), class_="scroll")


def grid(*figures: str) -> Markup:
    return tag("div", *figures, class_="grid")


def folded(summary: str, *content: str) -> Markup:
    return tag("details", tag("summary", summary), *content)


def remark(*content: str) -> Markup:
    return tag("p", *content, class_="remark")


def number(value: float, digits: int = 4) -> str:
    return f"{value + 0.0:.{digits}g}" if math.isfinite(value) else "none"


def picture(figure: Figure, description: str, caption: str = "") -> Markup:
    """A field as a PNG. The user's names, which may need other fonts, belong in the `caption`."""
    figure.set_dpi(DOTS_PER_INCH)
    canvas, buffer = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # An alpha channel would only add size.
    image.save(buffer, "png", compress_level=4)
    return _embedded("image/png", buffer.getvalue(), description, caption)


def drawing(figure: Figure, description: str) -> Markup:
    """A chart as SVG. Its text is left to the browser, which has fonts for more scripts than Matplotlib."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sepfeti"}):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        FigureCanvasSVG(figure).print_svg(buffer, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return _embedded("image/svg+xml", buffer.getvalue(), description, "")


def _embedded(kind: str, data: bytes, description: str, caption: str) -> Markup:
    image = tag("img", src=f"data:{kind};base64,{base64.b64encode(data).decode()}", alt=description)
    return tag("figure", image, tag("figcaption", caption) if caption else "")
