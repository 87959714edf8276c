"""Warm starts: good guesses for the poles and the delay, found without the optimiser."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import _tuning as tuning
from .._classic.dominant import slowest_poles
from .._classic.hankel import hankel_poles
from .._linear.realization import Realization
from .._plants.model import Model
from .._plants.plant import Plant, RationalPlant
from .._typing import Array
from .costs.function import CostFunction
from .models.parameterization import Modes, Parameterization
from .residuals.frequency import FrequencyResiduals
from .residuals.linear_fit import SampledResiduals


def classic_starts(plant: RationalPlant, coordinates: Parameterization) -> Array:
    """Return the poles of the balanced reductions and the slowest poles, at the plant's delay."""
    order, guesses = coordinates.order, []
    for balancing in (plant.transient_balancing, plant.balancing):
        if 0 < order <= balancing.balanced.order:
            guesses.append(_modes(balancing.balanced.truncated(order)))
    if 0 < order < plant.balancing.balanced.order:
        with suppress(np.linalg.LinAlgError):
            guesses.append(_modes(plant.balancing.balanced.residualized(order)))
    if (slowest := slowest_poles(plant.compact.poles, order)) is not None:
        guesses.append((slowest, np.full((order, plant.steady.shape[1]), np.nan)))
    if not guesses:
        return np.zeros((0, coordinates.dimensions))
    poles, directions = map(np.array, zip(*guesses, strict=True))
    return coordinates.encode(poles, plant.delay, directions)


def hankel_starts(plant: RationalPlant, coordinates: Parameterization) -> Array:
    """Return the poles of the best model in the Hankel norm, which is near the best peak error."""
    if 0 < coordinates.order < plant.balancing.balanced.order:
        poles = hankel_poles(plant.balancing, coordinates.order)
        if len(poles) == coordinates.order:
            return coordinates.encode(poles[None], plant.delay)
    return np.zeros((0, coordinates.dimensions))


def _modes(model: Realization) -> tuple[Array, Array]:
    """Return the poles and their input directions."""
    if model.B.shape[1] == 1:
        return model.poles, np.ones(model.B.shape)
    poles, left = np.linalg.eig(model.A.T)
    return poles + 0j, left.T @ model.B


def rival_starts(plant: Plant, cost: CostFunction, rivals: list[Model]) -> Array:
    """Return the points, with offsets, whose models are as near to the rivals as `cost` allows."""
    residuals, coordinates = cost.residuals, cost.coordinates
    assert isinstance(residuals, SampledResiduals)
    starts = [cost.with_offsets(np.zeros((0, coordinates.dimensions)))]
    for rival in rivals:
        if (spare := coordinates.order - rival.stable.order) < 0:
            continue
        poles, directions = _modes(rival.stable)
        poles = np.append(poles, np.full(spare, -coordinates.region.high))
        point = coordinates.encode(poles[None], plant.delay, _with_unknown(directions[None], spare))
        values = (rival.stable + rival.kept).response(1j * residuals.samples.omega)
        samples = replace(residuals.samples, values=values.reshape(residuals.samples.values.shape))
        copy = replace(residuals, samples=samples).solve(*coordinates.decode(point))
        starts.append(cost.locate(point, copy.theta))
    return np.vstack(starts)


def _missed(cost: CostFunction, modes: Modes, resonances: Array) -> tuple[Array, Array]:
    """Return what the first model leaves out on a grid, if the cost has one.

    That is the resonances at which its error is largest, and pairs of several widths at its peaks.
    """
    residuals = cost.residuals
    if type(residuals) is not FrequencyResiduals or not cost.budget.remaining:
        return resonances, resonances[:0]
    coordinates = replace(cost.coordinates, order=modes.poles.shape[1])
    point = coordinates.encode(modes.poles[:1], modes.delays[:1])
    errors = abs(residuals.solve(*coordinates.decode(point)).residuals[0])
    cost.budget.record(1)
    omega, errors = residuals.samples.omega, np.convolve(errors**2, [1, 2, 3, 2, 1])[2:-2]
    peaks = valleys(-errors, tuning.MISSED_PEAKS)
    gaps = (omega[np.minimum(peaks + 1, len(omega) - 1)] - omega[np.maximum(peaks - 1, 0)]) / 2
    pairs = 1j * omega[peaks] - np.minimum(np.outer(tuning.MISSED_WIDTHS, gaps), omega[peaks])
    strongest = np.argsort(-np.interp(resonances.imag, omega, errors))[: tuning.MISSED_RESONANCES]
    return resonances[np.sort(strongest)], pairs.ravel()


