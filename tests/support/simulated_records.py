"""Records whose truth is known, simulated without the package."""

import numpy as np
from scipy import signal


def by_lsim(numerator, denominator, delay, t, u, tick=0.1):
    """Return the response to the held input; the times and the delay are multiples of `tick`."""
    ticks = np.round((np.asarray(t) - t[0]) / tick).astype(int)
    fine = np.asarray(u, dtype=float)[np.searchsorted(ticks, np.arange(ticks[-1] + 1), "right") - 1]
    fine = np.pad(fine, (round(delay / tick), 0))[: len(fine)]
    grid = tick * np.arange(len(fine))
    return signal.lsim((numerator, denominator), fine, grid, interp=False)[1][ticks]


def lag_step(t, gain=2.0, lag=8.0, start=12.5):
    """Return the closed form of a first-order step response that begins at `start`."""
    return -gain * np.expm1(-np.clip(np.asarray(t) - start, 0, None) / lag)


def prbs(rng, samples, hold):
    return np.repeat(rng.integers(0, 2, samples // hold + 1), hold)[:samples] * 2.0 - 1


def running(seed, numerator, denominator, delay=0, *, samples=200, hold=3, noise=0.005):
    """Return t, y and u at the end of a long run under a PRBS; twice the delay is whole."""
    rng, t = np.random.default_rng(seed), np.arange(samples + 400.0)
    u = prbs(rng, len(t), hold)
    y = by_lsim(numerator, denominator, delay, t, u, 0.5) + noise * rng.normal(size=len(t))
    return t[:samples], y[-samples:], u[-samples:]


def flat(parameters):
    """Return the numbers of a `ProcessParameters` in one array."""
    p = parameters
    modes = [*p.time_constants, *p.natural_frequencies, *p.dampings]
    return np.array([p.gain, *modes, *p.lead_time_constants, p.dead_time])
