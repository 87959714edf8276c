"""The plot of a record: the data with the models, their residuals, and the input."""

from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._errors import ReductionError
from .._plants.intake import take_in
from .._plants.records import RecordPlant, Trace
from .._typing import Array
from ..metrics._rms import remainders
from .canvas import Canvas, as_text, label_axes, model_style

_MOST_COLUMNS = 4  # more traces side by side would each be too narrow to read
_DENSE = 5000  # beyond this many samples, dots are slow to draw and merge into a line anyway
_GAP = 10  # a step this many times its neighbours is left undrawn
_INPUT_DASHES = ("-", "--", ":", "-.")


def plot_record(
    plant: RecordPlant, models: Mapping[str, Any], kind: str, ax: Any, channel: tuple[int, int]
) -> ct.ControlPlot:
    """Draw a column of panels for each output, or for the output of a `channel` that was chosen."""
    if kind != "overview":
        raise ReductionError(
            f"A record has the plots 'overview' and 'convergence', not {kind!r}. For the model by "
            "itself, use ct.bode_plot(model) or model.step_response().plot()."
        )
    traces, shown = plant.traces, list(range(len(plant.traces)))
    if tuple(channel) != (0, 0) or len(shown) > _MOST_COLUMNS or np.ndim(ax) < 2 * (ax is not None):
        shown = [
            k for k in shown if traces[k].output == channel[0] and channel[1] in traces[k].inputs
        ]
    rests = {name: remainders(plant, take_in(model)) for name, model in models.items()}
    canvas = Canvas(ax, (3, len(shown)), 1 + len(models))
    panels = [(panel, k) for panel in (_output, _residual, _inputs) for k in shown]
    lines = []
    for axes, (panel, k) in zip(canvas.axes.flat, panels, strict=False):
        errors = {name: rest[k] - rest[k].mean() for name, rest in rests.items()}
        drawn, label = panel(axes, plant, traces[k], errors)
        axes.set_xlim(-0.02 * traces[k].times[-1], 1.02 * traces[k].times[-1])
        label_axes(axes, "Time since the first sample", label)
        lines.append(drawn)
    return canvas.finish(lines, plant.interface.name, ["data", *models])


def _broken(trace: Trace, values: Array) -> tuple[Array, Array]:
    """Return a line's points, with a break where samples are missing."""
    steps = np.pad(np.diff(trace.times), 1, mode="edge")
    gaps = 1 + np.flatnonzero(
        steps[1:-1] > _GAP * np.maximum(np.maximum(steps[:-2], steps[2:]), trace.step)
    )
    return np.insert(trace.times, gaps, np.nan), np.insert(values, gaps, np.nan)


def _output(
    ax: Axes, plant: RecordPlant, trace: Trace, errors: Mapping[str, Array]
) -> tuple[list[Any], str]:
    style = "." if len(trace.times) <= _DENSE else "-"
    lines = ax.plot(trace.times, trace.values, style, color="0.6", markersize=4, label="data")
    for index, (name, error) in enumerate(errors.items()):
        lines += ax.plot(
            *_broken(trace, trace.values - error), label=as_text(name), **model_style(index)
        )
    return lines, plant.interface.outputs[trace.output]


def _residual(
    ax: Axes, plant: RecordPlant, trace: Trace, errors: Mapping[str, Array]
) -> tuple[list[Any], str]:
    lines = []
    for index, (name, error) in enumerate(errors.items()):
        style: dict[str, Any] = model_style(index) | {"linewidth": 0.8}
        lines += ax.plot(*_broken(trace, error), label=as_text(name), **style)
    ax.axhline(0, color="black", linewidth=0.6)
    return lines, "Residual (data − model)"


def _inputs(
    ax: Axes, plant: RecordPlant, trace: Trace, errors: Mapping[str, Array]
) -> tuple[list[Any], str]:
    names, lines, end = [plant.interface.inputs[j] for j in trace.inputs], [], trace.times[-1]
    for place, (index, held) in enumerate(trace.inputs.items()):
        # The lead-in shows a step that came just before the first row.
        times = np.concatenate([[-0.02 * end], held.times, [held.times.max(initial=end)]])
        levels = trace.before[index] + np.append(0.0, held.levels)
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
