"""From the user's times and inputs to python-control's data objects, for delayed channels."""

import warnings
from typing import Any

import control as ct
import numpy as np

from .._errors import ReductionError, ReductionWarning
from .._text import as_text
from .._typing import Array, is_integer, real_array
from .channel_responses import (
    impulse_at,
    realize_channel,
    respond_to_line_segments,
    respond_to_samples,
)
from .channels import Channel, Channels, TimeBase
from .horizon import default_times

# Times may stray from an even grid by this share of a step, as those read from a file do.
SPACING_TOLERANCE = 1e-4
# More points than this are a slip in the unit of time, and would fill the memory.
MAX_TIME_POINTS = 20_000_000


def standard_response(
    kind: str, sys: Any, channels: Channels, arguments: dict[str, Any]
) -> ct.TimeResponseData:
    """Return the response to a "step" or an "impulse" at the first time, a trace for each input."""
    rows = _selection(arguments["output_indices"], sys.output_labels, "output")
    columns = _selection(arguments["input_indices"], sys.input_labels, "input")
    channels = [[channels[row][column] for column in columns] for row in rows]
    times = _standard_times(channels, sys.dt, arguments["timepts"], arguments["timepts_num"])
    elapsed = _sample_numbers(times, sys.dt) if sys.dt else times - times[0]
    outputs = np.array([[_standard(kind, c, elapsed, sys.dt) for c in row] for row in channels])
    signal = np.full(len(times), float(kind == "step"))
    if kind == "impulse" and sys.dt:
        signal[0] = 1 / sys.dt
    elif kind == "impulse" and any(_has_feedthrough(c) for row in channels for c in row):
        warnings.warn(
            "The system has a feedthrough; the impulse that it passes on is not in the output.",
            ReductionWarning,
            stacklevel=3,
        )
    input_labels = [sys.input_labels[column] for column in columns]
    return ct.TimeResponseData(
        times,
        outputs,
        np.zeros((0, len(columns), len(times))),
        np.eye(len(columns))[..., None] * signal,
        issiso=len(rows) == len(columns) == 1,
        output_labels=[sys.output_labels[row] for row in rows],
        input_labels=input_labels,
        title=f"{kind.capitalize()} response for {as_text(sys.name)}",
        sysname=sys.name,
        trace_labels=[f"From {as_text(label)}" for label in input_labels],
        trace_types=[kind] * len(columns),
        plot_inputs=False,
        transpose=arguments["transpose"],
        squeeze=arguments["squeeze"],
    )


def forced_response(sys: Any, channels: Channels, arguments: dict[str, Any]) -> ct.TimeResponseData:
    """Return the response from rest to inputs that are joined by straight lines."""
    inputs = real_array(arguments["inputs"], "The inputs")
    inputs = inputs.T if arguments["transpose"] else inputs
    timepts = arguments["timepts"]
    if timepts is None:
        if not sys.dt or not inputs.ndim:
            raise ReductionError("The times are missing. Call forced_response(times, inputs).")
        timepts = sys.dt * np.arange(inputs.shape[-1])
    times, shape = _check_times(timepts), (sys.ninputs, np.size(timepts))
    if inputs.ndim and np.atleast_2d(inputs).shape != shape:
        raise ReductionError(
            f"The inputs have the shape {inputs.shape}, but there are {shape[0]} input(s) and "
            f"{shape[1]} times. Give a row for each input, with a value for each time."
        )
    inputs = np.broadcast_to(inputs, shape)
    if sys.dt:
        numbers = _sample_numbers(times, sys.dt)
        every = np.arange(numbers[-1] + 1)
        filled = np.array([np.interp(every, numbers, signal) for signal in inputs])
        outputs = _superpose(respond_to_samples, channels, filled, sys.dt)
        if arguments["interpolate"]:
            times, inputs = np.interp(every, numbers, times), filled
        else:
            outputs = outputs[:, numbers]
    else:
        outputs = _superpose(respond_to_line_segments, channels, inputs, _even_step(times))
    return ct.TimeResponseData(
        times,
        outputs,
        np.zeros((0, len(times))),
        inputs,
        issiso=sys.issiso(),
        output_labels=sys.output_labels,
        input_labels=sys.input_labels,
        title=f"Forced response for {as_text(sys.name)}",
        sysname=sys.name,
        trace_types=["forced"],
        transpose=arguments["transpose"],
        squeeze=arguments["squeeze"],
    )


