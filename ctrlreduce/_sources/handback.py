"""From a reduced model in the internal form to the object that the user gets."""

import math
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._delays.delayed import DelayedTransferFunction
from .._linear.polynomials import coefficients
from .._linear.realization import Realization
from .._linear.tustin import to_discrete
from .._typing import Array
from .base import Interface
from .model import Model

_HELD_GAIN = 2e-7  # a relative miss of the DC gain that is not worth moving a pole for
_POLE_SHIFT = 1e-4  # the relative move of the slow poles that a better gain may cost
_MOST_ROUNDINGS = 100  # that many tries cut the miss about a hundredfold


class Gain(NamedTuple):
    """The DC gain that a returned model must have to the last digit."""

    value: Array
    by_feedthrough: bool  # whether the feedthrough is free to take up the rounding


def hand_back(model: Model, interface: Interface, name: str, form: str, gain: Gain | None) -> Any:
    """Return the python-control system for a model, as "ss" or "tf".

    The conversion rounds. If the model is to have a DC `gain`, that rounding is taken out of it.
    """
    h = interface.half_step
    names = {"name": name, "inputs": list(interface.inputs), "outputs": list(interface.outputs)}
    stable = to_discrete(model.stable if form == "ss" else model.compact, h)
    unstable = to_discrete(model.unstable if form == "ss" else model.compact_unstable, h)
    if form == "ss":
        whole = stable.evened() + unstable.evened()
        if model.relative_degree:
            whole = whole.with_feedthrough(np.zeros_like(whole.D))
        if gain is not None:
            whole = whole.with_gain(gain.value, float(h > 0), by_feedthrough=gain.by_feedthrough)
        return ct.StateSpace(
            whole.A, whole.B, whole.C, whole.D, interface.dt, remove_useless_states=False, **names
        )
    numerators, denominator = _fraction(stable, unstable, interface.shape, bool(h))
    numerators = numerators[..., min(model.relative_degree, model.order) :]
    if gain is not None:
        if h and gain.value.size == 1 and not unstable.order:
            denominator = _holding_gain(numerators[0, 0], denominator, gain.value.item())
        for channel, wanted in np.ndenumerate(gain.value):
            numerator = numerators[channel]
            if h:
                numerator[-1] += wanted * math.fsum(denominator) - math.fsum(numerator)
            else:
                numerator[-1] = wanted * denominator[-1]
    denominators = [[denominator.copy() for _ in row] for row in numerators]
    rows = [list(row) for row in numerators]
    rational = ct.TransferFunction(rows, denominators, interface.dt, **names)
    return rational if model.delay is None else DelayedTransferFunction(rational, model.delay)


def _holding_gain(numerator: Array, denominator: Array, gain: float) -> Array:
    """Return the denominator in z, moved by the fewest roundings that let the DC gain match.

    With fast sampling both sums of coefficients are small whole numbers of roundings. Their ratio
    can then be far closer to the gain for one denominator than for its neighbour.
    """
    at_one, step = math.fsum(denominator), np.spacing(abs(denominator[-1]))
    others, grain = math.fsum(numerator[:-1]), np.spacing(abs(numerator[-1]))
    if not gain or grain <= _HELD_GAIN * abs(gain * at_one):
        return denominator
    most = int(min(_MOST_ROUNDINGS, _POLE_SHIFT * abs(at_one) / step))
    shifts = step * np.array(sorted(range(-most, most + 1), key=abs))
    wanted = gain * (at_one + shifts)
    misses = abs((wanted - others + others) / wanted - 1)
    return np.append(denominator[:-1], denominator[-1] + shifts[misses.clip(_HELD_GAIN).argmin()])


def _fraction(
    stable: Realization, unstable: Realization, shape: tuple[int, int], discrete: bool
) -> tuple[Array, Array]:
    """Convert the two parts on their own, so that an integrator stays exactly one."""
    numerators, denominator = coefficients(stable)
    numerators = numerators.reshape(*shape, -1)
    if not unstable.order:
        return numerators, denominator
    if discrete:  # on a common binary grid, the product with z - 1 has no rounding
        unit = 2.0 ** (np.frexp(abs(denominator).sum())[1] - 52)
        denominator = unit * np.round(denominator / unit)
    unstable_numerators, unstable_denominator = coefficients(unstable)
    unstable_numerators = unstable_numerators.reshape(*shape, -1)
    return (
        np.apply_along_axis(np.convolve, -1, numerators, unstable_denominator)
        + np.apply_along_axis(np.convolve, -1, unstable_numerators, denominator),
        np.convolve(denominator, unstable_denominator),
    )
