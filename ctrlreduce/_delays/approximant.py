"""The polynomials that stand for a delay in the coefficients that python-control sees.

A discrete delay is exactly z^-m. A continuous delay exp(-sL) becomes its Padé approximant of order
n, an all-pass filter that follows the phase ωL up to about n radians. A higher order is more
accurate but scales the coefficients worse, so the default depends on the channel's poles times L.
"""

from typing import Any

import control as ct
import numpy as np

from .._errors import ReductionError
from .._typing import Array, is_integer
from .channels import Channel, TimeBase, whole_samples

# The coefficients span more decades with each order, so a user's choice is limited too.
MAX_PADE_ORDER = 20
# Default orders are even, as the real pole of an odd one ends python-control's step response early.
# Order 4 follows the phase past any ordinary crossover, and is the highest with which
# python-control's margins and time horizons hold at every time scale.
SAFE_ORDER = 4
# Above this order, python-control's conversion to state space loses slow models.
HIGHEST_DEFAULT_ORDER = 10
# For other delays, higher orders make ct.stability_margins overflow or lose roots.
WELL_SCALED_DELAYS = (1e-3, 30.0)
# From this many lags on, only SAFE_ORDER makes python-control simulate well past the delay.
DOMINANT_DELAY = 3.0
# A pole with less damping may lift the loop gain to one again far above the crossover.
RESONANT_DAMPING = 0.3


def check_pade_order(order: Any) -> int:
    if not is_integer(order) or not 1 <= order <= MAX_PADE_ORDER:
        raise ReductionError(
            f"pade_order must be an integer from 1 to {MAX_PADE_ORDER}, not {order!r}."
        )
    return int(order)


def default_pade_order(channel: Channel) -> int:
    """Return the order that misleads python-control's functions least."""
    poles = np.roots(channel.denominator) * channel.delay  # in radians of the delay's phase
    resonances = abs(poles[abs(poles.real) < RESONANT_DAMPING * abs(poles)])
    order = resonances.max(initial=0.0)  # order n follows the phase up to about n radians
    is_dominant = len(poles) > 0 and -poles.real.max() > DOMINANT_DELAY
    if WELL_SCALED_DELAYS[0] <= channel.delay <= WELL_SCALED_DELAYS[1] and not is_dominant:
        # The ripple before the step response starts grows with the phase at the fastest pole.
        order = max(order, 6.4 + 2 * np.log10(abs(poles).max(initial=0.0) or 1.0))
    return int(np.clip(2 * np.ceil(order / 2), SAFE_ORDER, HIGHEST_DEFAULT_ORDER))


def with_delay_folded_in(channel: Channel, dt: TimeBase, pade_order: int) -> tuple[Array, Array]:
    """Return the fraction times a power of z, which is exact, or times a Padé approximant."""
    if dt:
        samples = whole_samples(channel.delay, dt)
        return channel.numerator.copy(), np.pad(channel.denominator, (0, samples))
    try:
        lead, lag = ct.pade(channel.delay, pade_order)
    except ZeroDivisionError:
        lead = lag = [np.inf]
    if not np.isfinite(lag).all():
        raise ReductionError(
            f"A Padé approximant of order {pade_order} for the delay {channel.delay:.3g} does not "
            "fit double precision. Change the unit of time, or lower pade_order."
        )
    return np.convolve(channel.numerator, lead), np.convolve(channel.denominator, lag)
