"""The plots of a study."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import control as ct
import numpy as np

from .._plots.canvas import Canvas, label_axes
from .._plots.styles import model_styles
from .._text import as_text
from .._typing import Array
from ._runs import Run


def box(evaluations: Mapping[str, Array], title: str, ax: Any) -> ct.ControlPlot:
    """Draw one box of evaluation counts per algorithm."""
    canvas = Canvas(ax, (1, 1), 0)
    axes = canvas.axes.flat[0]
    samples = [values[np.isfinite(values)] for values in evaluations.values()]
    drawn = axes.boxplot(samples, patch_artist=True, medianprops={"color": "black"})
    for patch, style in zip(drawn["boxes"], model_styles(evaluations), strict=True):
        patch.set(facecolor=style["color"], alpha=0.6)
    tilt = {"rotation": 35, "ha": "right"} if len(samples) > 5 else {}
    axes.set_xticks(range(1, len(samples) + 1), map(as_text, evaluations), **tilt)
    axes.set_ylim(bottom=0)
    label_axes(axes, "", "Evaluations")
    return canvas.finish([drawn["medians"]], title, [])


def convergence(runs: Mapping[str, Sequence[Run]], title: str, ax: Any) -> ct.ControlPlot:
    """Draw the median error against the evaluations, within a band between the quartiles."""
    canvas = Canvas(ax, (1, 1), len(runs))
    axes, lines, labels = canvas.axes.flat[0], [], []
    for (name, attempts), style in zip(runs.items(), model_styles(runs), strict=True):
        finished = [run for run in attempts if np.isfinite(run.value)]
        if not finished:
            continue
        first = max(run.history[0, 0] for run in finished)
        counts = np.linspace(first, max(run.history[-1, 0] for run in finished), 300)
        errors = [
            run.history[np.searchsorted(run.history[:, 0], counts, side="right") - 1, 1]
            - run.value
            + run.error
            for run in finished
        ]
        low, middle, high = np.percentile(errors, [25, 50, 75], axis=0, method="nearest")
        axes.fill_between(counts, low, high, color=style["color"], alpha=0.15, linewidth=0)
        lines += axes.plot(counts, middle, label=as_text(name), **style)
        labels.append(name)
        if np.any(middle > 0):
            axes.set_yscale("log")
    axes.set_xlim(left=0)
    label_axes(axes, "Evaluations", "Error (median and quartiles)")
    return canvas.finish([lines], title, labels)


def performance_index(
    index: Callable[[Sequence[float]], dict[str, float]], ax: Any
) -> ct.ControlPlot:
    """Draw the index against the weight of each term, the other two sharing the rest equally."""
    names = list(index((1, 0, 0)))
    canvas, lines = Canvas(ax, (1, 3), len(names)), []
    terms = ("success rate", "evaluations", "mean error")
    for axes, term, alone in zip(canvas.axes.flat, terms, np.eye(3), strict=False):
        without, only = index(((1 - alone) / 2).tolist()), index(alone.tolist())
        lines.append(
            [
                axes.plot([0, 1], [without[name], only[name]], **style)[0]
                for name, style in zip(names, model_styles(names), strict=True)
            ]
        )
        axes.set(xlim=(0, 1), ylim=(-0.03, 1.03))
        label_axes(axes, f"Weight of the {term}", "Performance index")
    return canvas.finish(lines, "Performance index", names)
