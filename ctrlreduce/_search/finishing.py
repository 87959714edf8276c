"""Last touches to the winner, where the search itself worked on a simplified problem."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._linear.gains import magnitudes
from .._linear.tustin import unwarp
from .._plants.grids import around_poles, peaks_in_band
from .._plants.plant import Plant, ResponsePlant
from .._plants.sampling import Samples
from .._typing import Array
from .costs.descent import descend
from .costs.function import CostFunction, plain
from .costs.minimax import level_peaks
from .models.denominators import Denominators
from .models.region import last_felt
from .problem import FittingProblem
from .record_problem import RecordProblem
from .residuals.linear_fit import LinearFit, SampledResiduals

Winner = tuple[CostFunction, Array]  # the point has the shape (1, coordinates)


def finish(problem: FittingProblem, cost: CostFunction, point: Array) -> Winner:
    """Return the winner after each step that applies to its kind of cost function."""
    if isinstance(problem, RecordProblem):
        return problem.finish(cost, point)
    if (space := cost.residuals.space.stricter()) is not None:
        softer: Any = cost.residuals
        harder = replace(cost, residuals=replace(softer, space=space), is_reported=False)
        cost, point = _polished(harder, point)
    if not cost.residuals.is_linear:
        cost, point = _slowed(cost, point)
    residuals = cost.residuals
    if problem.is_exact and (fuller := problem.on_more_states(residuals)) is not residuals:
        return _polished(replace(cost, residuals=fuller, is_reported=False), point)
    if isinstance(residuals, SampledResiduals):
        if (resample := problem.objective.resample) is not None:
            refine = _chase_peaks if cost.loss.power == np.inf else _refine_quadrature
            return refine(resample, cost, residuals, point)
        if residuals.is_linear:
            return _release_damping(problem.plant, cost, residuals.samples, point)
    return cost, point


def in_full(problem: FittingProblem, rough: CostFunction, points: Array) -> Winner:
    """Return the true cost function, and the best optima of a rough one polished on it."""
    full = problem.cost_at(problem.order, is_target=True)
    floor = full.coordinates.damping_floor
    coordinates = replace(rough.coordinates, damping_floor=floor)
    cost = replace(full, coordinates=coordinates, is_reported=False)
    if full.residuals.length == rough.residuals.length:
        return cost, points
    finalists = points[: tuning.ROUGH_FINALISTS]
    starts = _with_dampings(finalists, rough.coordinates.decode(finalists)[0])
    estimates, values = rough(starts), cost(starts)
    doubt = tuning.ROUGH_DOUBT * np.fmax.reduce(abs(values / estimates - 1))
    starts = starts[~(estimates > (1 + doubt) * estimates[0])]
    points, values = cost.loss.polish(cost, starts)
    return (cost, points[values.argsort()]) if values.min() < np.inf else (cost, starts)


def _polished(cost: CostFunction, point: Array) -> Winner:
    return cost, cost.loss.polish(cost, point)[0]


def _slowed(cost: CostFunction, point: Array) -> Winner:
    """Rein the fastest poles in while that costs next to nothing.

    A loop's error is all but flat along a fast pole, with which the gain beyond the band grows.
    """
    residuals: Any = cost.residuals
    allowed, best = tuning.SLOWING_PRICE ** (cost.loss.degree / 2) * cost(point)[0], (cost, point)
    while cost.coordinates.order:
        coordinates, modes = cost.coordinates, cost.coordinates.modes(point)
        fastest = abs(modes.poles).max() / tuning.SLOWING_STEP
        if fastest < last_felt(residuals.samples):
            break
        tighter = replace(coordinates, region=replace(coordinates.region, fastest=fastest))
        cost = replace(cost, coordinates=tighter, is_reported=False)
        poles = modes.poles * np.minimum(fastest / abs(modes.poles), 1)
        start = cost.with_offsets(tighter.encode(poles, modes.delays, modes.directions))
        point, (value,) = cost.loss.polish(cost, start)
        if not value <= allowed or abs(tighter.modes(point).poles).max() > 2.01 * fastest:
            break
        best = cost, point
    return best


def _errors(plant: Plant, cost: CostFunction, point: Array, omega: Array) -> Array:
    (model,) = cost.models(cost.solve(point))
    phases = unwarp(omega, plant.interface.half_step)[:, None, None] * (model.delay or 0)
    errors = plant.respond(omega) - (model.stable + model.kept).response(1j * omega) * np.exp(
        -1j * phases
    )
    return magnitudes(np.nan_to_num(errors, posinf=0.0, neginf=0.0))


def _chase_peaks(
    resample: Callable[[Array], Samples],
    cost: CostFunction,
    residuals: SampledResiduals,
    point: Array,
) -> Winner:
    """Add the frequencies where the error peaks between the samples, and polish again."""
    omega, best, lowest = residuals.samples.omega, (cost, point), np.inf
    for rounds_left in range(tuning.PEAK_ROUNDS, -1, -1):
        fit = cost.solve(point)

        def size(scan: Array, fit: LinearFit = fit) -> Array:
            errors = replace(residuals, samples=resample(scan)).errors(fit)
            return np.nan_to_num(abs(errors[0]), posinf=0.0)

        places, heights = peaks_in_band(
            size, omega, fit.denominators.poles()[0], 4 * point.size + 4, zooms=2
        )
        if heights.max() < lowest:
            best, lowest = (cost, point), heights.max()
        is_level = heights.max() <= (1 + tuning.PEAK_EXCESS) * abs(fit.gains).max()
        if is_level or not rounds_left:
            break
        after = np.searchsorted(omega, places).clip(1, len(omega) - 1)
        flanks = (2 * places + omega[[after - 1, after]]) / 3  # a peak moves with the poles
        omega = np.union1d(omega, np.append(places, flanks))
        cost, point = _on_samples(cost, resample(omega), point, fit)
        point = level_peaks(cost, point[0])[0][None]
    return best


def _refine_quadrature(
    resample: Callable[[Array], Samples],
    cost: CostFunction,
    residuals: SampledResiduals,
    point: Array,
) -> Winner:
    """Polish again on twice the nodes and on the model's resonances, which may then be sharper."""
    fit, omega = cost.solve(point), residuals.samples.omega
    flanks = around_poles(fit.denominators.poles()[0])
    omega = np.union1d(omega, flanks[(omega[0] < flanks) & (flanks < omega[-1])])
    samples = resample(np.union1d(omega, np.sqrt(omega[1:] * omega[:-1])))
    return _polished(*_on_samples(cost, samples, point, fit))


