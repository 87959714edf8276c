"""Frequency grids that follow a plant, in the frequencies of its continuous image.

Every frequency here derives from the plant's own, so a change of time unit only rescales a grid.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._errors import ReductionError
from .._linear.gains import magnitudes
from .._typing import Array
from .plant import Plant, RationalPlant, ResponsePlant
from .responses import require_finite

Response = Callable[[Array], Array]

_EDGE = 0.01  # the band ends where the response changes by less than this share of its peak
_PER_DECADE = 12
_MOST_POINTS, _MOST_RESONANCES = 1500, 100
_FUNCTION_SCAN = np.logspace(-12, 12, 24 * 8 + 1) * 1.0137  # off the round numbers, where poles lie
_DEEPEST = 1e-10  # of the peak gain; below it, rounding would be much of a relative error
_SETTLED = 5e-3  # the gain's slope is this near its limit at 14 times a real pole or zero


def default_grid(plant: Plant) -> Array:
    """Return a logarithmic grid over the plant's band, refined around its resonances."""
    if isinstance(plant, RationalPlant):
        low, high, peaks = _rational_band(plant)
    else:
        low, high, peaks = _function_band(plant)
    grid = np.union1d(log_grid(low, high, _PER_DECADE), peaks[(peaks > low) & (peaks < high)])
    if isinstance(plant, ResponsePlant):
        return resolve(lambda omega: magnitudes(_levelled(plant, omega)), grid, 0.03)[0]
    grid, _ = resolve(lambda omega: magnitudes(plant.stable_response(1j * omega)), grid, 0.03)
    return _off_undamped_poles(plant, grid)


def relative_grid(plant: Plant) -> Array:
    """Return a grid for a relative error: over every pole and zero, and a decade beyond.

    A small gain counts as much as a large one here, so the band cannot follow the peak. It ends
    where the slope of the gain has settled, or where the gain is lost in rounding.
    """
    poles = plant.compact.poles if isinstance(plant, RationalPlant) else np.zeros(0)
    rates = np.append(abs(poles), plant.kept_rates if isinstance(plant, RationalPlant) else [])
    usual, scan = default_grid(plant), _FUNCTION_SCAN
    if len(rates):
        scan = 1.0137 * log_grid(_DEEPEST * rates.min(), rates.max() / _DEEPEST, 8)

    def gain(omega: Array) -> Array:
        with np.errstate(all="ignore"):
            return magnitudes(np.nan_to_num(plant.respond(omega), posinf=0.0, neginf=0.0))

    floor, gains = _DEEPEST * gain(usual).max(), gain(scan)
    seen = np.flatnonzero(gains > floor)
    if len(seen) < 3:
        return usual
    scan, gains = scan[seen[0] : seen[-1] + 1], gains[seen[0] : seen[-1] + 1].clip(floor)
    slopes = np.diff(np.log(gains)) / np.diff(np.log(scan))
    risen, falling = (np.flatnonzero(abs(slopes - end) > _SETTLED) for end in slopes[[0, -1]])
    corners = np.concatenate([scan[risen[:1]], scan[falling[-1:] + 1], rates / 10, rates * 10])
    if not isinstance(plant, RationalPlant):  # a function's gain may ripple for ever
        corners = corners[(_FUNCTION_SCAN[8] < corners) & (corners < _FUNCTION_SCAN[-9])]
    low, high = corners.min(initial=usual[0]), corners.max(initial=usual[-1])
    grid = log_grid(max(low, scan[0]), min(high, scan[-1]), _PER_DECADE)
    light = resonant_frequencies(plant)[:_MOST_RESONANCES]
    grid = np.union1d(grid, light[(grid[0] < light) & (light < grid[-1])])
    # A zero on the axis would draw the points toward it for ever, so the halving is limited.
    grid = resolve(lambda omega: gain(omega).clip(floor), grid, 0.03, floor=0.0, halvings=5)[0]
    return _off_undamped_poles(plant, grid)


def resonant_frequencies(plant: Plant) -> Array:
    """Return the frequencies of the plant's sharp peaks, the highest first."""
    if isinstance(plant, RationalPlant):
        return _rational_band(plant, most=None)[2]
    with suppress(ReductionError):  # a function need not have a band
        return _function_band(plant)[2]
    return np.zeros(0)


