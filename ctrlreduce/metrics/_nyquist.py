"""Whether a loop is internally stable, with its delays taken exactly.

Let p_k be the integrators and unstable poles of all the factors of L. Then

    F(s) = det(I + L(s)) ∏ (s - p_k)/(s + ρ_k),    ρ_k > 0,

has no pole in the closed right half-plane, and its zeros there are the closed loop's poles. Those
include any p_k that cancels between two factors, since L then lacks it. So the contour needs no
indentation: the loop is stable if F(jω) neither vanishes nor winds about the origin. Where the
loop gain is below one, each eigenvalue of I + L stays in the right half-plane, and the phase of F
needs no samples to be followed.

A rational loop without delay is judged by the eigenvalues of the closed loop instead, unless one of
them lies within rounding of the axis.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._errors import ReductionError
from .._linear.grids import log_grid
from .._linear.realization import Realization
from .._linear.split import scale_states
from .._sources.base import Plant, realizations
from .._sources.loop_factor import NOISE
from .._typing import Array
from ._brackets import local_minima, minima
from ._open_loop import POINTS_PER_DECADE, Locus, OpenLoop, common_half_step, ends, open_loop

# A pole of the closed loop this much slower than all else is a cancelled integrator, to rounding.
SLOWEST_POLE = 1e-11
# A return difference this close to zero at infinite frequency has no proper inverse.
ILL_POSED = 1e-9
# Eigenvalues this close to the axis, beside the size of the matrix, leave the verdict to Nyquist.
EIGENVALUE_ROUNDING = 1e-11
# F may change by this share between neighbours; from 1 on, its phase would be ambiguous.
LARGEST_CHANGE = 0.6
# F counts as settled toward DC once a decade changes it by less than this share.
SETTLED = 0.05
# On a grid that resolves the gain, a peak rises by less than this in the logarithm between samples.
HIDDEN_RISE = 0.3
# Where F jumps at a loop gain above this, the cause is a pole of a function, and no zero of F.
UNDAMPED_GAIN = 1e3
# Gains closer than this, in the logarithm, are equal but for rounding.
FLAT = 1e-10
# A function contains a delay if |d log L/d log ω| exceeds this at its highest frequency. For a
# rational function that slope is only the relative degree.
DELAY_EVIDENCE = 10


def is_stable_loop(factors: Sequence[Plant]) -> bool:
    """Tell whether ``factors[0] @ factors[1] @ ...`` in negative feedback is internally stable.

    A function or data is taken to be stable apart from its integrators. Data that cannot decide,
    as when the loop gain is still above one at its end, raises a `ReductionError`.
    """
    common_half_step(factors)
    verdict = verdict_from_algebra(factors)
    if verdict is not None:
        return verdict
    loop = open_loop(factors)
    return verdict_from_locus(loop, trace(loop, factors, HIDDEN_RISE))


def verdict_from_algebra(factors: Sequence[Plant]) -> bool | None:
    """Return the verdict if it follows from the factors' poles, or those of the closed loop."""
    if _cancels_an_integrator(factors):
        return False
    rational = realizations(factors)
    if len(rational) < len(factors) or any(np.any(factor.delays) for factor in rational):
        return None
    loop = reduce(Realization.__mul__, (factor.compact + factor.unstable for factor in rational))
    if abs(1 + np.linalg.eigvals(loop.D)).min() < ILL_POSED:
        return False
    A = loop.A - loop.B @ np.linalg.solve(np.eye(len(loop.D)) + loop.D, loop.C)
    A = scale_states(Realization(A, loop.B, loop.C, loop.D)).A
    abscissa = np.linalg.eigvals(A).real.max(initial=-np.inf)
    size = max(abs(A).max(initial=0.0), *(factor.norm for factor in rational))
    return bool(abscissa < 0) if abs(abscissa) > EIGENVALUE_ROUNDING * size else None


