"""Axes, line styles and legends that all plots share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import ReductionError
from .._text import as_text

_IS_OFFSCREEN = ContextVar("is_offscreen", default=False)


@contextmanager
def offscreen() -> Iterator[None]:
    """Keep new figures from pyplot, so that no window opens and no notebook shows them."""
    token = _IS_OFFSCREEN.set(True)
    try:
        yield
    finally:
        _IS_OFFSCREEN.reset(token)


class Canvas:
    """The axes of one plot: the user's, or those of a new figure."""

    def __init__(
        self, ax: Any, shape: tuple[int, int], entries: int, is_full: bool = False
    ) -> None:
        """A panel that `is_full` has no corner to spare for the legend."""
        self._owns_figure, self._is_crowded = ax is None, entries > 6
        self._legend_outside = ax is None and (is_full or self._is_crowded or min(shape) > 1)
        if ax is None:
            rows, columns = shape
            width, height = (4.0, 2.5) if columns < 3 else (3.1, 2.1) if rows < 3 else (2.6, 1.8)
            size = (2.2 + width * columns + 1.8 * self._legend_outside, 1.6 + height * rows)
            new_figure = Figure if _IS_OFFSCREEN.get() else plt.figure
            ax = new_figure(figsize=size, layout="constrained").subplots(*shape, squeeze=False)
        self.axes = np.atleast_2d(np.asarray(ax, dtype=object))
        panels = shape[0] * shape[1]
        if not 1 <= self.axes.size <= panels or not all(
            isinstance(a, Axes) for a in self.axes.flat
        ):
            raise ReductionError(f"ax must be one matplotlib Axes, or an array of up to {panels}.")

    def finish(
        self, lines: Sequence[Sequence[Any]], title: str, labels: Sequence[str]
    ) -> ct.ControlPlot:
        """Add the title and the legend, whose labels belong to the first panel's lines."""
        first = self.axes.flat[0]
        figure, legend = first.figure, None
        if self._owns_figure:
            figure.suptitle(as_text(title))
        if labels:
            handles, blanks = list(lines[0][: len(labels)]), ["-"] * len(labels)
            if self._legend_outside:
                columns = 1 + len(labels) // 24
                legend = figure.legend(
                    handles,
                    blanks,
                    loc="outside right center",
                    frameon=False,
                    handlelength=3,
                    ncols=columns,
                )
            else:
                size = "x-small" if self._is_crowded else "small"
                legend = first.legend(handles, blanks, fontsize=size, ncols=1 + len(labels) // 9)
            # Set afterwards, since matplotlib hides labels that start with an underscore.
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set_text(as_text(label))
        grid = np.empty(self.axes.size, dtype=object)
        for index, panel in enumerate(lines):
            grid[index] = list(panel)
        return ct.ControlPlot(grid.reshape(self.axes.shape), self.axes, figure, legend=legend)


def label_axes(ax: Axes, x: str, y: str) -> None:
    """Give a panel the labels and the light grid that all panels have."""
    ax.set_xlabel(as_text(x), fontsize="medium")
    ax.set_ylabel(as_text(y), fontsize="medium")
    ax.tick_params(labelbottom=True, labelleft=True, labelsize="small")
    ax.tick_params(which="minor", labelsize="small")
    ax.grid(False, which="minor")
    ax.grid(True, which="major", color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
