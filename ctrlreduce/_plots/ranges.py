"""The times and frequencies of a plot: the user's, or those that show what matters.

The time axis comes from a trial step response on a logarithmic grid, which gives a rise time and a
settling time. It ends a little after the plant has settled, or after a few periods or time
constants if the plant never does. Where the rise is too quick to see on that scale, the axis is
logarithmic. That would squeeze any ringing into a band, so the axis of a plant that rings stays
linear, and gets more points at its start.

The frequency axis is the plant's default band, widened to its visible poles and zeros, the models'
resonances and the fitted band. It has extra points around each resonance.

A controller often has a near-integrator, whose gain would dwarf all its other poles and zeros. The
axis then starts a little below where its gain flattens, or below the band of its loop, and
only the gain from there on decides what is visible.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._errors import ReductionError
from .._linear.gains import magnitudes
from .._linear.grids import around_poles, frequency_grid, log_grid, off_undamped, oscillating
from .._linear.realization import Realization
from .._linear.signals import octaves
from .._linear.simulation import impulse_response
from .._linear.tustin import to_discrete, unwarp, warp
from .._sources.base import Plant, realizations
from .._sources.grids import default_grid
from .._sources.rational import RationalPlant
from .._typing import Array

# Points on an axis: about one for each pixel of a panel.
_TIMES, _FREQUENCIES = 1200, 600
# A pole or zero is left off the axis if the gain there is below this share of its peak.
_VISIBLE = 1e-4
# The axis reaches this factor beyond the outermost pole or zero, so that its asymptote shows, but
# no more than the second factor beyond the plant's band.
_MARGIN, _FURTHEST = 5, 1e3
# An undamped oscillation is shown for this many periods, and growth for this many time constants.
_PERIODS, _GROWTH_TIME_CONSTANTS = 4, 4
# A response has settled within this share of its size, which is about the width of a line.
_SETTLED = 0.005
# If settling takes this many rise times, the rise would cover only a few points of a linear axis.
_STIFF_RATIO = 300
# More zero crossings than this would blur into a band, so the axis then ends sooner.
_MOST_CROSSINGS = 12
# A response rings if it turns so often, by this share of its size, where a linear axis shows it.
_RINGING_TURNS, _SWING = 6, 0.03
# Swings of this share of the size count as crossings do, also if they ride on a slow drift.
_LARGE_SWING = 0.3
# Poles this far below the next corner of the gain are near-integrators. The axis shows their
# slope over the second factor, or reaches the third below the band of a closed loop.
_DRIFT_GAP, _DRIFT_SHOWN, _LOOP_MARGIN = 300, 30, 10
# A discrete plant's axis goes on to the Nyquist frequency if it ends within this factor of it.
_NEAR_NYQUIST = 100
# The axis ends at this many radians of a delay's phase. Beyond, it would jump between two points.
_ALIASING = 150
# Zeros are found up to this many states; for more, that would take longer than the plot.
_ZEROS_UP_TO = 200


@dataclass(frozen=True, eq=False)
class Ranges:
    """What is known about the axes before any response is."""

    timepts: Array | None  # one entry is the final time, and two are limits
    omega: Array | None  # two entries are limits
    fitted: tuple[float, float] | None  # the band that the models were fitted on
    is_relative: bool  # whether the error that they were fitted to was

    @classmethod
    def checked(
        cls, timepts: Any, omega: Any, fitted: tuple[float, float] | None, is_relative: bool
    ) -> "Ranges":
        times = _rising(
            timepts, 1, "timepts must be a final time, [first, last], or rising times from 0 on"
        )
        rates = _rising(omega, 2, "omega must be [lowest, highest], or rising frequencies above 0")
        if rates is not None and not rates[0]:
            raise ReductionError("omega must lie above 0, since its axis is logarithmic.")
        return cls(times, rates, fitted, is_relative)

    def times(self, dt: float) -> Array | None:
        """Return the user's times, if there are any; those of a sampled plant are samples."""
        if self.timepts is None:
            return None
        first, last = np.append(0.0, self.timepts)[-2:]
        times = self.timepts if len(self.timepts) > 2 else np.linspace(first, last, _TIMES)
        if dt and len(times := dt * np.unique(np.round(times / dt))) < 2:
            raise ReductionError(f"timepts must span at least one sample time, {dt:g}.")
        return times

    def within(self, omega: Array) -> Array:
        """Mark the frequencies, of data or of a finer grid, that lie in the user's range."""
        low, high = (0, np.inf) if self.omega is None else self.omega[[0, -1]]
        inside = (omega > 0) & (omega >= low) & (omega <= high)
        if np.count_nonzero(inside) < 2:
            raise ReductionError(
                f"omega misses the frequencies here, {omega.min():.3g} to {omega.max():.3g} rad/s."
            )
        return inside


