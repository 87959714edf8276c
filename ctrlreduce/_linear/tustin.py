"""The bilinear map z = (1 + hs)/(1 - hs), h = dt/2, under which all work is in continuous time.

It keeps stability, the DC gain, the Hankel values and the H∞ norm, and scales the ISE by dt.
With h = 0 every function here is the identity, so callers need no case for continuous time.
"""

import numpy as np

from .._typing import Array
from .realization import Realization


def to_continuous(sampled: Realization, h: float) -> Realization:
    """Return the bilinear transform of a discrete model; a balanced one stays balanced."""
    if not h:
        return sampled
    identity = np.eye(sampled.order)
    inverse = np.linalg.inv(sampled.A + identity)
    B, C, scale = inverse @ sampled.B, sampled.C @ inverse, np.sqrt(2 / h)
    A = inverse @ (sampled.A - identity) / h
    return Realization(A, scale * B, scale * C, sampled.D - sampled.C @ B)


def to_discrete(transformed: Realization, h: float) -> Realization:
    """Invert `to_continuous`."""
    if not h:
        return transformed
    identity = np.eye(transformed.order)
    inverse = np.linalg.inv(identity - h * transformed.A)
    B, C, scale = inverse @ transformed.B, transformed.C @ inverse, np.sqrt(2 * h)
    A = identity + 2 * h * inverse @ transformed.A
    return Realization(A, scale * B, scale * C, transformed.D + h * transformed.C @ B)


def impulse_form(transformed: Realization, h: float) -> Realization:
    """Return (A, B, C, D) such that ``transform(s) = D + (1 - hs) C (sI - A)⁻¹ B``.

    D is the true feedthrough, and the squared discrete H2 norm is ‖D‖² + 2h ‖(A, B, C)‖².
    """
    if not h:
        return transformed
    B = np.linalg.solve(np.eye(transformed.order) - h * transformed.A, transformed.B)
    return Realization(transformed.A, B, transformed.C, transformed.D + h * transformed.C @ B)


def from_impulse_form(form: Realization, h: float) -> Realization:
    """Invert `impulse_form`."""
    return Realization(form.A, form.B - h * form.A @ form.B, form.C, form.D - h * form.C @ form.B)


def warp(omega: Array, h: float) -> Array:
    """Return the frequencies at which the bilinear transform has the discrete model's response."""
    return np.tan(np.minimum(omega * h, np.pi / 2)) / h if h else omega


def unwarp(omega: Array, h: float) -> Array:
    """Invert `warp`."""
    return np.arctan(omega * h) / h if h else omega


def h2_density(warped: Array, h: float) -> Array:
    """Return what turns a squared response into the integrand of the squared H2 norm."""
    return (2 * h or 1.0) / (np.pi * (1 + (h * warped) ** 2))
