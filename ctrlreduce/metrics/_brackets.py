"""Roots and minima in many brackets at once, with few calls of a vectorised function.

Each pass samples every bracket at 33 points, and keeps the part that holds the sign change or the
least value. After three passes, a secant step gives the root, and a parabola's vertex the minimum.

A frequency response costs about as much at a hundred points as at one, so three calls are quicker
than SciPy's solvers, which make a call for each iteration. `scipy.optimize.elementwise` takes about
ten times as long, and `brentq` handles only one bracket at a time.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._typing import Array

# From one row of points for each bracket to the values there.
Rows: TypeAlias = Callable[[Array], Array]

# Three passes narrow a bracket 4,000 times or more, and interpolation squares that accuracy.
_PASSES, _SHARES = 3, np.linspace(0, 1, 33)


def roots(function: Rows, low: Array, high: Array) -> Array:
    """Return a root in each bracket over which the function changes sign."""
    rows = np.arange(len(low))
    if not len(rows):
        return low
    for _ in range(_PASSES):
        points = _subdivide(low, high)
        values = function(points)
        first = np.argmax(np.diff(values > 0, axis=1), axis=1)
        low, high = points[rows, first], points[rows, first + 1]
    left, right = values[rows, first], values[rows, first + 1]
    with np.errstate(all="ignore"):
        return low + (high - low) * np.clip(np.nan_to_num(left / (left - right)), 0, 1)


def minima(function: Rows, low: Array, high: Array) -> Array:
    """Return where the function is least in each bracket."""
    rows = np.arange(len(low))
    if not len(rows):
        return low
    for _ in range(_PASSES):
        points = _subdivide(low, high)
        values = np.nan_to_num(function(points), nan=np.inf)
        best = values.argmin(axis=1).clip(1, len(_SHARES) - 2)
        low, high = points[rows, best - 1], points[rows, best + 1]
    left, middle, right = (values[rows, best + shift] for shift in (-1, 0, 1))
    with np.errstate(all="ignore"):
        vertex = np.nan_to_num((left - right) / abs(left - 2 * middle + right) / 4)
    return low + (high - low) * np.clip(0.5 + vertex, 0, 1)


def local_minima(values: Array, depth: Array | float) -> Array:
    """Return the inner indices of local minima that lie `depth` or more below a neighbour."""
    left, middle, right = values[:-2], values[1:-1], values[2:]
    is_deep = np.maximum(left, right) > (values + depth)[1:-1]
    return 1 + np.flatnonzero((middle <= left) & (middle < right) & is_deep)


def sign_changes(values: Array, dead_zone: Array | float) -> tuple[Array, Array]:
    """Return the indices on both sides of each passage through the dead zone about zero."""
    clear = np.flatnonzero(abs(values) > dead_zone)
    changes = np.flatnonzero(np.diff(values[clear] > 0))
    return clear[changes], clear[changes + 1]


def _subdivide(low: Array, high: Array) -> Array:
    return low[:, None] + (high - low)[:, None] * _SHARES