def _off_undamped_poles(plant: Plant, grid: Array) -> Array:
    undamped = abs(1j * grid[:, None] - plant.kept.poles) < 1e-3 * grid[:, None]
    return grid[~undamped.any(axis=1)]


def log_grid(low: float, high: float, per_decade: float) -> Array:
    # The odd offset keeps a whole number of decades from depending on rounding.
    steps = int(per_decade * math.log10(high / low) + 1.37)
    return low * (high / low) ** (np.arange(steps + 1) / steps)


def around_poles(poles: Array) -> Array:
    """Return frequencies that resolve the resonance of each lightly damped pole."""
    light = poles[poles.imag > 3 * abs(poles.real)]
    offsets = np.array([-2.5, -1.2, -0.5, 0.0, 0.5, 1.2, 2.5])
    return (light.imag[:, None] + abs(light.real)[:, None] * offsets).ravel()


def find_peaks(size: Response, grid: Array, most: int = 8, zooms: int = 4) -> tuple[Array, Array]:
    """Return the frequencies and heights of the highest local maxima, located between samples."""
    values = size(grid)
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(-values[tops], kind="stable")[:most]]
    low, high = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
    places, heights, rows = grid[tops], values[tops], np.arange(len(tops))
    for _ in range(zooms):
        points = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 25)
        sampled = size(points.ravel()).reshape(points.shape)
        best = sampled.argmax(axis=1)
        places = np.where(sampled[rows, best] > heights, points[rows, best], places)
        heights = np.maximum(heights, sampled[rows, best])
        low, high = points[rows, np.maximum(best - 1, 0)], points[rows, np.minimum(best + 1, 24)]
    return places, heights


def peaks_in_band(
    size: Response, grid: Array, poles: Array, most: int = 8, zooms: int = 4
) -> tuple[Array, Array]:
    """Find the peaks between the ends of a grid that need not resolve these poles."""
    flanks = around_poles(poles)
    scan = np.union1d(grid, flanks[(flanks > grid.min()) & (flanks < grid.max())])
    return find_peaks(size, np.union1d(scan, (scan[1:] + scan[:-1]) / 2), most, zooms)


def _rational_band(
    plant: RationalPlant, most: int | None = _MOST_RESONANCES
) -> tuple[float, float, Array]:
    stable = plant.compact
    kept_rates = plant.kept_rates
    delays = np.ravel(plant.delays)
    rates = np.append(kept_rates, 1 / delays[delays > 0])
    low, high, peaks = _EDGE * rates.min(initial=np.inf), 3 * rates.max(initial=0.0), np.zeros(0)
    high = max(high, 30 * kept_rates.max(initial=0.0))
    if stable.order:
        sizes = abs(stable.poles)
        peaks = stable.poles.imag[stable.poles.imag > -3 * stable.poles.real]
        scan = np.union1d(log_grid(1e-3 * sizes.min(), 1e3 * sizes.max(), _PER_DECADE), peaks)
        values = plant.stable_response(1j * scan)
        rise, fall = magnitudes(values - plant.steady), magnitudes(values - stable.D)
        if fall.any():
            low = min(low, scan[np.argmax(rise > 0.999 * _EDGE * rise.max())])
            high = max(high, scan[np.flatnonzero(fall > 0.999 * _EDGE * fall.max())[-1]])
            heights = fall[np.searchsorted(scan, peaks)]
            low, high = _with_flanks(low, high, peaks[heights > _EDGE * fall.max()])
            peaks = peaks[np.argsort(-heights, kind="stable")[:most]]
    if not high:  # only integrators and a gain: there is no time scale to follow
        return 0.01, 100.0, peaks
    return low, max(high, 100 * low), peaks


def _levelled(plant: ResponsePlant, omega: Array) -> Array:
    """Return the response without its integrators."""
    with np.errstate(invalid="ignore", over="ignore"):
        return plant.respond(omega) * (1j * omega[:, None, None]) ** plant.origin_power


