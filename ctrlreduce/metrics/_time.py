"""Integrals of the step and impulse errors: ISE, ITSE, IAE, ITAE and the H2 error.

If the delays differ, the integral has two parts (see `Difference`). In the head only the earlier
system responds, and its response is integrated over that finite time. In the tail the error is the
impulse response e(t) = C exp(At) B of one stable model, the difference of the two transients.

Squares need no simulation. With Cholesky factors L and M of two observability Gramians,

    ∫ e² dt = ‖L B‖²,      Aᵀ LᵀL + LᵀL A + CᵀC = 0,
    ∫ t e² dt = ‖M B‖²,    Aᵀ MᵀM + MᵀM A + LᵀL = 0.

The subtraction of the two responses happens before the squaring, so a tiny error keeps its digits.
Absolute values are integrated from the piecewise polynomials of `_linear/signals.py`.

A discrete system is held as its bilinear transform, with h = dt/2. Its sums of squares follow from
the same Gramians and a factor 2h, and its absolute values are summed sample by sample.
"""

import math
from functools import partial

import numpy as np

from .._linear.balancing import energy, observability_factor
from .._linear.realization import Realization
from .._linear.signals import impulse_signal
from .._linear.simulation import decaying_samples
from .._linear.tustin import impulse_form
from .._sources.rational import RationalPlant
from ._difference import Difference, channel_pairs

# Feedthroughs that differ by less than this share are equal but for rounding. Any true difference
# makes the continuous H2 error infinite.
_SAME_FEEDTHROUGH = 1e-12
# A sum over samples is replaced by an integral if |p| h is below the first figure for every pole p,
# so that the two agree, and a pole decays more slowly than the second, so that the sum is long.
_SMOOTH_RATE, _SLOW_DECAY = 2e-3, 1e-5


def step_error(
    plant: RationalPlant,
    model: RationalPlant,
    *,
    squared: bool = True,
    time_weighted: bool = False,
    transient: bool = False,
) -> float:
    """Return the ISE, ITSE, IAE or ITAE; `transient` ignores a difference in final values."""
    if pairs := channel_pairs(plant, model):
        error = partial(step_error, squared=squared, time_weighted=time_weighted)
        return sum(error(*pair, transient=transient) for pair in pairs)
    difference = Difference.between(plant, model)
    if not difference.unstable_parts_cancel:
        return math.inf
    offset = difference.steady_error()
    if offset.any() and not transient:
        return math.inf
    early, late = difference.early, difference.late
    # Integrating in time is too slow for a large plant, and its minimal part is equal to rounding.
    first, second = (
        p.stable if squared and not difference.lead else p.compact for p in (early, late)
    )
    tail = difference.advance(first.transient) - second.transient
    measure = _squared_integral if squared else _absolute_integral
    total = measure(tail, difference.half_step, time_weighted, late.delay)
    if difference.lead and (dt := 2 * difference.half_step):
        errors = difference.head_samples()[:-1].cumsum(axis=0) - offset
        errors = np.concatenate([np.tile(offset, (round(early.delay / dt), 1, 1)), errors])
        sizes = (errors**2 if squared else abs(errors)).sum(axis=(1, 2))
        total += float(sizes @ (dt * np.arange(len(sizes))) if time_weighted else sizes.sum())
    elif difference.lead:
        head_error = difference.head.with_feedthrough(difference.head.D - offset).integrated
        signal = impulse_signal(head_error, difference.lead)
        if squared:
            total += signal.square_integral(time_weighted)
            total += early.delay * signal.square_integral() if time_weighted else 0.0
        else:
            total += signal.absolute_integral(time_weighted, early.delay)
        if offset.any():  # before either starts, the transients differ by the final values
            size = np.sum(offset**2 if squared else abs(offset))
            total += float(size) * (early.delay**2 / 2 if time_weighted else early.delay)
    return total


def h2_error(plant: RationalPlant, model: RationalPlant) -> float:
    """Return the H2 norm of the difference."""
    if pairs := channel_pairs(plant, model):
        return math.hypot(*(h2_error(*pair) for pair in pairs))
    difference = Difference.between(plant, model)
    if not difference.unstable_parts_cancel:
        return math.inf
    early, late, h = difference.early, difference.late, difference.half_step
    feedthrough_error = early.feedthrough - late.feedthrough
    if difference.lead and h:
        head = difference.head_samples()
        head[-1] -= late.feedthrough
        rest = difference.advance(impulse_form(early.compact, h)) - impulse_form(late.compact, h)
        return math.sqrt(np.sum(head**2) + 2 * h * energy(rest))
    if difference.lead:
        if early.feedthrough.any() or late.feedthrough.any():
            return math.inf
        before = impulse_signal(difference.head, difference.lead).square_integral()
        return math.sqrt(before + energy(difference.advance(early.compact) - late.compact))
    tail = energy(impulse_form(early.stable, h) - impulse_form(late.stable, h))
    if h:
        return math.sqrt(np.sum(feedthrough_error**2) + 2 * h * tail)
    return (
        math.inf
        if np.any(abs(feedthrough_error) > _SAME_FEEDTHROUGH * abs(early.feedthrough))
        else math.sqrt(tail)
    )


def impulse_energy(plant: RationalPlant) -> float:
    """Return the energy of the impulse response."""
    h = plant.interface.half_step
    if plant.unstable.order or (plant.feedthrough.any() and not h):
        return math.inf
    tail = energy(impulse_form(plant.compact, h))
    return float(np.sum(plant.feedthrough**2) + 2 * h * tail) if h else tail


def _squared_integral(tail: Realization, h: float, time_weighted: bool, start: float) -> float:
    tail = tail.in_schur_form()
    factor = observability_factor(tail.A, tail.C)
    total = np.sum((factor @ tail.B) ** 2)
    if time_weighted:  # ∫ t e² dt is the integral of the energy that is still to come
        remaining = observability_factor(tail.A, factor) @ (tail.B + h * tail.A @ tail.B)
        total = start * total + np.sum(remaining**2)
    return float(total / (2 * h) if h else total)


def _absolute_integral(tail: Realization, h: float, time_weighted: bool, start: float) -> float:
    if not h:
        return impulse_signal(tail).absolute_integral(time_weighted, start)
    rates = h * tail.poles
    if tail.order and abs(rates).max() < _SMOOTH_RATE and rates.real.max() > -_SLOW_DECAY:
        # Millions of samples that barely differ: their sum is an integral (Euler-Maclaurin).
        # They lie on the response with the matrix artanh(hA)/h, which is A + h²A³/3 here.
        square, B = h * h * tail.A @ tail.A, impulse_form(tail, h).B
        smooth = Realization(tail.A + tail.A @ square / 3, B, tail.C, tail.D)
        first = float(abs(tail.C @ B).sum()) * (start if time_weighted else 1.0)
        return impulse_signal(smooth).absolute_integral(time_weighted, start) / (2 * h) + first / 2
    total, done = 0.0, 0
    for block in decaying_samples(tail.A, impulse_form(tail, h).B, tail.C, h):
        times = start + 2 * h * np.arange(done, done + len(block))
        total += float(np.sum(abs(block).sum(axis=1) * (times if time_weighted else 1.0)))
        done += len(block)
    return total
