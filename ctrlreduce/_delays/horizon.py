"""Default times for a response: past every delay, and on until each channel has settled.

A stable channel's step response y is simulated on a logarithmic grid. It has settled at the last
time at which |y(t) - y(∞)| exceeds a small share of its size. The step resolves the fastest
oscillation and the initial rise. A channel that never settles is shown for a few time constants
of its growth, or a few periods.
"""

import math

import numpy as np

from .._linear.grids import oscillating
from .._linear.polynomials import realize
from .._linear.signals import octaves
from .._linear.simulation import impulse_response, lifetimes
from .._typing import Array
from .channel_responses import realize_channel, respond_to_samples
from .channels import MAX_DELAY_SAMPLES, Channel, Channels, TimeBase, each, whole_samples

# ct.step_info takes the last value for the final one, so the rest must be far below its 2% band.
SETTLED = 1e-4
# A response that never settles is shown for this many time constants, or periods.
TIME_CONSTANTS, PERIODS = 7.0, 5.0
# Rounding moves a double pole this far off the axis, so less damping counts as none.
UNDAMPED = 1e-7
# Enough points to read a rise time to about 1%, and few enough to plot.
POINTS_WHILE_SETTLING, POINTS_PER_PERIOD, MOST_POINTS = 2_000, 50, 100_000
# Even a discrete response that is over at once is shown for this many samples.
FEWEST_SAMPLES = 20
# The times run to this multiple of the delay at least, or a quick response would sit at their end.
BEYOND_DELAY = 1.2
# The trial simulation starts at this share of the fastest time constant, and finds the settling
# time to about 1% with this many points to an octave.
TRIAL_START, TRIAL_POINTS_PER_OCTAVE = 0.01, 64


def default_times(channels: Channels, dt: TimeBase, end: float | None, count: int | None) -> Array:
    """Return equally spaced times from zero; `end` and `count` are the user's, if any."""
    if dt:
        if end is not None:
            return dt * np.arange(math.ceil(end / dt - 1e-9) + 1.0)
        needed = (whole_samples(c.delay, dt) + _settling_samples(c) for c in each(channels))
        return dt * np.arange(float(count or max(FEWEST_SAMPLES, *needed)))
    delays = np.array([channel.delay for channel in each(channels)])
    spans, steps = np.transpose([_span_and_step(channel) for channel in each(channels)])
    longest = delays.max()
    last = end or max((delays + spans).max(), BEYOND_DELAY * longest) or 1.0
    step = max(min(steps.min(), last / POINTS_WHILE_SETTLING), last / MOST_POINTS)
    if end or count or longest < step:
        return np.linspace(0, last, count or math.ceil(last / step) + 1)
    step = longest / math.ceil(longest / step)  # a point on the corner where the response starts
    return step * np.arange(math.ceil(last / step) + 1)


def _span_and_step(channel: Channel) -> tuple[float, float]:
    """Return how long a continuous channel moves after its delay, and a step that resolves it."""
    model = realize_channel(channel)
    poles = model.poles
    if not model.order:
        return 0.0, math.inf
    ringing = oscillating(poles).imag
    step = 2 * np.pi / POINTS_PER_PERIOD / ringing.max() if len(ringing) else math.inf
    if not _is_stable(poles):
        return _unsettled_span(poles) or 2 * channel.delay, step
    times = octaves(TRIAL_START / abs(poles).max(), lifetimes(poles).max(), TRIAL_POINTS_PER_OCTAVE)
    transient = impulse_response(model.transient, times)
    span = times[_last_unsettled(transient, model.dcgain.item())]
    # In a stiff channel most of the move is over long before the tail has settled.
    halfway = times[np.argmax(abs(transient - transient[0]) >= 0.5 * abs(transient).max())]
    return span, min(step, halfway / POINTS_PER_PERIOD)


def _settling_samples(channel: Channel) -> int:
    """Return for how many samples a discrete channel moves after its delay."""
    core = np.trim_zeros(channel.denominator, "b")
    poles = np.log(realize(np.ones(1), core, discrete=True).poles)
    taps = max(len(channel.numerator), len(channel.denominator))
    if not _is_stable(poles):
        return taps + int(min(max(_unsettled_span(poles), FEWEST_SAMPLES), MOST_POINTS))
    count = 2 * taps + int(min(lifetimes(poles).max(initial=0.0), MAX_DELAY_SAMPLES))
    causal = channel._replace(delay=max(len(channel.numerator) - len(channel.denominator), 0))
    values = respond_to_samples(causal, np.ones(count), 1.0)
    return _last_unsettled(values - values[-1], values[-1]) + 3


def _last_unsettled(transient: Array, final: float) -> int:
    """Return the last index at which the step response, `final` + `transient`, is unsettled."""
    peak = abs(transient).max()
    size = min(abs(final), peak) if abs(final) > SETTLED * peak else peak
    return int(np.flatnonzero(abs(transient) > SETTLED * size).max(initial=0))


def _is_stable(poles: Array) -> bool:
    return bool(np.all(-poles.real > UNDAMPED * abs(poles)))


def _unsettled_span(poles: Array) -> float:
    """Return a time that shows the growth, the oscillation or the ramp; 0 for integrators alone."""
    poles = poles[poles != 0]
    undamped = abs(poles.real) <= UNDAMPED * abs(poles)
    rates = poles.real[~undamped]
    if np.any(rates > 0):
        return TIME_CONSTANTS / rates.max()
    spans = np.append(PERIODS * 2 * np.pi / abs(poles[undamped]), -TIME_CONSTANTS / rates)
    return float(spans.max(initial=0.0))