def _function_band(plant: ResponsePlant) -> tuple[float, float, Array]:
    scan = _FUNCTION_SCAN
    values = _levelled(plant, scan)
    finite = np.flatnonzero(np.isfinite(values).all(axis=(1, 2)))
    if len(finite) and finite[-1] + 1 < len(scan):
        # A formula may overflow far above its band, once the response has died out.
        end = finite[-1] + 1
        if abs(values[end - 1]).max() < 1e-6 * abs(values[finite]).max():
            scan, values = scan[:end], values[:end]
    require_finite(values, scan)

    def size(omega: Array) -> Array:
        return magnitudes(require_finite(_levelled(plant, omega), omega))

    start, sizes = values[0] if plant.gain is None else plant.gain, magnitudes(values)
    # Far below the band, rounding may have moved a pole at the origin, so the scan starts above.
    first = int(np.argmax(magnitudes(values - start) <= 1e-5 * sizes.max()))
    scan, values, sizes, final = scan[first:], values[first:], sizes[first:], sizes[-1]
    alive = np.flatnonzero(magnitudes(values - start) > 1e-4 * sizes.max())
    if not len(alive) or alive[0] == 0 or (plant.gain is None and not plant.integrators):
        raise ReductionError(
            "The plant function shows no settled dynamics between 1e-12 and 1e12 rad/s, so there "
            "is no default grid for it. Pass omega."
        )
    top = np.flatnonzero(abs(sizes - final) > 1e-5 * sizes.max()).max(initial=0)
    top = min(max(top + 1, alive[0] + 40), len(scan) - 1)
    scan, _ = resolve(size, log_grid(scan[alive[0] - 1], scan[top], 60), 1e-3, most=6000)
    peaks, heights = find_peaks(size, scan, most=40)
    level = _EDGE * max(heights.max(), np.max(abs(start)))
    low = _crossing(lambda omega: magnitudes(_levelled(plant, omega) - start) > level, scan)
    high = _crossing(lambda omega: abs(size(omega) - final) > level, scan[::-1])
    is_sharp = heights > 1.05 * np.maximum(size(peaks * 0.8), size(peaks * 1.25))
    peaks = peaks[is_sharp & (heights > level)]
    if not 100 * low < high < scan[-1]:  # a flat or endlessly rippling magnitude
        high, peaks = 1e3 * low, peaks[peaks < 1e4 * low]
    return *_with_flanks(low, high, peaks), peaks


def _with_flanks(low: float, high: float, peaks: Array) -> tuple[float, float]:
    """Widen the band around resonances, beside whose height everything else looks flat."""
    return min(low, peaks.min(initial=np.inf) / 10), max(high, 5 * peaks.max(initial=0.0))


def _crossing(holds: Response, scan: Array) -> float:
    """Return where `holds` first turns true along `scan`; its start if there is no such place."""
    for _ in range(5):
        first = int(np.argmax(holds(scan)))
        if first == 0:
            break
        scan = np.geomspace(scan[first - 1], scan[first], 33)
    return float(scan[0])


def resolve(
    size: Response,
    grid: Array,
    tolerance: float,
    most: int = _MOST_POINTS,
    floor: float = 0.1,
    halvings: int = 30,
) -> tuple[Array, Array]:
    """Halve the intervals in whose middle the magnitude is not about the mean of its ends.

    The `tolerance` is relative to the magnitude there, plus the share `floor` of its peak.
    """
    values = require_finite(size(grid), grid)
    open_intervals = np.arange(len(grid) - 1)
    for _ in range(halvings):
        middles = np.sqrt(grid[open_intervals] * grid[open_intervals + 1])
        found = require_finite(size(middles), middles)
        expected = np.sqrt(values[open_intervals] * values[open_intervals + 1])
        excess = abs(found - expected) - tolerance * (expected + floor * values.max())
        worst = np.argsort(-excess, kind="stable")[: max(0, most - len(grid))]
        chosen = np.sort(worst[excess[worst] > 0])
        if not len(chosen):
            break
        places = open_intervals[chosen] + 1
        grid = np.insert(grid, places, middles[chosen])
        values = np.insert(values, places, found[chosen])
        inserted = places + np.arange(len(places))
        open_intervals = np.sort(np.concatenate([inserted - 1, inserted]))
    return grid, values
