"""The public record in time, and the checks that need no model."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import ReductionError, ReductionWarning
from ..._typing import Array
from .columns import read_labels, read_levels, read_signals, read_times

_HIDDEN_STEP = 0.2  # warns when this share of an input's movement lies in one gap
_FEWEST_SAMPLES = 3  # a resting level, a gain and a time constant


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Recording:
    """Inputs and outputs over time; `recording` returns one.

    Attributes
    ----------
    t : ndarray of shape (samples,)
        The times since the first row.
    y : ndarray of shape (outputs, samples)
        NaN where a sample is missing.
    u : ndarray of shape (inputs, samples)
        Zero for an impulse, which is in no sample.
    u0 : ndarray of shape (inputs,)
    at_rest : bool or None
        None leaves it to the data.
    name : str
    input_labels, output_labels : tuple of str
    """

    t: Array
    y: Array
    u: Array
    u0: Array
    name: str
    input_labels: tuple[str, ...]
    output_labels: tuple[str, ...]
    at_rest: bool | None = None
    _is_impulse: bool = False

    def __repr__(self) -> str:
        return (
            f"<Recording {self.name}: {list(self.input_labels)} -> {list(self.output_labels)}, "
            f"{len(self.t)} samples over {self.t[-1]:.6g}>"
        )


Recording.__module__ = "ctrlreduce"


def recording(
    t: Any, y: Any, u: Any, *, u0: Any = None, at_rest: bool | None = None, name: str | None = None
) -> Recording:
    """Return a record in time, such as a step test, which `reduce` takes in place of a plant.

    The output's resting level is fitted, and so is the initial state unless the process was at
    rest. `reduce` also takes a list of recordings of one process.

    Parameters
    ----------
    t : array_like
        Times as numbers, datetimes or timedeltas; the last two give a model in seconds. They may
        start anywhere, be uneven, and repeat. The limit is 5,000,000 samples.
    y : array_like
        The output, or one column or row for each output. NaN marks a missing sample.
    u : array_like, float or "impulse"
        The input, or one column or row for each. It is held until the next sample, also across a
        missing one. One number is a step to that level at the first time, and "impulse" a unit
        impulse there.
    u0 : float or array_like, optional
        The input before the record. Default: ``u[0]``, or 0 if `u` is one number.
    at_rest : bool, optional
        Whether the process had settled under `u0` before the first row. By default the data
        decides, and `Reduction.at_rest` says how.
    name : str, optional
        The record's name in tables and plots. The signals take the names of pandas columns.

    Returns
    -------
    Recording
        It holds copies of the data.

    Raises
    ------
    ReductionError
        If the input never moves, time runs backwards, the lengths differ, or there are too few
        or too many samples.

    See Also
    --------
    metrics.rms_error : Checks a model on a record.

    Examples
    --------
    >>> import numpy as np
    >>> from ctrlreduce import recording, reduce
    >>> t = np.arange(100)
    >>> y = 20 + 6 * (1 - np.exp(-(t - 2.5).clip(0) / 15))
    >>> process = reduce(recording(t, y, 3, u0=0), 1, delay=True).process_parameters()
    >>> print(f"{process.gain:.3f} {process.time_constants[0]:.3f} {process.dead_time:.3f}")
    2.000 15.000 2.500
    """
    if name is not None and not isinstance(name, str):
        raise ReductionError(f"name must be text, not {name!r}.")
    if not isinstance(at_rest, bool | np.bool_ | None):
        raise ReductionError(f"at_rest must be True, False or None, not {at_rest!r}.")
    if is_impulse := isinstance(u, str):
        _require_plain_impulse(u, at_rest)
        u, at_rest = 0.0 if u0 is None else read_levels(u0, "u0", 1)[0], True
    times = read_times(t)
    is_timed = ~np.isnan(times)
    _require_samples(int(is_timed.sum()), "The record")
    outputs = read_signals(y, "y", len(times))[:, is_timed]
    if np.isscalar(u) or getattr(u, "ndim", None) == 0:
        u, u0 = np.full(len(times), read_levels(u, "u", 1)[0]), 0.0 if u0 is None else u0
    inputs = read_signals(u, "u", len(times))[:, is_timed]
    _require_rising(times[is_timed], np.flatnonzero(is_timed))
    output_labels = read_labels(y, "y", len(outputs))
    input_labels = read_labels(u, "u", len(inputs))
    for label, output in zip(output_labels, outputs, strict=True):
        _require_samples(int(np.count_nonzero(~np.isnan(output))), f"The output {label!r}")
    for label, known in zip(input_labels, ~np.isnan(inputs), strict=True):
        if not known.any():
            raise ReductionError(f"The input {label!r} has no value but NaN. Check the column.")
    first = inputs[np.arange(len(inputs)), np.isnan(inputs).argmin(axis=1)]
    before = first if u0 is None else read_levels(u0, "u0", len(inputs))
    gaps, inputs = np.isnan(inputs), _held_across_gaps(inputs, before)
    for label, levels, missing in zip(input_labels, inputs, gaps, strict=True):
        _warn_of_hidden_step(label, levels, missing, np.flatnonzero(is_timed))
    if (inputs == before[:, None]).all() and not is_impulse:
        raise ReductionError(
            "The input never moves, so the record says nothing about the process. If it was "
            "stepped just before the first row, give its earlier level, as in u0=0."
        )
    return Recording(
        t=times[is_timed],
        y=outputs,
        u=inputs,
        u0=before,
        name="record" if name is None else name,
        input_labels=input_labels,
        output_labels=output_labels,
        at_rest=None if at_rest is None else bool(at_rest),
        _is_impulse=is_impulse,
    )


def _require_plain_impulse(u: str, at_rest: bool | None) -> None:
    if u != "impulse":
        raise ReductionError(
            f"u must be samples, a number or 'impulse', not {u!r:.60}. For a unit step pass u=1."
        )
    if at_rest is not None and not at_rest:
        raise ReductionError(
            "The response to an impulse is itself a free response, so a free initial state would "
            "leave nothing to fit. Leave at_rest out."
        )


def _require_samples(count: int, what: str) -> None:
    if count < _FEWEST_SAMPLES:
        raise ReductionError(
            f"{what} has too few samples: {count}, not counting missing ones. Give at least "
            f"{_FEWEST_SAMPLES}, and more than the model has parameters."
        )


def _require_rising(times: Array, rows: Array) -> None:
    if len(backwards := np.flatnonzero(np.diff(times) < 0)):
        place = backwards[0]
        raise ReductionError(
            f"Time runs backwards at row {rows[place + 1]} (counted from 0), by "
            f"{times[place] - times[place + 1]:.6g}. Sort the rows by time, or cut the record "
            "there if the clock was reset."
        )
    if not times[-1]:
        raise ReductionError("All rows have the same time. Check the column that was passed as t.")


def _warn_of_hidden_step(label: str, levels: Array, missing: Array, rows: Array) -> None:
    ends = np.flatnonzero(missing[:-2] & missing[1:-1] & ~missing[2:]) + 2
    jumps = abs(np.diff(levels))
    hidden = ends[jumps[ends - 1] > _HIDDEN_STEP * jumps.sum()]
    if len(hidden):
        warnings.warn(
            f"The input {label!r} steps while it is missing, before row {rows[hidden[0]]} (counted "
            "from 0). The step is taken to come at that row, which shortens the dead time if it "
            "came earlier. Fill in the input there.",
            ReductionWarning,
            stacklevel=3,
        )


def _held_across_gaps(inputs: Array, before: Array) -> Array:
    padded = np.column_stack([before, inputs])
    known = np.where(np.isnan(padded), 0, np.arange(padded.shape[1]))
    return np.take_along_axis(padded, np.maximum.accumulate(known, axis=1), axis=1)[:, 1:]