def _rising(given: Any, fewest: int, rule: str) -> Array | None:
    if given is None:
        return None
    values = np.array(given, ndmin=1, dtype=None if np.ndim(given) < 2 else object)
    if values.dtype.kind in "iuf" and len(values) >= fewest:
        is_rising = values[0] >= 0 and np.all(np.diff(values.astype(float)) > 0)
        if is_rising and 0 < values[-1] < np.inf:
            return values.astype(float)
    raise ReductionError(f"{rule}.")


def time_axis(
    plant: RationalPlant, transients: list[Realization], delays: list[float]
) -> tuple[Array, bool]:
    """Return the times, and whether the plant is so stiff that their axis should be logarithmic.

    The lists hold one channel of the plant's stable part, and then of each model's.
    """
    h, unstable = plant.interface.half_step, plant.unstable.poles
    (rise, settled, rings), *others = (_time_scales(stable, h) for stable in transients)
    slowest = max((own.settled for own in others), default=0.0)
    end = 1.2 * (max(delays) + np.clip(slowest, settled, 2 * settled))
    if len(oscillations := unwarp(oscillating(unstable).imag, h)):
        period = 2 * np.pi / oscillations.min()
        end = np.clip(end, *(max(delays) + period * _PERIODS * np.array([1, 10])))
    growth = unstable.real.max(initial=0.0)
    end = end or slowest or (_GROWTH_TIME_CONSTANTS / growth if growth else 1.0)
    if growth * end > _GROWTH_TIME_CONSTANTS:
        end = delays[0] + _GROWTH_TIME_CONSTANTS / growth
    rise = rise if _STIFF_RATIO * rise < settled else 0.0
    rise = min(filter(None, [rise, 0.0 if h else _hidden_rise(transients, end)]), default=0.0)
    is_stiff = rise > 0 and not (rings or any(delays) or len(unstable))
    times = octaves(rise / 30, end, 48) if is_stiff else np.linspace(0, end, _TIMES)
    if rise and not is_stiff:
        times = np.union1d(times, delays[0] + octaves(rise / 30, 30 * end / _TIMES, 12))
    if h:
        samples = np.unique(np.append(np.ceil(times / (2 * h)), np.arange(12)))
        return 2 * h * samples[int(is_stiff) :], is_stiff
    return times, is_stiff


def _hidden_rise(stable_parts: list[Realization], end: float) -> float:
    """Return the rise time of a fast transient within the first step of a linear axis, or 0.

    It counts only if it is larger than the best model's error over the rest of the axis.
    """
    plant, first = stable_parts[0], end / _TIMES
    if not plant.order or abs(plant.poles).max() * first < 3:
        return 0.0
    early, late = octaves(0.05 / abs(plant.poles).max(), first, 12), octaves(first, end, 12)
    values = impulse_response(plant.transient, early)
    hidden = abs(values - np.interp(early, early[[0, -1]], values[[0, -1]]))
    errors = [
        abs(impulse_response((plant - model).transient, late)).max() for model in stable_parts[1:]
    ]
    if not hidden.max() > max(min(errors, default=0.0), 1e-6 * abs(values).max()):
        return 0.0
    return float(early[np.argmax(hidden > hidden.max() / 2)])


class _TimeScales(NamedTuple):
    rise: float = 0.0  # when the step response has made half its move
    settled: float = 0.0  # when it has settled, or has swung a dozen times
    rings: bool = False


def _time_scales(stable: Realization, h: float) -> _TimeScales:
    if not stable.order:
        return _TimeScales()
    poles = stable.poles
    times = octaves(0.02 / abs(poles).max(), -20 / poles.real.max() + 4 * h * stable.order, 24)
    if h:
        samples, model = np.unique(np.floor(times / (2 * h))), to_discrete(stable, h)
        start = np.linalg.solve(model.A - np.eye(model.order), model.B)
        transient, times = Realization(model.A, start, model.C, model.D), 2 * h * (samples + 1)
        values = impulse_response(transient, samples, discrete=True)
    else:
        values = impulse_response(stable.transient, times)
    size = abs(values).max()
    if not size > 0:
        return _TimeScales()
    rise = times[np.argmax(abs(values - values[0]) >= 0.5 * size)]
    settled = times[np.flatnonzero(abs(values) > _SETTLED * size)[-1]]
    crossings = times[1:][values[1:] * values[:-1] < 0]
    slopes = np.diff(values)
    turns = 1 + np.flatnonzero(slopes[1:] * slopes[:-1] < 0)
    swings, turned = abs(np.diff(values[turns])) / size, times[turns[:-1]]
    for events in crossings, turned[swings > _LARGE_SWING]:
        if len(events) > _MOST_CROSSINGS and 5 * events[4] < settled:
            return _TimeScales(0.0, 5 * events[4], True)
    late_turns = np.count_nonzero((swings > _SWING) & (turned > settled / 100))
    return _TimeScales(rise, settled, bool(late_turns >= _RINGING_TURNS))


