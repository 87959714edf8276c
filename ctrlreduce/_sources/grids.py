"""The default frequency grids of a plant that can be evaluated anywhere, in warped frequencies.

Every frequency here derives from the plant's own, so a change of time unit only rescales a grid.
"""

import numpy as np

from .._errors import ReductionError
from .._linear.gains import magnitudes
from .._linear.grids import OFF_ROUND, frequency_grid, log_grid, off_undamped, resolve
from .._linear.tustin import warp
from .._typing import Array
from .base import Plant

BAND_EDGE = 0.01  # the band ends where the response changes by less than this share of its peak
PER_DECADE = 12
_MOST_RESONANCES = 100  # more would fill the grid
_DEEPEST = 1e-10  # of the peak gain; below it, rounding would be much of a relative error
_SETTLED = 5e-3  # the gain's slope is this near its limit at 14 times a real pole or zero


def default_grid(plant: Plant) -> Array:
    """Return a logarithmic grid over the plant's band, refined around its resonances."""
    if plant.frequencies is not None:
        return warp(np.unique(plant.frequencies), plant.interface.half_step)
    grid = _with_resonances(plant, log_grid(plant.band.low, plant.band.high, PER_DECADE))
    grid, _ = resolve(lambda warped: magnitudes(plant.bounded_response(warped)), grid, 0.03)
    return off_undamped(grid, plant.unstable.poles)


def scanning_grid(plant: Plant) -> Array:
    """Return frequencies at which to compare the plant's channels, whatever the plant."""
    try:
        return default_grid(plant)
    except ReductionError:  # a function need not have a band
        return OFF_ROUND * np.geomspace(1e-6, 1e6, 13)


def relative_grid(plant: Plant) -> Array:
    """Return a grid for a relative error: over every pole and zero, and a decade beyond.

    A small gain counts as much as a large one here, so the band cannot follow the peak. It ends
    where the slope of the gain has settled, or where the gain is lost in rounding.
    """
    usual, rates = default_grid(plant), np.append(abs(plant.poles), plant.unstable_rates)
    scan = OFF_ROUND * log_grid(_DEEPEST * usual[0], usual[-1] / _DEEPEST, 8)

    def gain(warped: Array) -> Array:
        with np.errstate(all="ignore"):
            return magnitudes(np.nan_to_num(plant.respond(warped), posinf=0.0, neginf=0.0))

    peak = min(plant.typical_gain(), gain(usual).max())
    floor, gains = _DEEPEST * peak, gain(scan)
    seen = np.flatnonzero(gains > floor)
    if len(seen) < 3:
        return usual
    # A gain that ripples for ever has no last corner, so a corner at the scan's end is none.
    limits = 10 * scan[0], scan[-1] / 10
    scan, gains = scan[seen[0] : seen[-1] + 1], gains[seen[0] : seen[-1] + 1].clip(floor)
    slopes = np.diff(np.log(gains)) / np.diff(np.log(scan))
    below, above = (np.flatnonzero(abs(slopes - end) > _SETTLED) for end in slopes[[0, -1]])
    corners = np.append(scan[below[:1]], scan[above[-1:] + 1])
    corners = corners[(limits[0] < corners) & (corners < limits[1])]
    ends = np.concatenate([corners, rates / 10, rates * 10, usual[[0, -1]]]).clip(*scan[[0, -1]])
    grid = _with_resonances(plant, log_grid(ends.min(), ends.max(), PER_DECADE))
    # A zero on the axis would draw the points toward it for ever, so the halving is limited.
    grid = resolve(lambda warped: gain(warped).clip(floor), grid, 0.03, floor=0.0, halvings=5)[0]
    return off_undamped(grid, plant.unstable.poles)


def _with_resonances(plant: Plant, grid: Array) -> Array:
    peaks = plant.band.resonances[:_MOST_RESONANCES]
    return frequency_grid(grid, peaks)
