"""Counting the integrators of a response: G(s) has q of them if it grows like s^-q toward s = 0.

A function can be followed toward zero until its slope has settled. Data ends where it ends, so its
count is a reading of the lowest octave, which a slow pole below the band would give as well. A
realisation's integrators are its eigenvalues at the origin; see `_linear.split`.
"""

from collections.abc import Callable

import numpy as np

from .._errors import ReductionError
from .._typing import Array

_ROUNDING = 1e-13  # of the largest singular value; a smaller one has no slope to read


def integrators_in_data(omega: Array, values: Array) -> int:
    """Return the count that the lowest octave shows; it is negative for zeros at the origin.

    The slopes of log gain against log ω are rounded. Those of a matrix are its singular values'.
    """
    sizes = np.linalg.svd(values, compute_uv=False)
    if np.any(sizes[omega == 0]):  # a finite response at DC rules integrators out
        return 0
    usable = np.flatnonzero((omega > 0) & (sizes[:, 0] > 0))
    omega, places = np.unique(omega[usable], return_index=True)
    if len(omega) < 2:
        return 0
    lowest = slice(max(2, np.searchsorted(omega, 2 * omega[0])))
    sizes = sizes[usable[places]][lowest]
    sizes = sizes[:, (sizes > _ROUNDING * sizes[:, :1]).all(axis=0)]
    powers = -np.round(np.polyfit(np.log(omega[lowest]), np.log(sizes), 1)[0])
    return int(powers[powers > 0].sum() or powers.max())


def behaviour_at_zero(evaluate: Callable[[Array], Array]) -> tuple[int, Array | None]:
    """Return the power q of the pole at the origin, and the limit of s^q G(s) if there is one."""
    s = np.append(0, 1j * 10.0 ** -np.arange(-6.0, 20.0))
    values = evaluate(s)
    readings = [_of_one_channel(s, channel) for channel in values.reshape(len(s), -1).T]
    highest = max(power for power, _ in readings)
    if highest > 1 and len(readings) > 1:
        raise ReductionError(
            "A channel of the function has a double integrator. Pass the channels one by one."
        )
    gains = [gain if power == highest else 0.0 for power, gain in readings]
    return (0, None) if None in gains else (highest, np.array(gains).reshape(values.shape[1:]))


def _of_one_channel(s: Array, values: Array) -> tuple[int, float | None]:
    value, s, values = values[0], s[1:], values[1:]
    if np.isfinite(value):
        if abs(value.imag) > 1e-9 * abs(value):
            raise ReductionError("The plant function is complex at s = 0. Pass a real system.")
        return 0, float(value.real)
    with np.errstate(all="ignore"):
        slopes = np.log10(abs(values[1:] / values[:-1]))
        # The slope settles at a whole number as s falls, until cancellation spoils it.
        settled = np.flatnonzero(abs(slopes - slopes.round()) < 1e-6)
    if not len(settled):
        return 0, None
    last = settled[-1]
    integrators = int(slopes[last].round())
    if integrators < 0:
        return 0, 0.0
    return integrators, float((values[last + 1] * s[last + 1] ** integrators).real)
