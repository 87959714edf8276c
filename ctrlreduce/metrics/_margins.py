"""Gain, phase, delay and stability margins of a SISO loop L, with its delay taken exactly.

    gain margin        1/|L| at a phase crossover, where L is real and negative
    phase margin       arg(-L) at a gain crossover, where |L| = 1
    delay margin       the phase margin, as a lag in radians, over its frequency
    stability margin   the least |1 + L|

Each crossover is bracketed by samples of the Nyquist curve (`_open_loop`), and then solved for.
Points where the curve only touches the circle or the axis count too (`_tangencies`), as do its
limits at zero and infinite frequency. A delay gives infinitely many phase crossovers, so only those
intervals are refined whose gain could still give a smaller margin than the best one so far.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np
from scipy import signal

from .._errors import ReductionError
from .._linear.tustin import unwarp
from .._sources.base import Plant, realizations
from .._sources.intake import read_model, take_in, with_dead_time_split_off
from .._sources.rational import RationalPlant
from .._typing import Array
from ._brackets import local_minima, minima, roots, sign_changes
from ._nyquist import FLAT, has_unbounded_phase_lag, trace, verdict_from_algebra, verdict_from_locus
from ._open_loop import FINEST, PHASE_STEP, Locus, ScalarLoop, ends
from ._tangencies import lag, log_gain, touches, with_turning_points

# A revolution of the delay's phase is not resolved unless it can lower a margin by more than this.
TIE = 1e-8
# How many unresolved intervals are cut in one pass; more would save passes and waste points.
BATCH = 12
# A function may ripple for ever without crossing the negative axis. After this many points, gains
# and improvements below the second figure are ignored.
RIPPLE_POINTS, NEGLIGIBLE_GAIN = 20_000, 1e-3
# A crossing of the negative axis this far from -1 is rounding, or passes through a pole or zero.
EXTREME_GAIN = 1e14


@dataclass(frozen=True)
class Margins:
    """The margins of a loop. One that nothing limits is ``inf``, at the frequency NaN.

    `phase` and `delay` are NaN if the gain crosses 1 below the lowest frequency of data.

    Attributes
    ----------
    gain : float
        The factor on L, nearest to 1 in the logarithm, that puts it through -1.
    phase : float
        The lag in degrees, from -180 to 180 and nearest to 0, that puts L through -1.
    delay : float
        The least added delay that puts L through -1. For an unstable loop it is `phase` as a time.
    stability : float
        The least of ``|1 + L|``, which is one over the peak sensitivity.
    gain_frequency, phase_frequency, delay_frequency, stability_frequency : float
        Where each margin is taken, in rad/s; ``inf`` for a limit at high frequency.
    stable : bool
        Whether the closed loop is stable. The margins do not tell: they may look fine if it is not.
    """

    gain: float
    phase: float
    delay: float
    stability: float
    gain_frequency: float
    phase_frequency: float
    delay_frequency: float
    stability_frequency: float
    stable: bool


Margins.__module__ = "ctrlreduce.metrics"


def margins(L: Any) -> Margins:
    """Return the margins of the open loop `L` in negative feedback, and whether that is stable.

    Delays are taken exactly, and the results do not depend on the unit of time. The verdict is
    Nyquist's, so `L` may be integrating or unstable. An unstable pole that a zero of `L` cancels
    makes the loop unstable.

    Parameters
    ----------
    L : system, FrequencyResponseData or function of s
        A SISO open loop, continuous or discrete. Data and functions are taken to be stable apart
        from integrators. Data is interpolated, and must reach from the low-frequency asymptote to
        where the gain stays below 1.

    Returns
    -------
    Margins

    Examples
    --------
    >>> import control as ct
    >>> from ctrlreduce import metrics, with_delay
    >>> found = metrics.margins(with_delay(ct.tf(1, [600, 0]), 300))
    >>> print(f"{found.gain:.4f} {found.phase:.2f} {found.delay:.1f} {found.stable}")
    3.1416 61.35 642.5 True
    """
    L = with_dead_time_split_off(L)
    plant = take_in(L)
    found = loop_margins([plant])
    is_cancelled = any(_hides_an_unstable_pole(L, own) for own in realizations([plant]))
    return replace(found, stable=False) if is_cancelled else found


def loop_margins(factors: Sequence[Plant]) -> Margins:
    """Return the margins of the product of SISO factors; `is_stable_loop` gives the verdict."""
    if not all(factor.interface.is_siso for factor in factors):
        raise ReductionError("Margins need a SISO loop. Pick one channel, as in L[0, 0].")
    return _margins_of(ScalarLoop(factors), factors, verdict_from_algebra(factors))


def single_loop_margins(first: Plant, second: Plant, stable: bool) -> Margins:
    """Return the margins at the one signal through which all of a MIMO loop passes, or NaN."""
    factors = sorted([first, second], key=lambda factor: len(factor.interface.outputs))
    if len(factors[0].interface.outputs) == 1 and not any(np.ptp(f.delays) for f in factors):
        with suppress(ReductionError):  # data may not reach far enough for these margins
            return _margins_of(_NarrowLoop(factors), factors, stable)
    nan = math.nan
    return Margins(nan, nan, nan, nan, nan, nan, nan, nan, stable)


class _NarrowLoop(ScalarLoop):
    """A row times a column, as one factor."""

    def __init__(self, plants: Sequence[Plant]) -> None:
        super().__init__(plants)
        row, column = self.factors
        parts = [(left * right).in_schur_form() for left in row.parts for right in column.parts]
        product = replace(
            row,
            undelayed=lambda omega: row.undelayed(omega) @ column.undelayed(omega),
            nodes=np.append(row.nodes, column.nodes),
            parts=tuple(parts),
            gaps=np.append(row.gaps, column.gaps),
        )
        self.factors = [product]


def _margins_of(loop: ScalarLoop, factors: Sequence[Plant], stable: bool | None) -> Margins:
    locus = trace(loop, factors, reach=math.log(EXTREME_GAIN))
    locus = with_turning_points(loop, locus, log_gain)
    if stable is None:
        stable = verdict_from_locus(loop, locus)
    limits = _limits(loop, locus)
    phase, phase_frequency, delay, delay_frequency = _phase_and_delay(loop, locus, limits, stable)
    locus = loop.refine(locus, lambda samples: _may_hide_smaller_margin(loop, samples, limits))
    gain, gain_frequency = _gain(loop, locus, limits)
    stability, stability_frequency = _stability(loop, locus, limits)
    frequencies = gain_frequency, phase_frequency, delay_frequency, stability_frequency
    return _agreeing_at_minus_one(Margins(gain, phase, delay, stability, *frequencies, stable))


def _agreeing_at_minus_one(found: Margins) -> Margins:
    """Return the margins with a gain of 1 and a phase of 0 if the curve passes through -1.

    It may get there without crossing both lines: at one of its ends, or along one of them.
    """
    if abs(math.radians(found.phase)) < FLAT:
        frequency = found.phase_frequency
    elif abs(math.log(found.gain)) < FLAT:
        frequency = found.gain_frequency
    else:
        return found
    if abs(math.log(found.gain)) > TIE:
        found = replace(found, gain=1.0, gain_frequency=frequency)
    if abs(math.radians(found.phase)) > TIE:
        found = replace(
            found, phase=0.0, delay=0.0, phase_frequency=frequency, delay_frequency=frequency
        )
    return found


def _hides_an_unstable_pole(L: Any, plant: RationalPlant) -> bool:
    """Tell whether taking `L` in cancelled an integrator or an unstable pole."""
    if plant.given_order == plant.stable.order + plant.unstable.order:
        return False
    if plant.interface.is_state_space:  # whose stable states all stay
        return True
    if isinstance(L, signal.ZerosPolesGain):
        denominator = np.poly(L.poles).real
    else:
        denominator = getattr(L, "rational", L).den[0][0] if isinstance(L, ct.LTI) else L.den
    poles = read_model(ct.tf(denominator[:1], denominator, plant.interface.dt, name="poles"))
    return poles.unstable.order > plant.unstable.order


def _limits(loop: ScalarLoop, locus: Locus) -> tuple[Array, Array]:
    """Return those of the frequencies 0 and inf at which L has a real limit, and the limits."""
    limits = {}
    low, next_low = locus.lowest_decade().undelayed
    if abs(low - next_low) <= 0.1 * abs(low):
        (value,) = loop.response(np.zeros(1)) if loop.is_rational else [math.nan]
        limits[0.0] = value.real if abs(value - low) <= 0.1 * abs(low) else low.real
    elif abs(low) < abs(next_low):
        limits[0.0] = 0.0
    if loop.is_rational or loop.hides_delay or loop.known_up_to * loop.half_step > 1e3:
        gain = locus.gain[-1]
        earlier = locus.gain[np.searchsorted(locus.omega, locus.omega[-1] / 100)]
        if locus.noise[-1] > 1e-3 or gain < 0.5 * earlier:
            limits[math.inf] = 0.0
        else:
            limits[math.inf] = (
                -gain if has_unbounded_phase_lag(loop, locus) else locus.values[-1, 0].real
            )
    return np.array(list(limits)), np.array(list(limits.values()))


def _phase_and_delay(
    loop: ScalarLoop, locus: Locus, limits: tuple[Array, Array], stable: bool
) -> tuple[float, ...]:
    """Return the phase margin and its frequency, and the delay margin and its frequency."""
    left, right = sign_changes(locus.gain - 1, FLAT + locus.noise * locus.gain)
    places = roots(_of_response(loop, lambda L: abs(L) - 1), locus.omega[left], locus.omega[right])
    places = np.append(places, touches(loop, locus, log_gain))
    values = loop.response(places)
    if loop.half_step:  # the gain turns back at the Nyquist frequency, so a 1 there is a touch
        is_touch = (limits[0] == math.inf) & (abs(abs(limits[1]) - 1) < FLAT)
        places = np.append(places, limits[0][is_touch])
        values = np.append(values, limits[1][is_touch])
    phase = delay = math.inf, math.nan
    if np.any(places < loop.known_from):
        phase = delay = math.nan, math.nan
    elif len(places):
        lags, omega = lag(values), unwarp(places, loop.half_step)
        lags[lags == -np.pi] = np.pi  # the same point, whichever sign a zero has
        nearest = np.argmin(abs(lags))
        times = (lags % (2 * np.pi) if stable else lags) / omega
        first = np.argmin(times) if stable else nearest
        phase = math.degrees(lags[nearest]), float(omega[nearest])
        delay = float(times[first]), float(omega[first])
    if stable and not loop.half_step and locus.gain[-1] > 1 - FLAT:
        delay = 0.0, math.inf  # any delay turns this feedthrough about -1
    return *phase, *delay


def _may_hide_smaller_margin(loop: ScalarLoop, locus: Locus, limits: tuple[Array, Array]) -> Array:
    """Mark the intervals in which the delay is unresolved and may hide a smaller margin.

    This is branch and bound. The gain is monotonic in each interval, so its ends bound what a
    crossing of the negative axis in it can give.
    """
    delay_phase = loop.delay_phase(locus)
    is_open = delay_phase > PHASE_STEP
    if not is_open.any():
        return is_open
    widths = np.diff(locus.omega)
    # A function's gain may ripple between samples, as far as its slope allows.
    slack = np.minimum(np.maximum(*ends(abs(locus.slope.real))) * widths, 1.0)
    slack = np.where(slack > 1e-6, slack, 0.0)
    low, high = np.minimum(*ends(locus.gain)), np.maximum(*ends(locus.gain))
    nearest = np.clip(1.0, low * np.exp(-slack), high * np.exp(slack))
    left, right = _axis_crossings(loop, locus)
    crossing_gains = np.stack([locus.gain[left], locus.gain[right]])
    at_limits = limits[1]
    best_gain = min(
        abs(np.log(crossing_gains)).max(axis=0).min(initial=math.log(EXTREME_GAIN)),
        abs(np.log(-at_limits[at_limits < 0])).min(initial=math.inf),
    )
    best_distance = min(
        abs(crossing_gains - 1).max(axis=0).min(initial=math.inf),
        abs(1 + np.append(locus.values, at_limits)).min(),
    )
    is_open &= widths > FINEST * locus.omega[1:]
    # The first revolution is always resolved: where all are alike, it is the one to report.
    marked = is_open & (np.cumsum(delay_phase) - delay_phase < 2 * np.pi)
    tie = TIE
    if loop.hides_delay and len(marked) > RIPPLE_POINTS:
        tie, best_gain = NEGLIGIBLE_GAIN, min(best_gain, -math.log(NEGLIGIBLE_GAIN))
    for bound, best in ((abs(np.log(nearest)), best_gain), (abs(nearest - 1), best_distance)):
        candidates = np.flatnonzero(is_open & (bound < best - tie))
        ranks = np.argsort(np.round(bound[candidates] / TIE), kind="stable")
        # Passes grow with the grid, so that their number stays small even if few bounds help.
        marked[candidates[ranks[: max(BATCH, len(marked) // 100)]]] = True
    return marked


def _axis_crossings(loop: ScalarLoop, locus: Locus) -> tuple[Array, Array]:
    """Return the indices around each resolved crossing of the negative real axis."""
    lags = lag(locus.values[:, 0])
    left, right = sign_changes(lags, FLAT + locus.noise)
    unresolved_before = np.append(0, np.cumsum(loop.delay_phase(locus) > PHASE_STEP))
    is_resolved = (unresolved_before[left] == unresolved_before[right]) & (
        abs(lags[left] - lags[right]) < np.pi / 2
    )
    gains = locus.gain[left]
    is_real = is_resolved & (gains > 1 / EXTREME_GAIN) & (gains < EXTREME_GAIN)
    return left[is_real], right[is_real]


def _gain(loop: ScalarLoop, locus: Locus, limits: tuple[Array, Array]) -> tuple[float, float]:
    locus = with_turning_points(loop, locus, lag)
    left, right = _axis_crossings(loop, locus)
    places = roots(_of_response(loop, lag), locus.omega[left], locus.omega[right])
    touched = touches(loop, locus, lag)
    places = np.append(places, touched[abs(log_gain(loop.gain(touched))) < math.log(EXTREME_GAIN)])
    is_negative = limits[1] < 0
    gains = np.append(loop.gain(places), -limits[1][is_negative])
    if not len(gains):
        return math.inf, math.nan
    places = np.append(places, limits[0][is_negative])
    best = _first_least(abs(np.log(gains)), places)
    return float(1 / gains[best]), float(unwarp(places, loop.half_step)[best])


def _stability(loop: ScalarLoop, locus: Locus, limits: tuple[Array, Array]) -> tuple[float, float]:
    values = locus.values[:, 0]
    distances = abs(1 + values)
    lowest = local_minima(distances, FLAT * distances)
    # Between two samples the curve comes no closer than their distance less the chord between them.
    chords = abs(np.diff(values))
    bounds = distances[lowest] - np.maximum(chords[lowest - 1], chords[lowest])
    lowest = lowest[bounds <= distances.min()]
    squared = _of_response(loop, lambda L: abs(1 + L) ** 2)
    places = minima(squared, locus.omega[lowest - 1], locus.omega[lowest + 1])
    found = abs(1 + np.append(loop.response(places), limits[1]))
    places = np.append(places, limits[0])
    if not found.min(initial=math.inf) <= distances.min() + TIE:  # at the end of the data
        found, places = distances, locus.omega
    best = _first_least(np.nan_to_num(found, nan=math.inf), places)
    return float(found[best]), float(unwarp(places, loop.half_step)[best])


def _first_least(values: Array, omega: Array) -> int:
    """Return the index of the least value; of several that are equal, the lowest in frequency."""
    ties = np.flatnonzero(values <= values.min() * (1 + FLAT))
    return int(ties[np.argmin(omega[ties])])


def _of_response(loop: ScalarLoop, measure: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda omega: measure(loop.response(omega.ravel()).reshape(omega.shape))
