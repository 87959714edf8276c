"""Measures of the error in frequency response.

The H∞ error is the peak over ω of the largest singular value of G(jω) - R(jω). The error is
sampled on a logarithmic grid, with more points around each resonance and, if the delays differ,
on each period of the ripple that this causes. The highest local maxima are then refined by zooming
in, and compared with the limit at infinite frequency.

SLICOT's AB13DD (`control.linfnorm`) is not used, because it can miss the peak: it was up to 28% low
on the difference of two nearly equal models, and 3% low on a stiff plant. It also takes no delays,
and is 30 times slower at 200 states.
"""

import math

import numpy as np

from .._linear.gains import magnitudes
from .._linear.grids import around_poles, find_peaks, frequency_grid, log_grid
from .._linear.tustin import warp
from .._sources.base import Plant, realizations
from .._sources.grids import default_grid
from .._typing import Array
from ._difference import Difference, channel_pairs

# Away from resonances the error is smooth in log ω, so this grid brackets each of its maxima.
_PER_DECADE = 30
# The grid reaches this far beyond the slowest and the fastest pole, where the error is flat.
_BELOW_POLES, _ABOVE_POLES = 1e4, 1e3
# It stops sooner where the responses may hold integrators, whose difference is only rounding there.
_BELOW_WITH_INTEGRATORS = 10.0
# A difference of delays is sampled in steps of this many radians of its phase, 16 to a period. That
# goes on up to a multiple of the fastest pole, or until the points run out.
_RIPPLE_STEP, _RIPPLE_ABOVE_POLES, _MOST_RIPPLE_POINTS = 0.4, 4, 20_000


def grid_error(plant: Plant, model: Plant, omega: Array, weights: Array, p: float) -> float:
    """Return the sum of ``|weight (G - R)|^p`` over the grid, or the largest term for p = inf."""
    errors = weights[:, None, None] * (plant.response_at(omega) - model.response_at(omega))
    return float(magnitudes(errors).max() if p == math.inf else np.sum(abs(errors) ** p))


def hinf_error(plant: Plant, model: Plant) -> float:
    """Return the peak of the error over all frequencies, or over those of the data."""
    for side in (plant, model):
        if side.frequencies is not None:
            return grid_error(
                plant, model, side.frequencies, np.ones(len(side.frequencies)), math.inf
            )
    limit = 0.0
    if len(rational := realizations([plant, model])) == 2:
        plant, model = rational
        pairs = channel_pairs(plant, model) or [(plant, model)]
        if not all(Difference.between(*pair).unstable_parts_cancel for pair in pairs):
            return math.inf
        leads, plant_D, model_D = plant.delays - model.delays, plant.stable.D, model.stable.D
        if h := plant.interface.half_step:  # the limit is the Nyquist frequency
            at_infinity = plant_D - (-1) ** np.round(leads / (2 * h)) * model_D
            at_infinity *= (-1) ** np.round(plant.delays / (2 * h))
        else:  # if the delays differ, the two feedthroughs come into every relative phase
            at_infinity = np.where(leads, abs(plant_D) + abs(model_D), plant_D - model_D)
        limit = float(np.linalg.norm(at_infinity, 2))
    elif plant.integrators != model.integrators:
        return math.inf
    return max(limit, float(error_peaks(plant, model)[1].max()))


def error_peaks(plant: Plant, model: Plant) -> tuple[Array, Array]:
    """Return the frequencies, after the bilinear transform, and heights of the highest peaks."""
    sides = (plant, model)
    rational = realizations(sides)
    lead = float(max(np.max(np.abs(plant.delays - model.delays)), np.ptp(plant.delays)))
    only_stable = len(rational) == 2 and not lead

    def size(omega: Array) -> Array:
        if only_stable:
            first, second = (side.stable_response(1j * omega) for side in rational)
            return magnitudes(first - second)
        with np.errstate(invalid="ignore"):
            values = magnitudes(plant.respond(omega) - model.respond(omega))
        return np.where(np.isfinite(values), values, 0.0)  # on an undamped pole that both share

    poles = np.concatenate([np.zeros(0), *(side.compact.poles for side in rational)])
    own = [default_grid(side) for side in sides if side not in rational or lead]
    rates = np.concatenate([abs(poles), *own, [] if len(poles) or own else [1.0]])
    low = rates.min() / (_BELOW_POLES if only_stable else _BELOW_WITH_INTEGRATORS)
    base = log_grid(low, rates.max() * _ABOVE_POLES, _PER_DECADE)
    pieces = [around_poles(poles), *own]
    if only_stable or not plant.integrators:
        base = np.append(0.0, base)
    if lead:  # the error ripples with the period 2π/lead
        h = plant.interface.half_step
        top = np.pi / (2 * h) if h else _RIPPLE_ABOVE_POLES * rates.max()
        count = min(_MOST_RIPPLE_POINTS, top * lead / _RIPPLE_STEP)
        base = np.append(base, warp(np.arange(1, count) * _RIPPLE_STEP / lead, h))
    return find_peaks(size, frequency_grid(base, *pieces))
