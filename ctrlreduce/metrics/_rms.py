"""The error of a model on a record in time.

With the measured output y and the model's response ŷ to the held input, the error is

    RMS = √(mean (y - ŷ - c)²),

where the constant c, the output's resting level, is the mean of y - ŷ over each trace. A continuous
model is simulated exactly at the record's times. A discrete model's impulse response is convolved
with the input at its own sample times.
"""

import math
from typing import Any

import numpy as np
from scipy.signal import fftconvolve

from .._errors import ReductionError
from .._linear.held import HeldInput
from .._linear.realization import Realization
from .._linear.simulation import held_response, impulse_samples
from .._sources.base import rational
from .._sources.intake import is_record, take_in
from .._sources.rational import RationalPlant
from .._sources.records.columns import MAX_SAMPLES
from .._sources.records.record import Record, Trace, read_record
from .._typing import Array

# A record's times may miss a discrete model's samples by this share of its sample time. More would
# accept more jitter, but compare the model with outputs from noticeably other times.
_JITTER = 0.05


def rms_error(record: Any, R: Any) -> float:
    """Return the root mean square of a model's error over the samples of a record.

    The model starts at rest and is driven by ``u - u0``, held between samples. The resting level
    of each output is fitted anew, so a model can be checked on a record from another day.

    Parameters
    ----------
    record : Recording or TimeResponseData
        See `ctrlreduce.recording`.
    R : TransferFunction, StateSpace or DelayedTransferFunction
        A discrete model needs samples at multiples of its ``dt``.

    Returns
    -------
    float
        In the output's unit; with several outputs, over the samples of them all.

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
    return record_error(read_record(record), rational(take_in(R), refusal))


def record_error(plant: Record, model: RationalPlant) -> float:
    """Return the RMS error over all samples, each output about its own resting level."""
    with np.errstate(all="ignore"):  # a user's own model may be unstable
        errors = np.concatenate([rest - rest.mean() for rest in remainders(plant, model)])
        value = float(np.sqrt(np.mean(errors**2)))
    return math.inf if math.isnan(value) else value


def remainders(plant: Record, model: RationalPlant) -> list[Array]:
    """Return y - ŷ for each trace, which is its resting level plus the error."""
    ours, theirs = plant.interface, model.interface
    if (len(ours.inputs), len(ours.outputs)) != (len(theirs.inputs), len(theirs.outputs)):
        raise ReductionError(
            f"The record has {len(ours.inputs)} input(s) and {len(ours.outputs)} output(s), but "
            f"the model has {len(theirs.inputs)} and {len(theirs.outputs)}. Pass matching ones, "
            "such as one channel R[0, 0]."
        )
    return [
        trace.values - sum(_response(model, trace, index) for index in trace.inputs)
        for trace in plant.traces
    ]


def _response(model: RationalPlant, trace: Trace, index: int) -> Array:
    whole, held = model.stable + model.unstable, trace.inputs[index]
    channel = whole.channel(trace.output, index)
    delay = float(np.broadcast_to(model.delays, whole.D.shape)[trace.output, index])
    if h := model.interface.half_step:
        return _sampled_response(channel, h, held, trace.times, delay)
    return held_response(channel.evened(), held, trace.times, delay)[0]


def _sampled_response(
    transformed: Realization, half_step: float, held: HeldInput, times: Array, delay: float
) -> Array:
    dt = 2 * half_step
    ticks = np.round(times / dt)
    if abs(times / dt - ticks).max() > _JITTER or ticks[-1] > MAX_SAMPLES:
        raise ReductionError(
            f"The model is discrete with dt={dt:g}, which is not the record's sampling. Pass a "
            "continuous model, or a record sampled at that rate."
        )
    clock = dt * (np.arange(ticks[-1] + 1) + _JITTER)
    pulse = impulse_samples(transformed, half_step, len(clock)).ravel()
    return fftconvolve(held.level(held.locate(clock, delay)[0]), pulse)[ticks.astype(int)]
