"""Where to look for a delay, from the phase of the plant's response."""

import numpy as np

from .._typing import Array

_MARGIN = 1.3  # times the longest delay that would explain all of the phase
_SCANNED_DELAYS = 12  # each costs a vector fit


def delay_interval(
    omega: Array, values: Array, plant_delay: float, allowed: tuple[float, float]
) -> tuple[tuple[float, float], Array]:
    """Return an interval of delays for the global search, and single delays worth a warm start."""
    usable, highest = (omega > 0) & (values != 0) & np.append(True, np.diff(omega) > 0), omega[-1]
    omega, values = omega[usable], values[usable]
    if len(omega) < 2:
        reach, lags = 1 / highest, np.zeros(0)
    else:
        phase = _unwrapped(omega, np.angle(values))
        span = max(1, len(omega) // 16)
        lags = -(phase[span:] - phase[:-span]) / (omega[span:] - omega[:-span])
        behind = np.pi / 2 * np.round(phase[0] / (np.pi / 2)) - phase
        # A small phase is too noisy to divide by a small frequency.
        means = (abs(behind) / omega)[abs(behind) > 0.3]
        reach = _MARGIN * max(means.max(initial=1 / omega[-1]), float(np.median(lags)))
        lags = lags[np.linspace(len(lags) // 3, len(lags) - 1, 8).round().astype(int)]
    low, high = allowed
    centre = float(np.clip(plant_delay, low, high))
    interval = max(low, centre - reach), min(high, centre + reach)
    scan = np.linspace(*interval, _SCANNED_DELAYS)
    likely = np.concatenate([scan, plant_delay + lags, [plant_delay]])
    return interval, np.unique(likely.clip(low, high))


def _unwrapped(omega: Array, wrapped: Array) -> Array:
    """Unwrap by extrapolating the slope so far: a delay turns many times between log samples."""
    frequencies, phase = omega.tolist(), wrapped.tolist()
    slope = 0.0
    for i in range(1, len(phase)):
        expected = phase[i - 1] + slope * (frequencies[i] - frequencies[i - 1])
        phase[i] += 2 * np.pi * round((expected - phase[i]) / (2 * np.pi))
        back = i // 2  # a long baseline, so that a resonance's steep phase is not carried on
        slope = (phase[i] - phase[back]) / (frequencies[i] - frequencies[back])
    return np.array(phase)
