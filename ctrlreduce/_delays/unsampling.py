"""The continuous process that a zero-order hold turns into a given discrete channel.

With one sample as the unit of time, the hold maps (A, B) to (Φ, Γ) by

    exp [A B] = [Φ Γ]
        [0 0]   [0 I],

so a matrix logarithm inverts it. Two kinds of pole have no real logarithm. Those at z = 0 are read
as dead time. One at z = -r becomes the pair log r ± jπ, which has the same samples.
"""

import threading
import warnings

import numpy as np
from scipy.linalg import logm

from .._errors import ReductionError
from .._linear.polynomials import coefficients, realize, vanishes_at_one
from .._linear.realization import Realization
from .._linear.split import separate
from .._typing import Array
from .channels import Channel

# A pole this close to z = 0 is what rounding leaves of a mode that dies within a sample.
DEADBEAT_POLE = 1e-12
# A leading term of the numerator that is this small at the sampling rate is rounding. A true zero
# so fast would not show in the samples either.
NEGLIGIBLE_TERM = 1e-5
# Two threads in catch_warnings restore each other's filters, which would silence warnings for good.
_FILTERS_LOCK = threading.Lock()


def unsample(channel: Channel, dt: float) -> Channel:
    """Return the continuous channel with the same step response at the samples.

    Poles at z = 0 count as dead time, and one on the negative axis becomes a pair that rings at
    the Nyquist frequency.
    """
    if not channel.numerator.any():
        return channel
    numerator, denominator = (_without_origin(polynomial) for polynomial in channel[:2])
    samples = len(channel.denominator) - len(denominator) - len(channel.numerator) + len(numerator)
    # Zeros at the origin come off the dead time only as far as the fraction stays proper.
    advance = min(max(-samples, 0), max(len(denominator) - len(numerator), 0))
    numerator, samples = np.pad(numerator, (0, advance)), samples + advance
    if len(numerator) > len(denominator) or samples < 0:
        raise ReductionError(
            "No process with one dead time has these samples: apart from powers of z, the model "
            "has more zeros than poles. Fit one first, as in reduce(H, 2, delay=True)."
        )
    model = _logarithm(realize(numerator, denominator, discrete=True))
    numerators, bottom = coefficients(model)
    top = numerators[0, 0]
    if vanishes_at_one(numerator) and bottom[-1]:
        top[-1] = 0
    powers = dt ** -np.arange(len(bottom), dtype=float)  # from samples to units of time
    first = np.argmax(abs(top) > NEGLIGIBLE_TERM * abs(top).max())
    return Channel((top * powers)[first:], bottom * powers, channel.delay + samples * dt)


def _without_origin(polynomial: Array) -> Array:
    polynomial = np.trim_zeros(polynomial, "b")
    while len(polynomial) > 1 and abs(polynomial[-1]) < DEADBEAT_POLE * abs(polynomial[-2]):
        polynomial = polynomial[:-1]
    return polynomial


def _logarithm(sampled: Realization) -> Realization:
    """Invert the zero-order hold, with one sample as the unit of time."""
    poles = sampled.poles
    alternating, rest = separate(sampled, (poles.imag == 0) & (poles.real < 0))
    order, held = rest.order, rest.integrated.A
    held[-1, -1] = 1
    generator = _real_logarithm(held)
    smooth = Realization(generator[:order, :order], generator[:order, order:], rest.C, rest.D)
    if not alternating.order:
        return smooth
    decay, identity = _real_logarithm(-alternating.A), np.eye(alternating.order)
    A = np.block([[decay, np.pi * identity], [-np.pi * identity, decay]])
    transient = np.linalg.solve(alternating.A - identity, alternating.B)
    C = np.hstack([alternating.C, np.zeros_like(alternating.C)])
    return smooth + Realization(A, A[:, : alternating.order] @ transient, C, alternating.D)


def _real_logarithm(T: Array) -> Array:
    """Return the logarithm of a real Schur form, in which an integrator stays exactly one."""
    with _FILTERS_LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy reports residuals from 1e-13 on
        logarithm = np.real(logm(T))
    logarithm = np.triu(logarithm) + np.diag(logarithm.diagonal(-1) * (T.diagonal(-1) != 0), -1)
    integrators = np.flatnonzero((T.diagonal() == 1) & (abs(logarithm.diagonal()) < DEADBEAT_POLE))
    logarithm[integrators, integrators] = 0
    return logarithm
