"""Figures as inline SVG, in which a page shows the parts of one order at a time.

The models of all orders are drawn into one figure by the usual plots, so that the axes stay put
while the order changes. Whatever belongs to one order is a group with a ``data-order`` attribute.
"""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import control as ct
import matplotlib as mpl
from matplotlib.figure import Figure

from .._text import as_text
from .canvas import offscreen
from .styles import Frame

_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",  # names stay text, in the browser's fonts
    "svg.hashsalt": "ctrlreduce",  # the same sweep gives the same page
    "svg.image_inline": True,
    "text.usetex": False,
    "path.simplify_threshold": 0.3,  # of a point, which keeps a long record's page small
}
_WIDTH = 11.5  # inches, about that of the page
_MOST_DOTS = 500  # each is an element of the page, so more become one embedded picture
_NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])


def frame(order: int) -> Frame:
    """Return the name under which a model is drawn as that of an order."""
    return Frame(f"order-{order}")


def models_as_svg(plot: Callable[[], ct.ControlPlot], name: str) -> str:
    """Return a plot of models that are named by `frame`. The page has the legend and the name."""

    def draw() -> Figure:
        drawn = plot()
        if drawn.legend is not None:
            drawn.legend.remove()
        if drawn.figure.get_suptitle() == as_text(name):
            drawn.figure.suptitle("").set_in_layout(False)
        rows, columns = drawn.axes.shape
        drawn.figure.set_size_inches(max(_WIDTH, 2.2 * columns), 1 + 1.9 * rows)
        for axes in drawn.figure.axes:
            for line in axes.lines:
                is_dots = line.get_marker() != "None" and not line.get_gid()
                line.set_rasterized(is_dots and len(line.get_xdata()) > _MOST_DOTS)
        return drawn.figure

    return _as_svg(draw)


def orders_as_svg(plot: Callable[..., ct.ControlPlot], orders: Sequence[int]) -> str:
    """Return a plot against the order, with a band over each order."""

    def draw() -> Figure:
        figure = Figure(figsize=(7.5, 2.3), layout="constrained")
        plot(ax=figure.subplots(1, 2))
        for axes in figure.axes:
            for order in orders:
                axes.axvspan(order - 0.5, order + 0.5, color="#0077BB", lw=0, gid=frame(order))
            axes.set_xlim(orders[0] - 0.5, orders[-1] + 0.5)
        return figure

    return _as_svg(draw)


def _as_svg(draw: Callable[[], Figure]) -> str:
    buffer = io.StringIO()
    with offscreen(), mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the browser has more fonts
        draw().savefig(buffer, format="svg", dpi=150, metadata=_NO_METADATA)
    svg = buffer.getvalue()
    svg = re.sub(r'<g id="order-(\d+)"', r'<g data-order="\1"', svg[svg.index("<svg") :])
    # HTML needs no namespaces, and two decimals of a point are finer than any screen.
    svg = re.sub(r"<svg[^>]*>", lambda tag: re.sub(r' xmlns\S*="[^"]*"', "", tag[0]), svg, count=1)
    return re.sub(r'<path d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), svg)