def frequency_axis(systems: list[Plant], ranges: Ranges, loop_band: Array | None = None) -> Array:
    """Return the frequencies at which to draw a plant, which comes first, and its models."""
    plant, h = systems[0], systems[0].interface.half_step
    if (known := plant.frequencies) is not None:
        return np.unique(known[ranges.within(known)])
    nyquist = (1 - 1e-6) * np.pi / (2 * h) if h else np.inf
    if ranges.omega is not None and not ranges.omega[0] < nyquist:
        raise ReductionError(f"omega must start below the Nyquist frequency, {nyquist:.4g} rad/s.")
    if ranges.omega is not None and len(ranges.omega) > 2:
        return np.unique(np.minimum(ranges.omega, nyquist))
    grid = default_grid(plant)
    given = ranges.omega
    low, high = _limits(systems, grid, ranges.fitted, loop_band) if given is None else given
    high = min(high, nyquist)
    rational = realizations(systems)
    peaks = unwarp(np.concatenate([grid, *(around_poles(s.compact.poles) for s in rational)]), h)
    lobes = np.linspace(low, high, _FREQUENCIES if h else 2)  # an FIR filter's lobes are even
    dense = log_grid(low, high, _FREQUENCIES / np.log10(high / low))
    omega = frequency_grid(dense, peaks, lobes)
    unstable = np.concatenate([system.unstable_poles for system in systems])
    return omega[np.isin(warp(omega, h), off_undamped(warp(omega, h), unstable))]


def _limits(
    systems: list[Plant], grid: Array, fitted: tuple[float, float] | None, loop_band: Array | None
) -> tuple[float, float]:
    """Widen the plant's band to its weaker features, the models' resonances and the fitted band."""
    h, rates = systems[0].interface.half_step, [grid[[0, -1]]]
    start, end = grid[0] / _FURTHEST, grid[-1] * _FURTHEST
    for plant in realizations(systems[:1]):
        own, (beyond, is_flat) = _roots(plant), _beyond_drift(plant)
        if loop_band is not None:
            beyond, is_flat = loop_band[0] / _LOOP_MARGIN, True
            rates.append(loop_band[[0, -1]])
        scan = grid
        if beyond > grid[0]:
            scan = np.append(grid[grid > beyond], beyond)
            start = beyond if is_flat else start
            end = max(end, _MARGIN * abs(plant.poles).max(initial=beyond))
        peak = magnitudes(plant.stable_response(1j * scan)).max()
        for system in realizations(systems):
            roots = abs(own[own != 0] if system is plant else oscillating(system.compact.poles))
            if len(roots):
                seen = roots[magnitudes(system.rational_response(0.9 * roots)) > _VISIBLE * peak]
                rates += [seen / _MARGIN, seen * _MARGIN]
    features = np.concatenate(rates).clip(start, end)
    low, high = unwarp(np.array([features.min(), features.max()]), h)
    if h and high * _NEAR_NYQUIST > np.pi / (2 * h):
        high = np.pi / (2 * h)
    if delay := max(np.max(system.delays) for system in systems):
        high = max(min(high, _ALIASING / delay), 10 * low)
    edges = [edge for edge in fitted or () if 0 < edge < np.inf]
    return min([low, *edges]), max([high, *edges])


def _beyond_drift(plant: RationalPlant) -> tuple[float, bool]:
    """Return a frequency a little below what follows the near-integrators, or 0 if there are none.

    Also tell whether what follows is a flattening of the gain. If it is a further pole, the slow
    ones are a process's dominant lag, which the axis has to show.
    """
    poles = plant.compact.poles
    rates = np.sort(abs(poles))
    gaps = np.flatnonzero(rates[1:] > _DRIFT_GAP * rates[:-1])
    if not len(gaps) or len(oscillating(poles[abs(poles) <= rates[gaps[0]]])):
        return 0.0, False
    slow, following = rates[gaps[0] : gaps[0] + 2]
    scan = log_grid(3 * slow, following / 1.5, 6)
    gains = magnitudes(plant.stable_response(1j * scan))
    flat = scan[:-1][gains[1:] > gains[:-1] * (scan[0] / scan[1]) ** 0.5]
    corner = flat.min(initial=following)
    return (corner / _DRIFT_SHOWN, len(flat) > 0) if corner > _DRIFT_GAP * slow else (0.0, False)


def _roots(plant: RationalPlant) -> Array:
    """Return the poles, and the transmission zeros of a small plant."""
    whole = plant.compact + plant.unstable
    if not 0 < whole.order <= _ZEROS_UP_TO:
        return whole.poles
    zeros = ct.ss(whole.A, whole.B, whole.C, whole.D).zeros()
    return np.append(whole.poles, zeros)
