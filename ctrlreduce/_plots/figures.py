"""The kinds of plot, each a few panels and a legend."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._errors import ReductionError, unknown_name
from .._sources.base import Plant, Source
from .._sources.intake import read_source, take_in
from .._sources.rational import RationalPlant
from .._sources.records.record import read_record
from .._sources.sparse.intake import is_sparse_plant
from .._sources.sparse.projection import Demand
from .._text import as_text
from .._typing import Array, is_integer
from ..metrics._functions import in_time_base_of
from . import loop_summary, loops, panels
from .canvas import Canvas, label_axes
from .ranges import Ranges
from .records import plot_record
from .responses import Responses
from .selection import Curve
from .styles import PLANT_STYLE, model_styles

Panel = Callable[[Axes, Any], list[Any]]

_KINDS: dict[str, list[list[Panel]]] = {
    "overview": [
        [panels.step, panels.magnitude, panels.phase],
        [panels.step_error, panels.frequency_error, panels.phase_error],
    ],
    "step": [[panels.step]],
    "impulse": [[panels.impulse]],
    "bode": [[panels.magnitude], [panels.phase]],
    "step-error": [[panels.step_error]],
    "frequency-error": [[panels.frequency_error]],
    "relative-error": [[panels.relative_error]],
    "poles": [[panels.poles]],
    "singular-values": [[panels.singular_values]],
}
_GRIDS: dict[str, Panel] = {"step-grid": panels.step, "magnitude-grid": panels.magnitude}
_LOOP_KINDS: dict[str, list[list[Panel]]] = {
    "overview": [
        [loops.step, panels.magnitude, panels.phase],
        [loops.sensitivity, loops.nyquist, loop_summary.error],
    ],
    "loop-step": [[loops.step]],
    "sensitivity": [[loops.sensitivity]],
    "nyquist": [[loops.nyquist]],
}
_MIMO_LOOP: list[list[Panel]] = [
    [loop_summary.steps, panels.singular_values, panels.error_norm],
    [loops.sensitivity, loops.nyquist, loop_summary.error],
]
_LOOP_MODULES = loops.__name__, loop_summary.__name__
_ERRORS = (
    *(panels.step_error, panels.frequency_error, panels.relative_error),
    *(panels.phase_error, panels.error_norm, loop_summary.error),
)
# The overview of a MIMO plant shows less of each channel the more there are, so that it stays
# legible: a row of panels, then magnitude and phase, then magnitude, then singular values.
_MOST_ROWS, _MOST_WITH_PHASE, _MOST_MAGNITUDES = 6, 16, 49
_OVERVIEW_WITHOUT_TIME: list[list[Panel]] = [
    [panels.magnitude],
    [panels.phase],
    [panels.frequency_error],
]


def plot_models(
    result: Any,
    curves: list[Curve],
    histories: Mapping[str, Array],
    kind: str,
    ax: Any,
    channel: tuple[int, int],
    ranges: Ranges,
) -> ct.ControlPlot:
    """Draw one kind of plot of the plant of a `Reduction` or a `Comparison`, and its models."""
    sys, partner, lft, objective = result.plant, result.loop, result.lft, result.objective
    kinds = _KINDS if partner is None else _KINDS | _LOOP_KINDS
    if lft is not None:
        kinds = kinds | {"performance": [[loops.performance]]}
    if kind in _LOOP_KINDS and kind not in kinds:
        raise ReductionError(f"The kind of plot {kind!r} needs a loop. Reduce with loop=.")
    if kind not in (*kinds, *_GRIDS, "convergence"):
        raise ReductionError(unknown_name("kind of plot", kind, [*kinds, *_GRIDS, "convergence"]))
    # A sparse plant is drawn from a projection, which has to be finer than the best model.
    orders = [take_in(curve.model).order for curve in curves if is_sparse_plant(sys)]
    plant = read_source(sys, Demand(int(max(orders, default=0))))
    name = plant.interface.name
    if kind == "convergence":
        return _plot_convergence(histories, name, objective, ax)
    title = name + _channel_text(plant, channel)
    if not isinstance(plant, Plant):
        return plot_record(read_record(sys), curves, kind, ax, channel, ranges)
    models, labels = [curve.model for curve in curves], [name, *(curve.label for curve in curves)]
    systems = [plant, *(take_in(model, like=plant) for model in models)]
    styles = [PLANT_STYLE, *model_styles(curve.method for curve in curves)]
    closed, loop_band = None, None
    if partner is not None:
        other = in_time_base_of(plant, take_in(partner), partner)
        last = len(plant.interface.inputs) - 1  # T is square
        closed = loops.Loops(
            systems, other, styles, (min(channel[0], last), channel[1]), ranges, lft
        )
        loop_band = closed.error.default_band() if closed.error.data_omega is None else None
    at = channel[0], channel[1]
    responses = Responses(systems, [sys, *models], styles, at, ranges, loop_band)
    ranges.times(2 * responses.half_step)  # these raise before a figure is opened
    _ = ranges.omega is None or responses.omega
    if kind in _GRIDS:
        return _plot_grid([_GRIDS[kind]], responses, labels, ax)
    title = name if kind in ("singular-values", "performance") else title
    layout, channels = kinds[kind], int(np.prod(plant.interface.shape))
    if kind == "overview" and ax is None and channels > 1 and getattr(channel, "is_default", False):
        if closed is None and channels <= _MOST_ROWS:
            return _plot_rows(responses, labels)
        if closed is None and channels <= _MOST_MAGNITUDES:
            stack = [panels.magnitude_and_error, *[panels.phase] * (channels <= _MOST_WITH_PHASE)]
            return _plot_grid(stack, responses, labels, ax)
        title = name
        layout = _MIMO_LOOP if closed else [[panels.singular_values], [panels.error_norm]]
    elif not isinstance(plant, RationalPlant) and not (closed and kind in _LOOP_KINDS):
        layout = _OVERVIEW_WITHOUT_TIME if kind == "overview" else layout
        if kind not in ("overview", "bode", "frequency-error", "relative-error", "singular-values"):
            _ = responses.rational  # raises before a figure is opened
    if kind == "overview" and lft is not None:  # the norm's own picture leads
        (steps, *upper), (*lower, _) = layout
        layout = [[loops.performance, *upper], [*lower, steps]]
    if ax is not None and np.size(ax) <= 4:  # too few for the last column of an overview
        layout = [row[:2] for row in layout]
    canvas = Canvas(ax, (len(layout), len(layout[0])), len(labels), is_full=kind == "poles")
    chosen = [panel for row in layout for panel in row]
    if kind == "overview" and ranges.is_relative:
        chosen = [panels.relative_error if p is panels.frequency_error else p for p in chosen]
    lines = []
    for axes, panel in zip(canvas.axes.flat, chosen, strict=False):
        lines.append(panel(axes, closed if panel.__module__ in _LOOP_MODULES else responses))
        for line, label in zip(lines[-1], _labels(panel, labels), strict=False):
            line.set_label(as_text(label))
    return canvas.finish(lines, title, _labels(chosen[0], labels))


def _plot_rows(responses: Responses, labels: list[str]) -> ct.ControlPlot:
    """Draw the overview of a MIMO plant, with a row for each channel."""
    plant = responses.systems[0]
    error = panels.relative_error if responses.ranges.is_relative else panels.frequency_error
    in_time = [panels.step] if plant.realized() else []
    row: list[Panel] = [*in_time, panels.magnitude, panels.phase, error]
    places, lines = list(np.ndindex(plant.interface.shape)), []
    canvas = Canvas(None, (len(places), len(row)), len(labels))
    for index, (output, input_) in enumerate(places):
        own = responses.of_channel((output, input_))
        for axes, panel in zip(canvas.axes[index], row, strict=True):
            lines.append(panel(axes, own))
            axes.set_title("" if index else axes.get_ylabel(), size="medium")
            axes.set(ylabel="", xlabel=axes.get_xlabel() if index == len(places) - 1 else "")
        between = f"From {plant.interface.inputs[input_]}\nto {plant.interface.outputs[output]}"
        canvas.axes[index, 0].set_ylabel(as_text(between))
    return canvas.finish(lines, labels[0], labels)


def _plot_grid(
    stack: Sequence[Panel], responses: Responses, labels: list[str], ax: Any
) -> ct.ControlPlot:
    """Draw a stack of panels for each channel, with a column for each input."""
    interface = responses.systems[0].interface
    if panels.step in stack and responses.ranges.timepts is None:  # one axis for all channels
        ends = [responses.of_channel(at).time_axis for at in np.ndindex(interface.shape)]
        if not all(is_stiff for _, is_stiff in ends):
            longest = np.array([max(times[-1] for times, _ in ends)])
            responses = replace(responses, ranges=replace(responses.ranges, timepts=longest))
    rows, columns = len(stack) * len(interface.outputs), len(interface.inputs)
    canvas, lines = Canvas(ax, (rows, columns), len(labels)), []
    for axes, (row, input_) in zip(canvas.axes.flat, np.ndindex(rows, columns), strict=False):
        output, level = divmod(row, len(stack))
        lines.append(stack[level](axes, responses.of_channel((output, input_))))
        quantity = axes.get_ylabel()
        name = as_text(f"To {interface.outputs[output]}") + f"\n{quantity}" * (len(stack) > 1)
        axes.set_title("" if row else as_text(f"From {interface.inputs[input_]}"), size="medium")
        axes.set(ylabel="" if input_ else name, xlabel=axes.get_xlabel() * (row == rows - 1))
    shown = quantity.lower() if len(stack) == 1 else "frequency response"
    dotted = ", with the error dotted" * (panels.magnitude_and_error in stack)
    return canvas.finish(lines, f"{labels[0]}: {shown}{dotted}", labels)


def _labels(panel: Panel, labels: list[str]) -> list[str]:
    return labels[1:] if panel in _ERRORS else labels


def _channel_text(plant: Source, channel: Any) -> str:
    outputs, inputs = plant.interface.outputs, plant.interface.inputs
    is_pair = isinstance(channel, tuple | list) and len(channel) == 2
    if not is_pair or not all(
        is_integer(index) and 0 <= index < len(names)
        for index, names in zip(channel, (outputs, inputs), strict=True)
    ):
        raise ReductionError(
            f"channel must be (output, input), from (0, 0) to ({len(outputs) - 1}, "
            f"{len(inputs) - 1}), not {channel!r}."
        )
    return (
        "" if plant.interface.is_siso else f", from {inputs[channel[1]]} to {outputs[channel[0]]}"
    )


def _plot_convergence(
    histories: Mapping[str, Array], title: str, objective: str, ax: Any
) -> ct.ControlPlot:
    searches = {name: history for name, history in histories.items() if history[-1, 0] > 0}
    if not searches:
        raise ReductionError(
            "Only a search, such as 'mbde', has a convergence to plot. Include one."
        )
    canvas = Canvas(ax, (1, 1), len(searches))
    axes, lines = canvas.axes.flat[0], []
    for (name, history), style in zip(searches.items(), model_styles(searches), strict=True):
        lines += axes.step(*history.T, where="post", label=as_text(name), **style)
    is_positive = all(history[:, 1].min() > 0 for history in searches.values())
    axes.set(xlim=(0, None), yscale="log" if is_positive else "linear")
    label_axes(axes, "Evaluations", f"Best {objective} so far")
    return canvas.finish([lines], title, list(searches))


def plot_orders(
    records: list[dict[str, Any]],
    title: str,
    method: str,
    objective: str,
    sensitivity: float | None,
    ax: Any,
    norm: float | None = None,
) -> ct.ControlPlot:
    """Draw the errors of a sweep against the order; `sensitivity` is the original loop's peak."""
    columns = {key: np.array([record[key] for record in records]) for key in records[0]}
    canvas = Canvas(ax, (1, 2), 2)
    model = model_styles([method])[0] | {"marker": "o"}
    bound = PLANT_STYLE | {"color": "black", "linewidth": 1.2, "linestyle": "--", "marker": "."}
    contents = [
        ("H∞ error", [("hinf_error", model), ("hankel_bound", bound)]),
        (f"Relative error ({objective})", [("relative_error", model), ("relative_bound", bound)]),
    ]
    labels = ["model", "lower bound"] if np.any(columns["hankel_bound"] > 0) else []
    if objective == "rms":
        contents[0] = "RMS error", [("value", model)]
    if sensitivity is not None:
        columns["original"], labels = np.full(len(records), sensitivity), ["model", "original"]
        contents[0] = "Peak sensitivity", [("peak_sensitivity", model), ("original", bound)]
    if norm is not None:  # that of the original's closed loop
        columns["norm"] = np.full(len(records), norm)
        contents[1] = f"Closed-loop norm ({objective})", [("value", model), ("norm", bound)]
    lines = []
    for axes, (label, curves) in zip(canvas.axes.flat, contents, strict=False):
        drawn = []
        for key, style in curves:
            shown = (columns[key] > 0) & (columns[key] < np.inf)
            drawn += axes.plot(columns["order"][shown], columns[key][shown], **style)
        values = np.concatenate([line.get_ydata() for line in drawn])
        if len(values) and values.max() > 10 * values.min():
            axes.set_yscale("log")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        label_axes(axes, "Order", label)
        lines.append(drawn)
    return canvas.finish(lines, title, labels)
