"""The integrators and the gain of a function of s, read from its values near s = 0."""

from collections.abc import Callable

import numpy as np

from .._errors import ReductionError
from .._typing import Array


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
