"""Exact time responses of one delayed channel: those of its rational part, at shifted times.

A continuous channel goes to the simulator in `_linear/simulation.py`. On a grid with the step T,
its delay is written (m - f) T, with a whole number m and a fraction 0 ≤ f < 1. The output at
sample k is then the undelayed one at the time f T after sample k - m.

A discrete channel is already a difference equation, which `scipy.signal.lfilter` runs. Its delay
may be up to a million coefficients long, too many for a state-space form.
"""

import numpy as np
from scipy.signal import lfilter

from .._errors import ReductionError
from .._linear.polynomials import realize
from .._linear.realization import Realization
from .._linear.simulation import impulse_response, interpolated_response
from .._typing import Array
from .channels import DELAY_ROUNDING, Channel, split_samples, whole_samples


def realize_channel(channel: Channel) -> Realization:
    """Return a realisation of a continuous channel without its delay."""
    if len(channel.numerator) > len(channel.denominator):
        raise ReductionError(
            "The system is improper, so it has no response to a step or to a held input. "
            "Add a roll-off, as in H / (0.01 * s + 1)."
        )
    return realize(channel.numerator, channel.denominator)


def impulse_at(model: Realization, times: Array, delay: float) -> Array:
    """Return a SISO model's delayed impulse response at rising times; it is 0 before the delay."""
    start = int(np.searchsorted(times, delay * (1 - DELAY_ROUNDING)))
    return np.concatenate([np.zeros(start), impulse_response(model, times[start:], delay)])


def respond_to_line_segments(channel: Channel, inputs: Array, step: float) -> Array:
    """Return the response from rest to the input that joins equally spaced values by lines."""
    model = realize_channel(channel)
    samples, fraction = split_samples(channel.delay, step)
    outputs, count = np.zeros(len(inputs)), len(inputs) - samples
    if count <= 0 or not inputs.any():
        return outputs
    # One input more than there are outputs gives the slope in the last step.
    outputs[samples:] = interpolated_response(model, inputs[: count + 1], step, fraction)[:count]
    return outputs


def respond_to_samples(channel: Channel, inputs: Array, dt: float | bool) -> Array:
    """Return the response from rest of a discrete channel."""
    lag = whole_samples(channel.delay, dt) + len(channel.denominator) - len(channel.numerator)
    if lag < 0:
        raise ReductionError(
            f"The system is not causal: its output leads its input by {-lag} sample(s). "
            f"Delay it, as in with_delay(H, {-lag * dt:.12g})."
        )
    outputs = np.zeros(len(inputs))
    if lag < len(inputs):
        denominator = np.trim_zeros(channel.denominator, "b")
        outputs[lag:] = lfilter(channel.numerator, denominator, inputs[: len(inputs) - lag])
    return outputs
