"""Exact time responses of one delayed channel: the rational part's, read at shifted times."""

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

from .._errors import ReductionError
from .._linear.polynomials import realize
from .._linear.realization import Realization
from .._linear.signals import sampled_sequence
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


def impulse_at(model: Realization, times: Array, delay: float = 0.0) -> Array:
    """Return ``C exp(A (t - delay)) B`` of a SISO model at rising times, and 0 before the delay.

    Each run of equally spaced times costs two matrix exponentials, however long it is.
    """
    values = np.zeros(len(times))
    start = int(np.searchsorted(times, delay * (1 - DELAY_ROUNDING)))
    if not model.order:
        return values
    rounding = 16 * np.spacing(abs(times).max(initial=0.0))
    run_ends = np.append(np.flatnonzero(abs(np.diff(times, 2)) > rounding) + 2, len(times))
    while start < len(times):
        end = run_ends[min(int(np.searchsorted(run_ends, start + 2)), len(run_ends) - 1)]
        step = (times[end - 1] - times[start]) / max(end - start - 1, 1)
        state = expm(model.A * max(times[start] - delay, 0.0)) @ model.B
        blocks = sampled_sequence(expm(model.A * step), state, model.C, end - start)
        values[start:end] = np.concatenate(list(blocks))[:, 0]
        start = end
    return values


def ramp_flow(model: Realization, step: float, advance: float) -> tuple[Array, Array]:
    """Return how a SISO model moves over one step in which its input is a straight line.

    Both matrices act on (state, input, rise of the input over the step). The first gives the next
    state, and the second the output when the share `advance` of the step has passed.
    """
    order = model.order
    generator = np.zeros((order + 2, order + 2))
    generator[:order, : order + 1] = step * np.hstack([model.A, model.B])
    generator[order, order + 1] = 1
    output = np.hstack([model.C, model.D, [[0.0]]])
    return expm(generator)[:order], output @ expm(generator * advance)


def respond_to_line_segments(channel: Channel, inputs: Array, step: float) -> Array:
    """Return the response from rest to the input that joins equally spaced values by lines."""
    model = realize_channel(channel)
    samples, advance = split_samples(channel.delay, step)
    outputs, count = np.zeros(len(inputs)), len(inputs) - samples
    if count <= 0 or not inputs.any():
        return outputs
    flow, output = ramp_flow(model, step, advance)
    segments = np.column_stack([inputs, np.diff(inputs, append=inputs[-1])])[:count]
    states = np.zeros((count, model.order))
    states[1:] = segments[:-1] @ flow[:, model.order :].T
    # A prefix sum: after each pass, every state holds the effect of twice as many earlier steps.
    jump, reach = flow[:, : model.order], 1
    while reach < count:
        states[reach:] += states[:-reach] @ jump.T
        reach *= 2
        jump = jump @ jump if reach < count else jump
    outputs[samples:] = np.hstack([states, segments]) @ output[0]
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
