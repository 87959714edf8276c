"""The plot of a record: the data with the models, their residuals, and the input."""

from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._errors import ReductionError
from .._linear.held import Impulse
from .._sources.base import rational
from .._sources.intake import take_in
from .._sources.records.record import Record
from .._sources.records.trace import Trace
from .._text import as_text
from .._typing import Array
from ..metrics._initial_state import Remainder
from ..metrics._rms import remainders
from .canvas import Canvas, label_axes
from .ranges import Ranges
from .selection import Curve
from .styles import Style, model_styles

_MOST_COLUMNS = 4  # more traces side by side would each be too narrow to read
_MOST_RECORDINGS = 6  # of a list, even for one channel
_DENSE = 5000  # beyond this many samples, dots are slow to draw and merge into a line anyway
_GAP = 10  # a step this many times its neighbours is left undrawn
_INPUT_DASHES = ("-", "--", ":", "-.")

Errors = list[tuple[Remainder, Style]]  # of each model


def plot_record(
    plant: Record,
    curves: list[Curve],
    kind: str,
    ax: Any,
    channel: tuple[int, int],
    ranges: Ranges,
) -> ct.ControlPlot:
    """Draw a column of panels for each trace, or for those of a `channel` that was chosen."""
    if kind != "overview":
        raise ReductionError(
            f"A record has the plots 'overview' and 'convergence', not {kind!r}. For the model by "
            "itself, use ct.bode_plot(model) or model.step_response().plot()."
        )
    if ranges.omega is not None:
        raise ReductionError("A record's plot has no frequency axis. Leave omega out.")
    traces, shown = plant.traces, list(range(len(plant.traces)))
    if tuple(channel) != (0, 0) or len(shown) > _MOST_COLUMNS or np.ndim(ax) < 2 * (ax is not None):
        shown = [
            k for k in shown if traces[k].output == channel[0] and channel[1] in traces[k].inputs
        ]
    if ax is not None:  # the user's axes have room for so many recordings
        shown = shown[: np.shape(ax)[1] if np.ndim(ax) == 2 else 1]
    rests = [remainders(plant, rational(take_in(curve.model))) for curve in curves]
    styles = model_styles(curve.method for curve in curves)
    shown = shown[:_MOST_RECORDINGS]
    canvas = Canvas(ax, (3, len(shown)), 1 + len(curves))
    panels = [(panel, k) for panel in (_output, _residual, _inputs) for k in shown]
    lines = []
    for axes, (panel, k) in zip(canvas.axes.flat, panels, strict=False):
        errors = [
            (rest[k], style | {"label": as_text(curve.label)})
            for rest, style, curve in zip(rests, styles, curves, strict=True)
        ]
        drawn, label = panel(axes, plant, traces[k], errors)
        axes.set_xlim(-0.02 * traces[k].times[-1], 1.02 * traces[k].times[-1])
        if (times := ranges.times(0.0)) is not None:
            axes.set_xlim(times[0], times[-1])
        label_axes(axes, "Time since the first sample", label)
        if plant.is_list and panel is _output:
            axes.set_title(f"Recording {traces[k].recording}", fontsize="medium")
        lines.append(drawn)
    return canvas.finish(lines, plant.interface.name, ["data", *(curve.label for curve in curves)])


def _broken(trace: Trace, values: Array) -> tuple[Array, Array]:
    """Return a line's points, with a break where samples are missing."""
    steps = np.pad(np.diff(trace.times), 1, mode="edge")
    gaps = 1 + np.flatnonzero(
        steps[1:-1] > _GAP * np.maximum(np.maximum(steps[:-2], steps[2:]), trace.step)
    )
    return np.insert(trace.times, gaps, np.nan), np.insert(values, gaps, np.nan)


def _output(ax: Axes, plant: Record, trace: Trace, errors: Errors) -> tuple[list[Any], str]:
    marks = "." if len(trace.times) <= _DENSE else "-"
    lines = ax.plot(trace.times, trace.values, marks, color="0.6", markersize=4, label="data")
    for left, style in errors:
        lines += ax.plot(*_broken(left.trace, left.trace.values - left.errors), **style)
    return lines, plant.interface.outputs[trace.output]


def _residual(ax: Axes, plant: Record, trace: Trace, errors: Errors) -> tuple[list[Any], str]:
    lines = []
    for left, style in errors:
        lines += ax.plot(*_broken(left.trace, left.errors), **style)
        lines[-1].set_linewidth(0.8)
    ax.axhline(0, color="black", linewidth=0.6)
    return lines, "Residual (data − model)"


def _inputs(ax: Axes, plant: Record, trace: Trace, errors: Errors) -> tuple[list[Any], str]:
    names, lines, end = [plant.interface.inputs[j] for j in trace.inputs], [], trace.times[-1]
    for place, (index, held) in enumerate(trace.inputs.items()):
        # The lead-in shows a step that came just before the first row.
        times = np.concatenate([[-0.02 * end], held.times, [held.times.max(initial=end)]])
        levels = trace.before[index] + np.append(0.0, held.levels)
        if isinstance(held, Impulse):  # a spike as high as its area
            times, levels = np.insert(times, 1, held.times), np.append(levels, levels[0])
        style: dict[str, Any] = {
            "color": "black",
            "linestyle": _INPUT_DASHES[place % len(_INPUT_DASHES)],
        }
        lines += ax.step(times, np.append(levels, levels[-1]), where="post", linewidth=1.2, **style)
    if len(names) == 1:
        return lines, names[0]
    legend = ax.legend(lines, ["-"] * len(names), fontsize="small")
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(as_text(name))
    return lines, "Inputs"
