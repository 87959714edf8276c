"""Exact frequency responses of delayed channels, and a grid on which their phase unwraps.

A channel is n(s)/d(s) exp(-sL), or n(z)/d(z) z^-m. The delay's phase ωL grows linearly, so a
logarithmic grid ends up with more than π between neighbours, and a Bode plot unwraps it wrongly.
Before that happens, the grid changes to equal steps.
"""

from typing import Any

import numpy as np

from .._typing import Array
from .channels import Channel, Channels, TimeBase, whole_samples

# The delay's phase between two points; unwrapping fails at π, and the rational part adds some.
PHASE_STEP = 1.0
# The grid ends where it would need more points than this to follow the phase.
MOST_POINTS = 20_000


def evaluate(channels: Channels, dt: TimeBase, x: Any, warn_infinite: bool) -> Array:
    """Return the values at the points `x` in s or z, of shape (outputs, inputs, points)."""
    points = np.atleast_1d(x).astype(complex)
    if points.ndim > 1:
        raise ValueError("The points must form a one-dimensional array.")

    def values(channel: Channel) -> Array:
        numerator, denominator, delay = channel
        lag = points ** -whole_samples(delay, dt) if dt else np.exp(-delay * points)
        return np.polyval(numerator, points) * lag / np.polyval(denominator, points)

    with np.errstate(all="warn" if warn_infinite else "ignore", under="ignore"):
        return np.array([[values(channel) for channel in row] for row in channels])


def unaliased(omega: Array, delay: float) -> Array:
    """Return a rising grid that goes on in equal steps from where it would outrun the delay."""
    coarse = np.flatnonzero(np.diff(omega) * delay > PHASE_STEP)
    if not len(coarse):
        return omega
    step, start = PHASE_STEP / delay, omega[coarse[0]]
    even = np.arange(start, min(omega[-1], start + MOST_POINTS * step), step)
    return np.append(omega[: coarse[0]], even)
