"""Warnings for models that keep the promise, may well be optimal, and would still mislead."""

from typing import Any

import numpy as np

from .._linear.gains import magnitudes
from .._linear.simulation import impulse_samples
from .._linear.tustin import unwarp, warp
from .._plants.grids import around_poles, log_grid
from .._plants.model import Specification
from .._plants.plant import Plant, RationalPlant, ResponsePlant, name_kept_poles
from .._plants.records import RecordPlant
from .._plants.sampling import response_at
from .._plants.weights import evened
from .._typing import Array
from .structure import lowest_order

_POOR = 0.5  # a relative error above this draws a warning
_MAIN_CHANNEL = 0.5  # as does one in a channel of this size, once the units are evened out to 1
_WIDE_GAIN, _LOST_SHARE = 1e3, 0.2  # and one at this share of data whose gain spans that ratio
_SHORTER = 0.99  # as does a fitted delay below this share of the stated one
_ABOVE_DATA = 3  # and a gain outside the data's band of this many times the data's highest
_LONG_CHAIN = 6  # and this many samples of dead time, held as poles
_NEAR_ZERO = 0.7  # rounding scatters a chain of a hundred such poles this far from z = 0


def poor_fit(relative_error: float, plant: Plant, may_gain_feedthrough: bool) -> list[str]:
    """Return a note if the model explains little of the plant."""
    if not _POOR < relative_error < np.inf:
        return []
    note = (
        f"The model's relative error is {relative_error:.0%}, so it is a poor stand-in for the "
        "plant. Raise the order: sweep shows the error at each one, and tol=0.1 picks one."
    )
    if may_gain_feedthrough:
        note += " Or allow a feedthrough with numdeg=order."
    if isinstance(plant, RecordPlant):
        note += " If that does not help, look at fit(...).plot(): the rest may be noise."
    elif isinstance(plant, ResponsePlant) and _rises_toward(plant, 0) and not plant.integrators:
        note += f" The data rises toward zero frequency. {_integrator_advice(plant)}"
    elif isinstance(plant, ResponsePlant):
        note += (
            " If that does not help, the plant may have dead time (pass delay=True), be unstable, "
            "or have its phase recorded in degrees or with the wrong sign."
        )
    return [note]


def lost_poles(relative_error: float, plant: Plant) -> list[str]:
    """Return a note if a search's model, which had the kept poles exactly, has lost them."""
    if relative_error != np.inf or not plant.interface.half_step or not lowest_order(plant):
        return []
    return [
        f"Rounding the model's numbers has moved the {name_kept_poles(plant)}, so its error does "
        "not die out. Use a longer sample time, or pass delay=False and form='ss'."
    ]


def lost_channels(errors: Array, sizes: Array, plant: Plant, is_per_channel: bool) -> list[str]:
    """Return a note if a channel is poor, and small only through its units."""
    left, right = evened(sizes**2)
    is_lost = (errors > _POOR * sizes) & (left @ sizes @ right > _MAIN_CHANNEL) & (errors < np.inf)
    if not is_lost.any():
        return []
    shares = np.where(is_lost, errors, 0.0) / np.where(is_lost, sizes, 1.0)
    output, input_ = np.unravel_index(shares.argmax(), shares.shape)
    remedy = "Raise" if is_per_channel else "Pass weight='relative' to even them out, or raise"
    return [
        f"The channel from {plant.interface.inputs[input_]} to {plant.interface.outputs[output]} "
        f"has a relative error of {shares.max():.0%}, which the larger channels hide. "
        f"{remedy} the order; fit(...).channel_errors lists them all."
    ]


def lost_decades(plant: Plant, model: Plant, omega: Any) -> list[str]:
    """Return a note if data spans decades in gain, and the model follows only the upper ones."""
    if not isinstance(plant, ResponsePlant) or plant.omega is None or omega is not None:
        return []
    values = response_at(plant, plant.omega)
    gains, fitted = magnitudes(values), model.respond(warp(plant.omega, plant.interface.half_step))
    share = float(np.mean(magnitudes(values - fitted) > _POOR * gains))
    lowest = np.quantile(gains, _LOST_SHARE / 2)
    if not (share > _LOST_SHARE and 0 < lowest < gains.max() / _WIDE_GAIN):
        return []
    return [
        f"The data spans {np.log10(gains.max() / lowest):.0f} decades in gain, and the model is "
        f"off by over {_POOR:.0%} at {share:.0%} of its frequencies. Pass weight='relative' to "
        "make small gains count as much as large ones."
    ]