def extended_starts(cost: CostFunction, lower: Modes, resonances: Array) -> Array:
    """Return the best ways of adding a real pole, or a pair, to the optima of a lower order."""
    coordinates, region = cost.coordinates, cost.coordinates.region
    if coordinates.order - lower.poles.shape[1] == 1:
        steps = tuning.REAL_POLE_SCAN
        rates = region.low * (10 * region.high / region.low) ** (np.arange(steps + 2) / steps)
        rates[-1] = region.fastest / 2
        added = -rates[:, None] + 0j
    else:
        steps = tuning.PAIR_SCAN
        rates = region.low * (region.high / region.low) ** (np.arange(steps + 1) / steps)
        missed = _missed(cost, lower, resonances)
        upper = np.concatenate([*missed, rates * (-0.7 + 0.7j), rates * (-0.2 + 1j)])
        added = np.column_stack([upper, upper.conj()])
    models, choices = len(lower.poles), len(added)
    poles = np.hstack([np.repeat(lower.poles, choices, axis=0), np.tile(added, (models, 1))])
    delays = np.repeat(lower.delays, choices)
    directions = _with_unknown(np.repeat(lower.directions, choices, axis=0), added.shape[1])
    if coordinates.fits_delay:  # a new lag can also take the place of some of the delay
        lag = np.tile((-1 / added).real.sum(axis=1), models)
        poles, delays = np.vstack([poles, poles]), np.append(delays, delays - lag)
    points = coordinates.encode(poles, delays, directions)
    return points[valleys(cost(points))]


def exchanged_starts(cost: CostFunction, best: Array, lowest: float, resonances: Array) -> Array:
    """Return the best ways of moving one of a model's pairs to a resonance that it leaves out.

    Which resonances to follow is a combinatorial choice, and no descent leads from one to another.
    """
    coordinates = cost.coordinates
    modes = coordinates.modes(best[None])
    poles, sections = modes.poles[0], coordinates.order // 2
    unused = resonances[abs(resonances[:, None] - poles).min(axis=1) > -2 * resonances.real]
    unused = _missed(cost, modes, unused)[0]
    added = np.append(unused, unused + 3 * unused.real)  # a wider pair may cover its neighbours
    moved = np.flatnonzero(poles[:sections].imag)
    if not len(moved) or not len(added):
        return np.zeros((0, coordinates.dimensions))
    trials = np.tile(poles, (len(moved), len(added), 1))
    directions = np.tile(modes.directions + 0j, (len(moved), len(added), 1, 1))
    for trial, direction, section in zip(trials, directions, moved, strict=True):
        trial[:, section], trial[:, sections + section] = added, added.conj()
        direction[:, [section, sections + section]] = np.nan
    points = coordinates.encode(np.concatenate(trials), modes.delays[0], np.concatenate(directions))
    costs = cost(points)
    promising = np.argsort(costs, kind="stable")[: tuning.EXCHANGE_STARTS]
    return points[promising[costs[promising] < tuning.EXCHANGE_COST * lowest]]


def _with_unknown(directions: Array, count: int) -> Array:
    """Return the directions followed by that many which are still to be chosen."""
    unknown = np.full((len(directions), count, directions.shape[2]), np.nan)
    return np.concatenate([directions, unknown], axis=1)


def valleys(costs: Array, most: int = tuning.STARTS_PER_SCAN) -> Array:
    """Return the lowest local minima of a scan, as indices."""
    padded = np.concatenate([[np.inf], costs, [np.inf]])
    lowest = np.flatnonzero((costs < padded[:-2]) & (costs <= padded[2:]))
    return lowest[np.argsort(costs[lowest], kind="stable")[:most]]
