"""What an error on a grid of frequencies can hide, or cannot explain."""

import math
from contextlib import suppress

import numpy as np

from .._errors import ReductionError
from .._linear.gains import magnitudes
from .._linear.grids import resonant
from .._linear.tustin import unwarp, warp
from .._sources.base import Plant
from .._sources.samples import Samples
from .._typing import Array
from ..metrics._pointwise import PointwiseError
from .base import Fit
from .instability import unstable_pole
from .plant_criterion import POOR

_HIDDEN_PEAK = 3  # an error between the points, of this many times the highest on them, is noted
_STRAY_PEAK = 10  # as is a resonance outside a band, of this many times the plant's highest gain
_VISIBLE = 5e-3  # errors below this share of the response need no explanation
# A poor fit on this share of the data is noted, if its gains span that ratio.
_LOST_SHARE, _WIDE_GAIN = 0.2, 1e3

UNSTABLE = "The response fits far better with an unstable pole"


def missed_resonance(error: PointwiseError, model: Plant, omega: Array) -> list[str]:
    """Return a note if the user's grid steps over a resonance at which the model is wrong."""
    if error.data_omega is not None:
        return []
    peaks = unwarp(_resonances(error.plant), error.half_step)
    peaks = peaks[(omega.min() < peaks) & (peaks < omega.max())]
    if not len(peaks):
        return []
    if error.weigh is None:  # a table of weights
        ranks = np.argsort(omega)
        weights = np.interp(peaks, omega[ranks], error.weights(omega)[ranks])
    else:
        weights = error.weigh(peaks)
    between = weights * magnitudes(error.unweighted(model, peaks))
    on_grid, level = (
        magnitudes(m).max() for m in (error.of(model, omega), error.weighted_level(omega))
    )
    if not between.max() > max(_HIDDEN_PEAK * on_grid, _VISIBLE * level):
        return []
    return [
        f"omega steps over the plant's resonance at {peaks[between.argmax()]:.6g} rad/s. The error "
        f"there is {between.max():.3g}, against at most {on_grid:.3g} on the grid. Add points "
        "around it, or leave omega out."
    ]


def instability(error: PointwiseError, model: Plant, omega: Array, fit: Fit) -> list[str]:
    """Return a note if a plant that was taken to be stable has the response of an unstable one."""
    plant, h = error.plant, error.half_step
    if plant.order < math.inf or not error.is_linear:
        return []
    errors, sizes = (
        np.linalg.norm(m) for m in (error.of(model, omega), error.weighted_level(omega))
    )
    if not errors > _VISIBLE * sizes:
        return []
    ranks = np.argsort(omega)[np.count_nonzero(omega == 0) :]
    warped, weights = warp(omega[ranks], h), error.weights(omega)[ranks]
    samples = Samples(warped, plant.response_at(omega)[ranks], weights)
    with np.errstate(all="ignore"):
        found = unstable_pole(samples, fit.order, fit.delays, h, float(errors / sizes))
    if found is None:
        return []
    pole, remaining = found
    place = f"z = {_shown((1 + h * pole) / (1 - h * pole))}" if h else f"s = {_shown(pole)}"
    return [
        f"{UNSTABLE} near {place}: the RMS error is then {remaining:.2g} of the response, against "
        f"{errors / sizes:.2g} with this stable model. If the plant is unstable, fit a stable loop "
        "around it and open that again with ct.feedback. If it is not, check the sign of the phase."
    ]


def stray_peak(error: PointwiseError, model: Plant, omega: Array) -> list[str]:
    """Return a note if the model's gain outside the band rises far above any of the plant's."""
    plant, h = error.plant, error.half_step
    peaks = unwarp(np.append(resonant(model.poles).imag, abs(model.poles)), h)
    peaks = peaks[(peaks < omega[0]) | (peaks > omega[-1])]
    if not len(peaks) or plant.frequencies is not None:  # data has a note of its own
        return []
    known = np.concatenate([warp(np.append(omega, peaks), h), _resonances(plant)])
    with np.errstate(all="ignore"):
        highest = magnitudes(np.nan_to_num(plant.respond(known), posinf=0.0, neginf=0.0)).max()
    highest, gains = max(highest, abs(plant.steady).max()), magnitudes(model.response_at(peaks))
    is_below = bool(peaks[gains.argmax()] < omega[0])
    if not gains.max() > _STRAY_PEAK * highest > 0:
        return []
    return [
        f"Outside the band, near {peaks[gains.argmax()]:.3g} rad/s, the model's gain is "
        f"{gains.max() / highest:.3g} times the plant's highest. If signals reach that frequency, "
        f"widen the band{', pass match_dc=True' * is_below} or change the order."
    ]


def lost_decades(plant: Plant, model: Plant, omega: Array) -> list[str]:
    """Return a note if data spans decades in gain, and the model follows only the upper ones."""
    values = plant.response_at(omega)
    gains, fitted = magnitudes(values), model.respond(warp(omega, plant.interface.half_step))
    share = float(np.mean(magnitudes(values - fitted) > POOR * gains))
    lowest = np.quantile(gains, _LOST_SHARE / 2)
    if not (share > _LOST_SHARE and 0 < lowest < gains.max() / _WIDE_GAIN):
        return []
    return [
        f"The data spans {np.log10(gains.max() / lowest):.0f} decades in gain, and the model is "
        f"off by over {POOR:.0%} at {share:.0%} of its frequencies. Pass weight='relative' to "
        "make small gains count as much as large ones."
    ]


def _resonances(plant: Plant) -> Array:
    with suppress(ReductionError):  # a function need not have a band
        return plant.band.resonances
    return np.zeros(0)


def _shown(pole: complex) -> str:
    return f"{pole.real:.4g} ± {abs(pole.imag):.4g}j" if pole.imag else f"{pole.real:.4g}"
