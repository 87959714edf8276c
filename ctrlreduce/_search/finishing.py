"""Last touches to the winner, where the search itself worked on a simplified problem."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._plants.grids import around_poles, find_peaks
from .._plants.plant import Plant, ResponsePlant
from .._plants.sampling import Samples, sample
from .._typing import Array
from .costs.function import Landscape
from .problem import Posing
from .residuals.closed_form import ExactResiduals
from .residuals.frequency import FrequencyResiduals

Winner = tuple[Landscape, Array]  # the point has the shape (1, coordinates)


def finish(posing: Posing, landscape: Landscape, point: Array) -> Winner:
    """Return the winner after each step that applies to its kind of landscape."""
    residuals = landscape.residuals
    if isinstance(residuals, ExactResiduals):
        fuller = posing.exact_residuals(residuals.form, posing.order, 400)
        if fuller.spectrum is not residuals.spectrum:
            return _polished(replace(landscape, residuals=fuller, is_reported=False), point)
    elif isinstance(residuals, FrequencyResiduals):
        if posing.goal.between_samples:
            return _chase_peaks(posing.plant, landscape, residuals, point)
        return _release_damping(posing.plant, landscape, residuals.samples, point)
    return landscape, point


def _polished(landscape: Landscape, point: Array) -> Winner:
    return landscape, landscape.criterion.polish(landscape, point)[0]


def _errors(plant: Plant, landscape: Landscape, point: Array, omega: Array) -> Array:
    (model,) = landscape.models(landscape.solve(point))
    response = (model.stable + model.kept).response(1j * omega)[:, 0, 0]
    delayed = response * np.exp(-1j * omega * (model.delay or 0.0))
    return np.nan_to_num(abs(plant.respond(omega)[:, 0, 0] - delayed), posinf=0.0)


def _chase_peaks(
    plant: Plant, landscape: Landscape, residuals: FrequencyResiduals, point: Array
) -> Winner:
    """Add the frequencies where the error peaks between the samples, and polish again."""
    omega, best, lowest = residuals.samples.omega, (landscape, point), np.inf
    for _ in range(5):
        solution = landscape.solve(point)
        scan = np.union1d(omega, around_poles(solution.denominators.poles()[0]))
        scan = np.union1d(scan, (scan[1:] + scan[:-1]) / 2)
        places, heights = find_peaks(
            partial(_errors, plant, landscape, point), scan, 4 * point.size + 4
        )
        if heights.max() < lowest:
            best, lowest = (landscape, point), heights.max()
        if heights.max() <= (1 + 2e-4) * abs(solution.residuals).max():
            break
        omega = np.union1d(omega, places)
        denser = replace(residuals, samples=sample(plant, omega, np.ones(len(omega))))
        landscape = replace(landscape, residuals=denser, is_reported=False)
        landscape, point = _polished(landscape, landscape.locate(point, solution.theta))
    return best


def _release_damping(plant: Plant, landscape: Landscape, samples: Samples, point: Array) -> Winner:
    """Allow a resonance sharper than the grid resolves, if the plant really has it."""
    family = landscape.family
    free = replace(landscape, family=replace(family, damping_floor=None), is_reported=False)
    lighter = point.copy()
    lighter[:, 1 : family.order : 2] -= 0.01
    held = family.decode(point)[0]
    if not np.any(family.decode(lighter)[0].a > 0.995 * held.a):
        return landscape, point
    start = point.copy()
    start[:, 1 : family.order : 2] = np.log(held.a / (2 * np.sqrt(held.b)))
    before = landscape.costs(point)[0]
    released, (after,) = free.criterion.polish(free, start)
    if isinstance(plant, ResponsePlant) and plant.function is None:
        is_real = after < 0.25 * before  # data can only vouch for it by fitting far better
    else:
        peaks = abs(free.family.decode(released)[0].poles()[0])
        allowed = _errors(plant, landscape, point, np.append(samples.omega, peaks)).max()
        is_real = after < before and _errors(plant, free, released, peaks).max() <= 1.5 * allowed
    return (free, released) if is_real else (landscape, point)
