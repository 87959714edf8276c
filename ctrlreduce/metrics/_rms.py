"""The error of a model on a record in time.

With the measured output y and the model's response ŷ to the held input, the error is

    RMS = √(mean (y - ŷ - c - f)²),

where the constant c is the output's resting level, and f is the free response unless the process
was at rest. Each trace has its own; `_initial_state` fits them. A continuous model is simulated
exactly at the record's times, and a discrete one at its own, which the record has to share.
"""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import ReductionError, ReductionWarning
from .._linear.driven import in_delta_form
from .._sources.base import rational
from .._sources.intake import take_in
from .._sources.rational import RationalPlant
from .._sources.records.record import Record, is_record, level_of_caller, read_record
from .._sources.records.trace import Trace
from ._initial_state import Path, Remainder, remainder

# The mean square, over the output's variance, from which a model is worse than the mean. A model of
# an output that is all noise comes out at about 1 by chance.
_WORSE_THAN_THE_MEAN = 1.05


def rms_error(record: Any, R: Any) -> float:
    """Return the root mean square of a model's error over the samples of a record.

    The model is driven by ``u - u0``, held between samples. The resting level of each output is
    fitted anew, so a model can be checked on a record from another day. So is the initial state,
    unless the process was at rest; the samples within the model's delay then do not count.

    Parameters
    ----------
    record : Recording, TimeResponseData or a list of them
        See `ctrlreduce.recording`.
    R : TransferFunction, StateSpace or DelayedTransferFunction
        A discrete model needs samples at multiples of its ``dt``.

    Returns
    -------
    float
        In the output's unit; with several outputs, over the samples of them all.

    Warns
    -----
    ReductionWarning
        If the model predicts one of several outputs or recordings worse than its own mean does.

    Examples
    --------
    >>> import control as ct
    >>> from ctrlreduce import metrics, recording
    >>> record = recording([0, 1, 2, 3], [5.1, 5.9, 7.1, 7.9], 1, u0=0)
    >>> round(metrics.rms_error(record, ct.tf(1, [1, 0])), 12)
    0.1
    """
    if not is_record(record):
        raise ReductionError(
            f"rms_error takes the record first, not a {type(record).__name__}, as in "
            "rms_error(recording(t, y, u), R)."
        )
    refusal = "The model must be a TransferFunction or StateSpace, not data."
    plant = read_record(record)
    left = remainders(plant, rational(take_in(R), refusal))
    worst = [own for own in left if len(left) > 1 and is_worse_than_the_mean(own)]
    if names := dict.fromkeys(name_of(plant, own.trace) for own in worst):
        warnings.warn(
            f"The model predicts {' and '.join(names)} worse than the mean of the samples does, "
            "which the error over all samples may hide. Fit it to this record too, as in "
            "fit([first, second]), or lower the order.",
            ReductionWarning,
            stacklevel=level_of_caller(),
        )
    return pooled_error(left)


def pooled_error(left: Sequence[Remainder]) -> float:
    """Return the RMS error over all samples that count."""
    with np.errstate(all="ignore"):
        value = float(np.sqrt(np.mean(np.concatenate([own.errors for own in left]) ** 2)))
    return math.inf if math.isnan(value) else value


def is_worse_than_the_mean(left: Remainder) -> bool:
    variance = left.trace.values.var()
    return bool(variance and pooled_error([left]) > (_WORSE_THAN_THE_MEAN * variance) ** 0.5)


def name_of(plant: Record, trace: Trace) -> str:
    """Return the output's name in quotes, and its recording's place if there are several."""
    place = f" in recording {trace.recording}" if plant.is_list else ""
    return f"{plant.interface.outputs[trace.output]!r}{place}"


def remainders(plant: Record, model: RationalPlant) -> list[Remainder]:
    """Return what the model leaves of each trace."""
    ours, theirs, dt = plant.interface, model.interface, 2 * model.interface.half_step
    if ours.shape != theirs.shape:
        raise ReductionError(
            f"The record has {len(ours.inputs)} input(s) and {len(ours.outputs)} output(s), but "
            f"the model has {len(theirs.inputs)} and {len(theirs.outputs)}. Pass matching ones, "
            "such as one channel R[0, 0]."
        )
    if dt and not all(trace.is_sampled_at(dt) for trace in plant.traces):
        raise ReductionError(
            f"The model is discrete with dt={dt:g}, which is not the record's sampling. Pass a "
            "continuous model, or a record sampled at that rate."
        )
    traces, paths = [own.sampled(dt) if dt else own for own in plant.traces], paths_of(model)
    with np.errstate(all="ignore"):  # a user's own model may be unstable
        return [remainder(own, [paths[own.output, j] for j in own.inputs], dt) for own in traces]


def paths_of(model: RationalPlant) -> dict[tuple[int, int], Path]:
    """Return each channel by its output and input."""
    dt, paths = 2 * model.interface.half_step, {}
    delays = np.broadcast_to(model.delays, model.interface.shape)
    for (i, j), delay in np.ndenumerate(dt * np.round(delays / dt) if dt else delays):
        own = model.channel(i, j) if delays.size > 1 else model
        whole = in_delta_form(own.stable + own.unstable, dt)
        paths[i, j] = Path(whole, float(delay), own.integrators)
    return paths
