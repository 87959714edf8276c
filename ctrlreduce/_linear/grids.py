"""Frequency grids: how one is built and refined, and the peaks between its points.

Every grid is logarithmic, with further points around each resonance. A pole p = -σ + jω is a
resonance if ω > 3σ, that is, if its damping ratio is below 0.32. Its peak then has the half width
σ, which a logarithmic grid of a dozen points to the decade may step over.
"""

import math
from collections.abc import Callable

import numpy as np

from .._errors import ReductionError
from .._typing import Array

Response = Callable[[Array], Array]

_MOST_POINTS = 1500  # of a refined grid; every point slows a search
_RESONANT = 3  # the least ratio of a resonance's frequency to its decay rate
_FLANKS = np.array([-2.5, -1.2, -0.5, 0.0, 0.5, 1.2, 2.5])  # of a resonance, in half widths
_SAME_FREQUENCY = 1e-9  # closer ones are merged, or they would bracket a peak too narrowly
_ON_POLE = 1e-3  # this near an undamped pole, rounding in it is much of the response
OFF_ROUND = 1.0137  # moves a grid off the round numbers, where a user's undamped poles may lie
STARTS_PER_SCAN = 4  # more miss fewer basins, and each costs a descent


def log_grid(low: float, high: float, per_decade: float) -> Array:
    # The odd offset keeps a whole number of decades from depending on rounding.
    steps = int(per_decade * math.log10(high / low) + 1.37)
    return low * (high / low) ** (np.arange(steps + 1) / steps)


def resonant(poles: Array) -> Array:
    """Return the upper pole of each pair that has a narrow peak."""
    return poles[poles.imag > _RESONANT * abs(poles.real)]


def oscillating(poles: Array) -> Array:
    """Return the upper pole of each pair that has any peak: its damping ratio is below 1/√2."""
    return poles[poles.imag > abs(poles.real)]


def around_poles(poles: Array) -> Array:
    """Return frequencies that resolve each resonance among the poles."""
    light = resonant(poles)
    return (light.imag[:, None] + abs(light.real)[:, None] * _FLANKS).ravel()


def frequency_grid(base: Array, *further: Array) -> Array:
    """Return the `base` and those of the `further` frequencies that lie within it, sorted."""
    grid = np.sort(np.concatenate([base, *further]))
    grid = grid[(base.min() <= grid) & (grid <= base.max())]
    return grid[np.diff(grid, prepend=-np.inf) > _SAME_FREQUENCY * grid]


def off_undamped(grid: Array, poles: Array) -> Array:
    """Return the grid without the points that fall on one of the poles."""
    return grid[(abs(1j * grid[:, None] - poles) >= _ON_POLE * grid[:, None]).all(axis=1)]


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
    return find_peaks(size, _scan_for_peaks(grid, poles), most, zooms)


def entry_peaks(sizes: Response, grid: Array, poles: Array) -> Array:
    """Return the peak of each entry of a matrix of sizes, to about four digits."""
    scan = _scan_for_peaks(grid, poles)
    values = sizes(scan)
    tops = np.unique(values.argmax(axis=0))
    closer = np.linspace(scan[(tops - 1).clip(0)], scan[(tops + 1).clip(max=len(scan) - 1)], 25)
    return np.maximum(values.max(axis=0), sizes(closer.ravel()).max(axis=0))


def _scan_for_peaks(grid: Array, poles: Array) -> Array:
    scan = frequency_grid(grid, around_poles(poles))
    return np.union1d(scan, (scan[1:] + scan[:-1]) / 2)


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


def require_finite(values: Array, omega: Array) -> Array:
    """Return a plant's response at `omega`, unless some of it is NaN or infinite."""
    broken = ~np.isfinite(values).reshape(len(omega), -1).all(axis=1)
    if broken.any():
        raise ReductionError(
            f"The plant's response is not finite (NaN or inf) at {omega[broken][0]:.6g} rad/s. "
            "Mend the plant there, or pass an omega that avoids that frequency."
        )
    return values


def with_flanks(low: float, high: float, peaks: Array) -> tuple[float, float]:
    """Widen the band around resonances, beside whose height everything else looks flat."""
    return min(low, peaks.min(initial=np.inf) / 10), max(high, 5 * peaks.max(initial=0.0))


def valleys(costs: Array, most: int = STARTS_PER_SCAN) -> Array:
    """Return the lowest local minima of a scan, as indices."""
    padded = np.concatenate([[np.inf], costs, [np.inf]])
    lowest = np.flatnonzero((costs < padded[:-2]) & (costs <= padded[2:]))
    return lowest[np.argsort(costs[lowest], kind="stable")[:most]]