def trace(loop: OpenLoop, factors: Sequence[Plant], reach: float) -> Locus:
    """Return samples that resolve the loop without its delay, from where F has settled.

    They include each peak of the gain below 1 and each dip above 1 with |log gain| < `reach`,
    since one of those could hide a pair of crossovers between two samples.
    """
    locus = _extend_toward_dc(loop, loop.first_samples(), _cancels_an_integrator(factors))
    _check_coverage(loop, locus)
    locus = loop.refine(locus, loop.is_unresolved)
    logs = np.log(np.maximum(locus.gain, 1e-300))
    extrema = local_minima(abs(logs), FLAT + locus.noise)
    # The middle sample may itself be a crossover, with a second one close by.
    sides = np.sign(logs[extrema - 1])
    is_one_sided = (sides * logs[extrema + 1] > 0) & (sides * logs[extrema] > -FLAT)
    is_near = abs(logs[extrema]) < min(reach, abs(logs).min() + 1.0 if loop.hides_delay else reach)
    extrema = extrema[is_one_sided & is_near]
    signs = np.sign(logs[extrema - 1])[:, None]
    places = minima(
        lambda omega: signs * loop.gain(omega.ravel()).reshape(omega.shape),
        locus.omega[extrema - 1],
        locus.omega[extrema + 1],
    )
    return loop.add(locus, places)


def verdict_from_locus(loop: OpenLoop, locus: Locus) -> bool:
    """Apply the argument principle to F along the samples that `trace` gives."""
    if _has_unstable_delayed_feedthrough(loop, locus) or _has_too_many_encirclements(loop, locus):
        return False
    at_dc, at_infinity = abs(1 + locus.values[[0, -1]]).min(axis=1)
    if at_dc < 10 * NOISE or at_infinity < ILL_POSED:
        return False
    # F may grow like a power of 1/ω, as for a fractional integrator, but it must not vanish.
    growth, _ = _behaviour_at_dc(loop, locus)
    if growth < -SETTLED:
        return False

    def is_coarse(locus: Locus) -> Array:
        ratios, is_small_gain = _interval_ratios(loop, locus)
        is_abrupt = ~is_small_gain & ~(
            np.maximum(abs(ratios - 1), abs(1 / ratios - 1)) < LARGEST_CHANGE
        )
        # Two zeros between two samples leave their ratio near one, but not their neighbours'.
        beside = np.convolve(is_abrupt, [1, 1, 1], "same") > 0
        return ~is_small_gain & (
            beside | (loop.channels * loop.delay_phase(locus) > LARGEST_CHANGE)
        )

    locus = loop.refine(locus, is_coarse)
    with np.errstate(all="ignore"):
        ratios, is_small_gain = _interval_ratios(loop, locus)
    is_discontinuous = ~is_small_gain & ~(abs(ratios - 1) < 1)  # even on the finest grid
    if loop.hides_delay and np.any(at_pole := is_discontinuous & (locus.gain[1:] > UNDAMPED_GAIN)):
        raise ReductionError(
            f"The function has an undamped pole at {locus.omega[1:][at_pole][0]:.6g} rad/s. Pass "
            "a TransferFunction or StateSpace, with any delay through with_delay."
        )
    if is_discontinuous.any():  # F has a zero on the axis
        return False
    principal = np.angle(1 + locus.values).sum(axis=1)
    pole_terms = _pole_terms(loop, locus.omega)
    small_gain_steps = np.diff(principal) + np.angle(pole_terms[1:] / pole_terms[:-1]).sum(axis=1)
    phase_change = np.where(is_small_gain, small_gain_steps, np.angle(ratios)).sum()
    # From the real axis up to the first sample, and from the last one on to infinity.
    phase_change -= growth * np.pi / 2 + np.angle(pole_terms[-1]).sum()
    phase_change -= principal[-1] if locus.gain[-1] < 1 else 0.0
    if phase_change > np.pi / 2 and not loop.is_rational:  # a negative number of unstable poles
        raise ReductionError(
            "The Nyquist curve circles -1 counter-clockwise, so the function or data has unstable "
            "poles, which cannot be counted, or the wrong sign of phase. Pass a TransferFunction "
            "or StateSpace, with any delay through with_delay."
        )
    return bool(abs(phase_change) < np.pi / 2)


def has_unbounded_phase_lag(loop: OpenLoop, locus: Locus) -> bool:
    """Tell whether a delay still adds phase lag at the highest frequency."""
    return (
        bool(loop.delay and not loop.half_step)
        or abs(locus.slope[-1]) * locus.omega[-1] > DELAY_EVIDENCE
    )


def _cancels_an_integrator(factors: Sequence[Plant]) -> bool:
    return any(f.integrators for f in factors) and any(f.has_zero_gain for f in factors)


