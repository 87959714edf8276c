"""A model read as a process: gain, time constants and dead time.

A real root r is the time constant T = -1/r. A complex pair has the natural frequency ω = |r| and
the damping ratio ζ = -Re r/|r|. Roots at the origin count as integrators, and the gain is the ratio
of the lowest nonzero coefficients.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array

# Nearby roots are one multiple root if the two polynomials agree to this share.
_SAME_COEFFICIENTS = 1e-9
# Beyond this multiplicity, rounding scatters a root too widely for it to be recognised.
_HIGHEST_MULTIPLICITY = 40


@dataclass(frozen=True)
class ProcessParameters:
    """The parameters of ``K e^(-θs) ∏(1 + T_z s) / (s^q ∏(1 + T s) ∏(1 + 2ζs/ω + s²/ω²))``.

    Attributes
    ----------
    gain : float
        K: the DC gain, or the slope of the step response for an integrating process.
    time_constants : tuple of float
        T of each real pole, largest first; negative for an unstable one.
    natural_frequencies, dampings : tuple of float
        ω in rad/s and ζ of each complex pair of poles, slowest first.
    lead_time_constants : tuple of float or complex
        T_z of each zero, largest first; negative for an inverse response.
    integrators : int
        q; negative for zeros at the origin.
    dead_time : float
        θ.
    """

    gain: float
    time_constants: tuple[float, ...]
    natural_frequencies: tuple[float, ...]
    dampings: tuple[float, ...]
    lead_time_constants: tuple[float | complex, ...]
    integrators: int
    dead_time: float


ProcessParameters.__module__ = "ctrlreduce"


def read_process(numerator: Array, denominator: Array, delay: float) -> ProcessParameters:
    """Return the process reading of a continuous fraction with a delay."""
    top, bottom = (np.trim_zeros(p, "b") if p.any() else p for p in (numerator, denominator))
    poles, zeros = merge_multiple_roots(np.roots(bottom)), merge_multiple_roots(np.roots(top))
    pairs = poles[poles.imag > 0]
    return ProcessParameters(
        gain=float(top[-1] / bottom[-1]),
        time_constants=tuple((-1 / poles[poles.imag == 0].real).tolist()),
        natural_frequencies=tuple(abs(pairs).tolist()),
        dampings=tuple((-pairs.real / abs(pairs)).tolist()),
        lead_time_constants=tuple(t if t.imag else t.real for t in (-1 / zeros).tolist()),
        integrators=(len(denominator) - len(bottom)) - (len(numerator) - len(top)),
        dead_time=delay,
    )


def merge_multiple_roots(roots: Array) -> Array:
    """Return the roots, slowest first, with each scattered multiple real root put back together.

    Rounding turns the roots of (s + 1)^8 into a ring of radius 0.02. A set of neighbours is one
    root if its polynomial equals that of their mean to about rounding.
    """
    roots = roots.astype(complex)
    for seed in np.flatnonzero(roots.imag > 0):
        if not roots[seed].imag:
            continue
        nearest = np.argsort(abs(roots - roots[seed].real), kind="stable")
        for count in range(min(len(roots), _HIGHEST_MULTIPLICITY), 1, -1):
            members = nearest[:count]
            mean = roots[members].mean().real
            if not mean or seed not in members or abs(roots[members] / mean - 1).max() > 1:
                continue
            exact = np.poly(np.ones(count))
            if np.all(
                abs(np.poly(roots[members] / mean) - exact) <= _SAME_COEFFICIENTS * abs(exact)
            ):
                roots[members] = mean
                break
    return roots[np.argsort(abs(roots), kind="stable")]
