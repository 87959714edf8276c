"""From a reduced model in the internal form to the object that the user gets."""

import math
from typing import Any

import control as ct
import numpy as np

from .._delays.delayed import DelayedTransferFunction
from .._linear.polynomials import coefficients
from .._linear.realization import Realization
from .._linear.tustin import to_discrete
from .._typing import Array
from .model import Model
from .plant import Plant, RationalPlant, finite_dcgain

_HELD_GAIN = 2e-7  # a relative miss of the DC gain that is not worth moving a pole for
_POLE_SHIFT = 1e-4  # the relative move of the slow poles that a better gain may cost
_MOST_ROUNDINGS = 100  # that many tries cut the miss about a hundredfold


def hand_back(model: Model, plant: Plant, name: str, match_dc: bool, form: str) -> Any:
    """Return the python-control system for a model, as "ss" or "tf".

    If it is to match the plant's DC gain and does so up to rounding, that rounding is removed.
    """
    interface, dcgain = plant.interface, finite_dcgain(plant) if match_dc else None
    h = interface.half_step
    names = {"name": name, "inputs": list(interface.inputs), "outputs": list(interface.outputs)}
    if dcgain is not None:
        states = model.stable.transient.B
        terms = abs(model.stable.D).max() + np.linalg.norm(model.stable.C) * np.linalg.norm(states)
        missing = dcgain - model.stable.dcgain - model.kept.dcgain
        noise = plant.steady_noise.max() if isinstance(plant, RationalPlant) else 0.0
        if abs(missing).max() > 1e-4 * max(terms, abs(dcgain).max()) + noise:
            dcgain = None  # not rounding: leave it for the check of the promise to find
    stable, kept = to_discrete(model.stable, h), to_discrete(model.kept, h)
    if form == "ss":
        whole = stable.evened() + kept.evened()
        if model.relative_degree:
            whole = whole.with_feedthrough(np.zeros_like(whole.D))
        if dcgain is not None:
            # The H2 error needs the plant's feedthrough to the last digit.
            is_free = not model.relative_degree and (h or not _has_feedthrough_of(plant, whole))
            whole = _with_gain(whole, dcgain, float(h > 0), bool(is_free))
        return ct.StateSpace(
            whole.A, whole.B, whole.C, whole.D, interface.dt, remove_useless_states=False, **names
        )
    numerators, denominator = _fraction(stable, kept, bool(h))
    numerators = numerators[..., min(model.relative_degree, model.order) :]
    if dcgain is not None:
        if h and interface.is_siso and not kept.order:
            denominator = _holding_gain(numerators[0, 0], denominator, dcgain.item())
        for channel in np.ndindex(dcgain.shape):
            numerator = numerators[channel]
            if h:
                numerator[-1] += dcgain[channel] * math.fsum(denominator) - math.fsum(numerator)
            else:
                numerator[-1] = dcgain[channel] * denominator[-1]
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


def _has_feedthrough_of(plant: Plant, model: Realization) -> bool:
    return isinstance(plant, RationalPlant) and np.array_equal(plant.feedthrough, model.D)


def _fraction(stable: Realization, kept: Realization, discrete: bool) -> tuple[Array, Array]:
    """Convert the two parts on their own, so that an integrator stays exactly one."""
    numerators, denominator = coefficients(stable)
    if not kept.order:
        return numerators, denominator
    if discrete:  # on a common binary grid, the product with z - 1 has no rounding
        unit = 2.0 ** (np.frexp(abs(denominator).sum())[1] - 52)
        denominator = unit * np.round(denominator / unit)
    kept_numerators, kept_denominator = coefficients(kept)
    return (
        np.apply_along_axis(np.convolve, -1, numerators, kept_denominator)
        + np.apply_along_axis(np.convolve, -1, kept_numerators, denominator),
        np.convolve(denominator, kept_denominator),
    )


def _with_gain(
    model: Realization, gain: Array, centre: float, via_feedthrough: bool
) -> Realization:
    if not via_feedthrough:
        return model.with_rounded_gain(gain, centre)
    states = np.linalg.solve(centre * np.eye(model.order) - model.A, model.B)
    return model.with_feedthrough(gain - model.C @ states)
