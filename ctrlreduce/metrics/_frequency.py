"""Measures of the error in frequency response."""

import math

import numpy as np

from .._linear.gains import magnitudes
from .._linear.tustin import warp
from .._plants.grids import around_poles, default_grid, find_peaks, log_grid
from .._plants.plant import Plant, RationalPlant, ResponsePlant
from .._plants.sampling import response_at
from .._typing import Array
from ._difference import Difference, channel_pairs


def grid_error(plant: Plant, model: Plant, omega: Array, weights: Array, p: float) -> float:
    """Return the sum of ``|weight (G - R)|^p`` over the grid, or the largest term for p = inf."""
    errors = weights[:, None, None] * (response_at(plant, omega) - response_at(model, omega))
    return float(magnitudes(errors).max() if p == math.inf else np.sum(abs(errors) ** p))


def hinf_error(plant: Plant, model: Plant) -> float:
    """Return the peak of the error over all frequencies, or over those of the data."""
    for side in (plant, model):
        if isinstance(side, ResponsePlant) and side.omega is not None:
            return grid_error(plant, model, side.omega, np.ones(len(side.omega)), math.inf)
    limit = 0.0
    if isinstance(plant, RationalPlant) and isinstance(model, RationalPlant):
        pairs = channel_pairs(plant, model) or [(plant, model)]
        if not all(Difference.between(*pair).kept_parts_cancel for pair in pairs):
            return math.inf
        leads, ours, theirs = plant.delays - model.delays, plant.stable.D, model.stable.D
        if h := plant.interface.half_step:  # the limit is the Nyquist frequency
            at_infinity = ours - (-1) ** np.round(leads / (2 * h)) * theirs
            at_infinity *= (-1) ** np.round(plant.delays / (2 * h))
        else:  # with a lead, the two feedthroughs rotate against each other for ever
            at_infinity = np.where(leads, abs(ours) + abs(theirs), ours - theirs)
        limit = float(np.linalg.norm(at_infinity, 2))
    elif plant.integrators != model.integrators:
        return math.inf
    return max(limit, float(error_peaks(plant, model)[1].max()))


def error_peaks(plant: Plant, model: Plant) -> tuple[Array, Array]:
    """Return the image's frequencies and the heights of the highest peaks of the error."""
    sides = (plant, model)
    rational = [side for side in sides if isinstance(side, RationalPlant)]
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
    own = [default_grid(side) for side in sides if isinstance(side, ResponsePlant) or lead]
    rates = np.concatenate([abs(poles), *own, [] if len(poles) or own else [1.0]])
    margin = 1e4 if only_stable else 10.0  # far below the band, two integrators cancel to noise
    pieces = [log_grid(rates.min() / margin, rates.max() * 1e3, 30), around_poles(poles), *own]
    if only_stable or not plant.integrators:
        pieces.append(np.zeros(1))
    if lead:  # the error ripples with the period 2π/lead
        h = plant.interface.half_step
        top = np.pi / (2 * h) if h else 4 * rates.max()
        pieces.append(warp(np.arange(1, min(20_000, 2.5 * top * lead)) * 0.4 / lead, h))
    grid = np.unique(np.concatenate(pieces))
    # Two samples that all but coincide would make a bracket too narrow to hold the peak.
    return find_peaks(size, grid[np.append(True, np.diff(grid) > 1e-9 * grid[1:])])