def _standard(kind: str, channel: Channel, elapsed: Array, dt: TimeBase) -> Array:
    if dt:
        every = np.arange(elapsed[-1] + 1)
        signal = np.ones(len(every)) if kind == "step" else (every == 0) / dt
        return respond_to_samples(channel, signal, dt)[elapsed]
    model = realize_channel(channel)
    return impulse_at(model.integrated if kind == "step" else model, elapsed, channel.delay)


def _superpose(respond: Any, channels: Channels, inputs: Array, step: float) -> Array:
    parts = [[respond(*pair, step) for pair in zip(row, inputs, strict=True)] for row in channels]
    return np.sum(parts, axis=1)


def _has_feedthrough(channel: Channel) -> bool:
    return len(channel.numerator) == len(channel.denominator) and bool(channel.numerator[0])


def _selection(chosen: Any, labels: list[str], kind: str) -> list[int]:
    if chosen is None:
        return list(range(len(labels)))
    entries = list(chosen) if isinstance(chosen, list | tuple) else [chosen]
    indices = [labels.index(e) if isinstance(e, str) and e in labels else e for e in entries]
    valid = {index for index in indices if is_integer(index) and 0 <= index < len(labels)}
    if not valid or len(valid) < len(indices):
        raise ReductionError(
            f"There is no {kind} {chosen!r}. Choose from {labels}, or from 0 to {len(labels) - 1}."
        )
    return indices


def _standard_times(channels: Channels, dt: TimeBase, timepts: Any, count: Any) -> Array:
    if timepts is not None and (given := real_array(timepts, "The times")).size != 1:
        return _check_times(given)
    end = None if timepts is None else given.item()
    if end is not None and end <= 0:
        raise ReductionError(f"The final time must be positive, not {end}.")
    if count is not None and not (is_integer(count) and 2 <= count <= MAX_TIME_POINTS):
        raise ReductionError(
            f"timepts_num must be an integer from 2 to {MAX_TIME_POINTS:,}, not {count!r}."
        )
    if dt and end:
        _check_length(end / dt)
    return default_times(channels, dt, end, count)


def _check_times(timepts: Any) -> Array:
    times = real_array(timepts, "The times").squeeze()
    if times.ndim != 1 or len(times) < 2 or np.diff(times).min() <= 0:
        raise ReductionError("The times must be two or more, and rise, as np.linspace(0, 10) does.")
    return times


def _even_step(times: Array) -> float:
    step = (times[-1] - times[0]) / (len(times) - 1)
    if abs(np.diff(times) - step).max() > SPACING_TOLERANCE * step:
        raise ReductionError(
            "The times must be equally spaced. Resample the inputs with np.linspace and np.interp."
        )
    return float(step)


def _sample_numbers(times: Array, dt: float | bool) -> Array:
    """Count samples from the first time; with dt=True each time is one, as in python-control."""
    steps = (times - times[0]) / (_even_step(times) if dt is True else dt)
    _check_length(steps[-1])
    if abs(steps - steps.round()).max() > SPACING_TOLERANCE or np.diff(steps).min() < 0.5:
        raise ReductionError(
            f"The times must be whole samples of dt={dt} apart. Use {dt} * np.arange(count)."
        )
    return steps.round().astype(int)


def _check_length(samples: float) -> None:
    if samples > MAX_TIME_POINTS:
        raise ReductionError(
            f"The response would take {samples:.3g} samples; the limit is {MAX_TIME_POINTS:,}. "
            "End it sooner."
        )