def doubts(spec: Specification[Plant], model: RationalPlant, delay: object) -> list[str]:
    """Return notes on what the model's error does not show; `delay` is the user's argument."""
    return [
        *(_counted_delay(spec) if delay is None else []),
        *_shortened_delay(spec, model),
        *_peak_outside_band(spec.plant, model),
    ]


def _counted_delay(spec: Specification[Plant]) -> list[str]:
    plant, h = spec.plant, spec.plant.interface.half_step
    if not (h and isinstance(plant, RationalPlant) and plant.interface.is_siso):
        return []
    poles = plant.stable.poles
    chain = int(np.count_nonzero(abs(1 + h * poles) < _NEAR_ZERO * abs(1 - h * poles)))
    if spec.delays is not None or chain < _LONG_CHAIN or spec.order >= plant.order:
        return []
    samples = abs(impulse_samples(plant.stable + plant.kept, h, 2 * chain + 2)).ravel()
    silent = int(np.argmax(samples > 1e-9 * samples.max())) - 1
    if silent < _LONG_CHAIN:
        return []
    return [
        f"The plant has a dead time of {min(silent, chain)} samples, as poles at z = 0 that the "
        "model has to imitate. Pass delay=True to give it a delay that does not count toward order."
    ]


def _shortened_delay(spec: Specification[Plant], model: RationalPlant) -> list[str]:
    stated = spec.plant.delay
    if not spec.fits_delay or not model.delay < _SHORTER * stated <= spec.delay_range[1]:
        return []
    return [
        f"The fitted delay, {model.delay:.3g}, is shorter than the plant's own, so a controller "
        f"tuned on the model may destabilise the plant. Pass delay=({stated!r}, np.inf), or raise "
        "the order."
    ]


def _peak_outside_band(plant: Plant, model: RationalPlant) -> list[str]:
    if not isinstance(plant, ResponsePlant) or plant.omega is None or plant.values is None:
        return []
    h, poles = plant.interface.half_step, model.stable.poles
    band = warp(plant.omega, h)
    if not len(poles) or not band.any():
        return []
    rates = np.append(abs(poles), band[band > 0])
    scan = np.append(log_grid(rates.min() / 30, 30 * rates.max(), 10), around_poles(poles))
    outside = scan[(scan > 0) & ((scan < band.min()) | (scan > band.max()))]
    # Below the band, an integrator is expected to rise.
    slope = np.minimum(outside / band[band > 0].min(), 1) ** plant.origin_power
    gains = magnitudes(model.rational_response(outside)) * slope
    stated = 0.0 if plant.gain is None else np.max(abs(plant.gain))
    highest = max(magnitudes(plant.values.reshape(len(band), *model.steady.shape)).max(), stated)
    if not gains.max() > _ABOVE_DATA * highest:
        return []
    where = outside[gains.argmax()]
    remedy = "state the gain with dcgain" if where < band.min() else "lower numdeg"
    remedy = f"Lower the order, {remedy}, or measure a wider band."
    if where > band.max() and _rises_toward(plant, -1):
        remedy = "The data still rises at its end, as an improper plant does: stay within the band."
    elif where < band.min() and _rises_toward(plant, 0) and not plant.integrators:
        remedy += f" {_integrator_advice(plant)}"
    return [
        f"Outside the data's band the model's gain rises to {gains.max() / highest:.3g} times the "
        f"data's highest, near {float(unwarp(where, h)):.3g} rad/s, and nothing supports that. "
        f"{remedy}"
    ]


def _rises_toward(plant: ResponsePlant, end: int) -> bool:
    """Tell whether the data's gain grows by half over its first (0) or last (-1) octave."""
    if plant.omega is None or not plant.omega[end]:
        return False
    gains = magnitudes(response_at(plant, plant.omega))
    inner = np.interp(plant.omega[end] * (0.5 if end else 2), plant.omega, gains)
    return bool(gains[end] > 1.5 * inner)


def _integrator_advice(plant: Plant) -> str:
    options = "dcgain=np.inf" if plant.interface.is_siso else "dcgain=np.inf and per_channel=True"
    return f"If the plant integrates, pass {options}."
