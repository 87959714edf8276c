"""From a continuous delayed channel to a fraction in z, with the delay as powers of z.

The delay is written (m - f) Ts, with a whole number m and a fraction 0 ≤ f < 1. The first part is
z^-m. What becomes of the rest depends on the method:

* "zoh", "foh" and "impulse" say what the input does between samples. The output is simply read
  f Ts after each sample, which is the modified z-transform, and is exact.
* The substitutions s = (z - 1)/(Ts (α z + 1 - α)) and "matched", z = exp(s Ts), do not. They get a
  fractional-delay filter with three taps.
"""

import math
import warnings
from typing import Any

import numpy as np

from .._errors import ReductionError, ReductionWarning, unknown_name
from .._linear.polynomials import coefficients
from .._linear.realization import EPS, Realization
from .._linear.simulation import first_order_hold
from .._typing import Array, is_real
from .channel_responses import realize_channel
from .channels import SAMPLED_ACCURACY, Channel, Channels, check_sample_count, each, split_samples

# These methods say what the input does between samples, so any delay can be taken exactly.
HOLDS = ("zoh", "foh", "impulse")
# These put (z - 1)/(Ts (alpha z + 1 - alpha)) for s.
ALPHAS = {"bilinear": 0.5, "tustin": 0.5, "euler": 0.0, "forward_diff": 0.0, "backward_diff": 1.0}
METHODS = (*HOLDS, *ALPHAS, "gbt", "matched")


def sample_channels(
    channels: Channels, Ts: Any, method: Any, alpha: Any, prewarp_frequency: Any
) -> Channels:
    """Check the arguments of `ct.c2d`, and return the channels with their delays folded in."""
    if not is_real(Ts) or not 0 < Ts < math.inf:
        raise ReductionError(f"The sample time must be a positive number, not {Ts!r}.")
    if method not in METHODS:
        raise ReductionError(unknown_name("sampling method", method, METHODS))
    if method != "gbt":
        alpha = ALPHAS.get(method)
    elif not is_real(alpha) or not 0 <= alpha <= 1:
        raise ReductionError(f"The method 'gbt' needs an alpha from 0 to 1, not {alpha!r}.")
    angle = _prewarp_angle(prewarp_frequency, Ts, alpha)
    for channel in each(channels):
        check_sample_count(channel.delay, Ts)
    if any(_is_too_fast(channel, Ts) for channel in each(channels)):
        warnings.warn(
            "The sampling is so fast that rounding in the coefficients in z may move the gain and "
            "the slow poles. Use a longer sample time, or the model's own time responses.",
            ReductionWarning,
            stacklevel=3,
        )
    return [[_sample(channel, Ts, method, alpha, angle) for channel in row] for row in channels]


def _prewarp_angle(frequency: Any, Ts: float, alpha: float | None) -> float:
    """Return the angle on the unit circle at which the response is to be exact."""
    if frequency is None:
        return 0.0
    if alpha != 0.5:
        warnings.warn(
            "prewarp_frequency ignored: it applies to 'tustin' only.",
            ReductionWarning,
            stacklevel=4,
        )
        return 0.0
    if not is_real(frequency) or not 0 <= frequency * Ts < np.pi:
        raise ReductionError(
            f"prewarp_frequency must lie from 0 to below the Nyquist frequency, {np.pi / Ts:.6g} "
            f"rad/s, not at {frequency!r}."
        )
    return float(frequency * Ts)


def _is_too_fast(channel: Channel, Ts: float) -> bool:
    """Tell whether the sampled denominator's value at z = 1 is lost in its own rounding."""
    poles = np.roots(np.trim_zeros(channel.denominator, "b")) * Ts
    poles = -abs(poles.real) + 1j * poles.imag
    at_one = np.prod(np.minimum(abs(poles), 1.0) / (1 + abs(np.exp(poles))))
    return bool(at_one * SAMPLED_ACCURACY < EPS)


def _sample(channel: Channel, Ts: float, method: str, alpha: float | None, angle: float) -> Channel:
    samples, fraction = split_samples(channel.delay, Ts)
    if method in HOLDS:
        numerator, denominator = _held(realize_channel(channel), Ts, fraction, method)
    else:
        if alpha is None:
            numerator, denominator = _matched(channel, Ts)
        else:
            warped = Ts * math.tan(angle / 2) / (angle / 2) if angle else Ts
            numerator, denominator = _substituted(channel, warped, alpha)
        if fraction:
            numerator = np.convolve(numerator, _interpolator(1 - fraction, angle))
            samples += 1
    return Channel(numerator, np.pad(denominator, (0, samples)), 0.0)


def _held(model: Realization, Ts: float, fraction: float, method: str) -> tuple[Array, Array]:
    """Return the z-transform whose output is read `fraction` of a sample after each sample."""
    update, output = first_order_hold(model, Ts, fraction)
    order = model.order
    A, C = update[:, :order], output[:, :order]
    if method == "impulse":
        if model.D.any():
            raise ReductionError(
                "The method 'impulse' needs a strictly proper system. Use 'zoh' or 'foh'."
            )
        numerators, denominator = coefficients(Realization(A, Ts * model.B, C, model.D))
        return np.append(numerators[0, 0], 0.0), denominator
    numerators, denominator = coefficients(Realization(A, update[:, order:], C, output[:, order:]))
    of_level, of_rise = numerators[0]
    if method == "zoh":
        return of_level, denominator
    return np.polyadd(of_level, np.convolve(of_rise, [1, -1])), denominator


def _substituted(channel: Channel, Ts: float, alpha: float) -> tuple[Array, Array]:
    degree = max(len(channel.numerator), len(channel.denominator)) - 1
    differences, means = [np.ones(1)], [np.ones(1)]
    for _ in range(degree):
        differences.append(np.convolve(differences[-1], [1, -1]))
        means.append(np.convolve(means[-1], [Ts * alpha, Ts * (1 - alpha)]))
    powers = np.array([np.convolve(*pair) for pair in zip(means, differences[::-1], strict=True)])
    numerator, denominator = (p @ powers[-len(p) :] for p in channel[:2])
    leading = denominator[np.flatnonzero(denominator)[0]]
    return numerator / leading, denominator / leading


def _matched(channel: Channel, Ts: float) -> tuple[Array, Array]:
    """Map each root r to exp(r Ts), and match the gain at low frequency, integrators or not."""

    def mapped(polynomial: Array) -> tuple[Array, float]:
        roots = np.roots(polynomial) * Ts
        moving = roots[roots != 0]
        gain = polynomial[0] / Ts ** len(roots) / np.prod(np.expm1(moving) / moving).real
        return np.atleast_1d(np.poly(np.exp(roots)).real), gain

    (numerator, top), (denominator, bottom) = mapped(channel.numerator), mapped(channel.denominator)
    return numerator * (top / bottom), denominator


def _interpolator(fraction: float, angle: float) -> Array:
    """Return three taps that delay by `fraction` of a sample, exactly at DC and at `angle`.

    At the angle 0 this is Lagrange's parabola, which amplifies no frequency. Unlike an all-pass
    filter, it adds no pole that could ring.
    """

    def chord(distance: float) -> float:
        return distance * float(np.sinc(distance * angle / (2 * np.pi)))

    return np.array(
        [
            math.prod(
                chord(fraction - other) / chord(tap - other) for other in range(3) if other != tap
            )
            for tap in range(3)
        ]
    )
