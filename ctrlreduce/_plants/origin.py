"""The integrators and the gain of a function of s, read from its values near s = 0."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import ReductionError
from .._typing import Array


def behaviour_at_zero(
    evaluate: Callable[[Array], Array], shape: tuple[int, int]
) -> tuple[int, Any]:
    """Return the number of integrators, and the limit of s^q G(s) at 0 if there is one."""
    s = np.append(0, 1j * 10.0 ** -np.arange(-6.0, 20.0))
    readings = [_of_one_channel(s, values) for values in evaluate(s).reshape(len(s), -1).T]
    if shape == (1, 1):
        return readings[0]
    highest = max(power for power, _ in readings)
    if highest > 1:
        raise ReductionError(
            "A channel of the function has a double integrator. Pass the channels one by one."
        )
    gains = [gain if power == highest else 0.0 for power, gain in readings]
    if None in gains:
        return 0, None
    gain = np.array(gains).reshape(shape)
    return (int(np.linalg.matrix_rank(gain, rtol=1e-5)) if highest else 0), gain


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