def _pole_terms(loop: OpenLoop, omega: Array) -> Array:
    """Return (s - p_k)/(s + ρ_k), with a column for each p_k."""
    s = 1j * omega[:, None]
    return (s - loop.unstable_poles) / (s + np.maximum(abs(loop.unstable_poles), loop.rates.min()))


def _interval_ratios(loop: OpenLoop, locus: Locus) -> tuple[Array, Array]:
    """Return the ratio of F over each interval, and whether the gain stays below one in it."""
    differences, pole_terms = 1 + locus.values, _pole_terms(loop, locus.omega)
    pole_ratios = pole_terms[1:] / pole_terms[:-1]
    ratios = np.prod(differences[1:] / differences[:-1], axis=1) * np.prod(pole_ratios, axis=1)
    passes_no_pole = np.all(abs(pole_ratios - 1) < LARGEST_CHANGE, axis=1)
    return ratios, passes_no_pole & (np.maximum(*ends(locus.gain)) < 1 - FLAT)


def _behaviour_at_dc(loop: OpenLoop, locus: Locus) -> tuple[float, float]:
    """Return α of F ∝ ω^-α over the lowest decade, and the share by which F changes there."""
    decade = locus.lowest_decade()
    with np.errstate(all="ignore"):
        (ratio,), _ = _interval_ratios(loop, decade)
        growth = -np.log(abs(ratio)) / np.log(decade.omega[1] / decade.omega[0])
    return float(growth) if np.isfinite(growth) else -math.inf, float(abs(ratio - 1))


def _extend_toward_dc(loop: OpenLoop, locus: Locus, is_cancelled: bool) -> Locus:
    """Extend the samples toward DC until no pole of the closed loop lies below them."""
    floor = SLOWEST_POLE * loop.rates.min()
    # A weak integrator crosses over as far down as it likes.
    must_cross = loop.is_integrating_below(floor) and not is_cancelled
    while not _behaviour_at_dc(loop, locus)[1] < SETTLED:
        low = locus.omega[0]
        is_rising = locus.gain[0] > 2 * locus.lowest_decade().gain[1]
        if low < floor and not (must_cross and is_rising and low > 1e-200):
            break
        locus = loop.add(locus, log_grid(1e-4 * low, low, POINTS_PER_DECADE)[:-1])
        if locus.omega[0] == low:  # the response overflows
            break
    return locus


def _check_coverage(loop: OpenLoop, locus: Locus) -> None:
    """Raise if data ends, or is too coarse, where the loop may encircle -1."""
    top, h = loop.known_up_to, loop.half_step
    reaches_nyquist = top * h > 1e3
    if not (loop.is_rational or loop.hides_delay or reaches_nyquist) and locus.gain[-1] >= 1:
        raise ReductionError(
            f"The loop gain is still {locus.gain[-1]:.3g} at the data's highest frequency, so "
            "stability cannot be judged. Add frequencies until the gain is below 1."
        )
    gaps = np.concatenate([factor.gaps for factor in loop.factors])
    if len(gaps) and np.any(loop.gain(gaps) >= 1):
        raise ReductionError(
            "The data's phase jumps from one point to the next where the loop gain is above 1, so "
            "stability cannot be judged. Add frequencies around each resonance and the crossover."
        )


def _has_unstable_delayed_feedthrough(loop: OpenLoop, locus: Locus) -> bool:
    """Tell whether a delayed feedthrough of one or more puts poles on or beyond the axis.

    The closed loop is then a neutral delay system with infinitely many such poles. With several
    delays, they appear under arbitrarily small changes of the delays.
    """
    return has_unbounded_phase_lag(loop, locus) and locus.gain[-1] > 1 - FLAT


def _has_too_many_encirclements(loop: OpenLoop, locus: Locus) -> bool:
    """Tell whether the delay circles -1 more often than all poles and zeros could undo."""
    if not (loop.is_rational and loop.has_one_delay):
        return False
    order = sum(part.order for factor in loop.factors for part in factor.parts)
    lag_above_unit_gain = loop.delay_phase(locus)[np.minimum(*ends(locus.gain)) > 1].sum()
    return bool(lag_above_unit_gain > 2 * np.pi * loop.channels**2 * (2 * order + 3))
