"""Where the Nyquist curve touches the unit circle or the negative real axis, or nearly does.

Each is a zero of an offset: the logarithm of the gain, or the lag beyond -180°. Samples show a
zero at which the offset changes sign. One at which it turns back, or a close pair, shows only once
the turning point itself is among them.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._typing import Array
from ._brackets import local_minima, minima
from ._nyquist import FLAT
from ._open_loop import PARTS, PHASE_STEP, Locus, ScalarLoop, ends

Offset: TypeAlias = Callable[[Array], Array]  # of values of L

# The curve is nearly tangent to the circle or the axis where the offset changes by less than this
# share of the arc length of log L.
_TANGENT_SLOPE = 0.25
# Such intervals are cut this often. An offset that turns twice within one of the parts does so by
# less than about 1e-8.
_PASSES = 2
# No more of them are cut in one pass, since a function may ripple along the circle for ever.
_MOST_CUT = 200
# With more rounding than this, as beside a zero of L, an offset near zero proves nothing.
_MOST_NOISE = 1e-6


def log_gain(values: Array) -> Array:
    return np.log(np.maximum(abs(values), 1e-300))


def lag(values: Array) -> Array:
    """Return the lag in radians that would put each value on the negative real axis."""
    return np.angle(-values)


def with_turning_points(loop: ScalarLoop, locus: Locus, offset: Offset) -> Locus:
    """Add the points where the offset turns back near zero."""
    for _ in range(_PASSES):
        chosen = np.flatnonzero(_is_nearly_tangent(loop, locus, offset))[:_MOST_CUT]
        cuts = np.linspace(locus.omega[chosen], locus.omega[chosen + 1], PARTS + 1)[1:-1]
        locus = loop.add(locus, cuts.ravel())
    offsets, is_resolved = offset(locus.values[:, 0]), _is_resolved(loop, locus, offset)
    # The middle sample may itself be a zero, or lie just beyond one.
    extrema = np.concatenate([local_minima(side * offsets, FLAT + locus.noise) for side in (1, -1)])
    sides = np.sign(offsets[extrema - 1] + offsets[extrema + 1] - 2 * offsets[extrema])
    is_near = (abs(offsets[extrema]) < PHASE_STEP) & (sides * offsets[extrema] > -FLAT)
    is_chosen = is_near & is_resolved[extrema - 1] & is_resolved[extrema]
    extrema, sides = extrema[is_chosen], sides[is_chosen, None]
    if not len(extrema):
        return locus
    places = minima(
        lambda omega: sides * offset(loop.response(omega.ravel())).reshape(omega.shape),
        locus.omega[extrema - 1],
        locus.omega[extrema + 1],
    )
    return loop.add(locus, places)


def touches(loop: ScalarLoop, locus: Locus, offset: Offset) -> Array:
    """Return the frequencies at which the offset is zero to rounding, and then turns back."""
    offsets, is_resolved = offset(locus.values[:, 0]), _is_resolved(loop, locus, offset)
    clear = np.flatnonzero(abs(offsets) > FLAT + locus.noise)
    left, right = ends(clear)
    returns = (right > left + 1) & (offsets[left] * offsets[right] > 0)
    places = []
    for before, after in zip(left[returns], right[returns], strict=True):
        extremum = before + np.argmin(np.sign(offsets[before]) * offsets[before:after])
        is_smooth = abs(offsets[before] - offsets[after]) < np.pi / 2
        if is_smooth and is_resolved[before:after].all() and locus.noise[extremum] < _MOST_NOISE:
            places.append(locus.omega[extremum])
    return np.array(places, dtype=float)


def _is_resolved(loop: ScalarLoop, locus: Locus, offset: Offset) -> Array:
    """Mark the intervals in which the samples follow the offset; no delay moves the gain."""
    return (loop.delay_phase(locus) <= PHASE_STEP) | (offset is log_gain)


def _is_nearly_tangent(loop: ScalarLoop, locus: Locus, offset: Offset) -> Array:
    """Mark the intervals in which the offset is flat, and small enough for a bend to reach zero."""
    offsets = offset(locus.values[:, 0])
    with np.errstate(all="ignore"):
        arc_length = abs(np.log(locus.undelayed[1:] / locus.undelayed[:-1]))
    if offset is lag:
        arc_length += loop.delay_phase(locus)
    nearest, farthest = np.minimum(*ends(abs(offsets))), np.maximum(*ends(abs(offsets)))
    is_flat = abs(np.diff(offsets)) < _TANGENT_SLOPE * arc_length
    is_close = (nearest < np.minimum(arc_length, PHASE_STEP) ** 2) & (farthest > FLAT)
    return is_flat & is_close & _is_resolved(loop, locus, offset)