def _on_samples(cost: CostFunction, samples: Samples, point: Array, fit: LinearFit) -> Winner:
    """Return the same model on other samples, whose gaps decide anew how sharp it may be."""
    residuals: Any = cost.residuals
    finer = replace(
        cost,
        coordinates=replace(cost.coordinates, damping_floor=samples.damping_floor),
        residuals=replace(residuals, samples=samples),
        is_reported=False,
    )
    start = _with_dampings(point, fit.denominators)
    return finer, start if cost.is_least_squares else finer.locate(start, fit.theta)


def _with_dampings(points: Array, held: Denominators) -> Array:
    """Return the points with the dampings that a floor gave them, so that it can be moved."""
    points = points.copy()
    points[:, 1 : held.order : 2] = np.log(held.a / (2 * np.sqrt(held.b)))
    return points


def _release_damping(plant: Plant, cost: CostFunction, samples: Samples, point: Array) -> Winner:
    """Allow a resonance sharper than the grid resolves, if the plant really has it."""
    coordinates = cost.coordinates
    is_data, floor = isinstance(plant, ResponsePlant) and plant.function is None, None
    if is_data and coordinates.damping_floor is not None:  # a decade outside, data shows no peak
        ends = coordinates.damping_floor[0][[0, 0, -1, -1]] + np.log([0.2, 0.21, 4.8, 5])
        floor = ends, np.log([0.3, 1e-10, 1e-10, 0.3])
    free = replace(cost, coordinates=replace(coordinates, damping_floor=floor), is_reported=False)
    lighter = point.copy()
    lighter[:, 1 : coordinates.order : 2] -= 0.01
    held = coordinates.decode(point)[0]
    if not np.any(coordinates.decode(lighter)[0].a > 0.995 * held.a):
        return cost, point
    start = _with_dampings(point, held)
    before = cost(point)[0]
    if is_data and cost.is_least_squares:
        start, (after,) = descend(free, start, plain, *tuning.GLANCE_DESCENT)
        if not after < tuning.RESONANCE_HINT * before:
            return cost, point
    released, (after,) = free.loss.polish(free, start)
    if is_data:
        is_real = after < tuning.RESONANCE_EVIDENCE * before
    else:
        peaks = abs(free.coordinates.decode(released)[0].poles()[0])
        allowed = _errors(plant, cost, point, np.append(samples.omega, peaks)).max()
        error = _errors(plant, free, released, peaks).max()
        is_real = after < before and error <= tuning.RESONANCE_ERROR * allowed
    return (free, released) if is_real else (cost, point)
