"""Warm starts: good guesses for the poles and the delay, found without the optimiser."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .. import _tuning as tuning
from .._classic.dominant import slowest_poles
from .._plants.model import Model
from .._plants.plant import Plant, RationalPlant
from .._typing import Array
from .costs.function import CostFunction
from .models.parameterization import Parameterization
from .residuals.frequency import FrequencyResiduals
from .residuals.linear_fit import as_real, solve_each


@dataclass(frozen=True, eq=False)
class Optima:
    """The best distinct models found at one order, best first."""

    poles: Array  # (models, order)
    delays: Array  # (models,)


def classic_starts(plant: RationalPlant, coordinates: Parameterization) -> Array:
    """Return the poles of the balanced reductions and the slowest poles, at the plant's delay."""
    order, guesses = coordinates.order, []
    for balancing in (plant.transient_balancing, plant.balancing):
        if 0 < order <= balancing.balanced.order:
            guesses.append(balancing.balanced.truncated(order).poles)
    if 0 < order < plant.balancing.balanced.order:
        with suppress(np.linalg.LinAlgError):
            guesses.append(plant.balancing.balanced.residualized(order).poles)
    slowest = slowest_poles(plant.compact.poles, order)
    guesses += [] if slowest is None else [slowest]
    return coordinates.encode(np.array(guesses).reshape(len(guesses), order), plant.delay)


def rival_starts(plant: Plant, cost: CostFunction, rivals: list[Model]) -> Array:
    """Return the points, with offsets, whose models are as near to the rivals as `cost` allows."""
    residuals, coordinates = cost.residuals, cost.coordinates
    assert isinstance(residuals, FrequencyResiduals)
    starts = [cost.with_offsets(np.zeros((0, coordinates.dimensions)))]
    for rival in rivals:
        if (spare := coordinates.order - rival.stable.order) < 0:
            continue
        poles = np.append(rival.stable.poles, np.full(spare, -coordinates.region.high))
        point = coordinates.encode(poles[None], plant.delay)
        values = (rival.stable + rival.kept).response(1j * residuals.samples.omega)[:, 0, 0]
        copy = FrequencyResiduals(residuals.space, replace(residuals.samples, values=values))
        starts.append(cost.locate(point, copy.solve(*coordinates.decode(point)).theta))
    return np.vstack(starts)


def extended_starts(cost: CostFunction, lower: Optima, resonances: Array) -> Array:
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
        upper = np.concatenate([resonances, rates * (-0.7 + 0.7j), rates * (-0.2 + 1j)])
        added = np.column_stack([upper, upper.conj()])
    models, choices = len(lower.poles), len(added)
    poles = np.hstack([np.repeat(lower.poles, choices, axis=0), np.tile(added, (models, 1))])
    delays = np.repeat(lower.delays, choices)
    if coordinates.fits_delay:  # a new lag can also take the place of some of the delay
        lag = np.tile((-1 / added).real.sum(axis=1), models)
        poles, delays = np.vstack([poles, poles]), np.append(delays, delays - lag)
    points = coordinates.encode(poles, delays)
    return points[_valleys(cost(points))]


def exchanged_starts(cost: CostFunction, best: Array, lowest: float, resonances: Array) -> Array:
    """Return the best ways of moving one of a model's pairs to a resonance that it leaves out.

    Which resonances to follow is a combinatorial choice, and no descent leads from one to another.
    """
    coordinates = cost.coordinates
    denominators, delays = coordinates.decode(best[None])
    poles, sections = denominators.poles()[0], coordinates.order // 2
    unused = resonances[abs(resonances[:, None] - poles).min(axis=1) > -2 * resonances.real]
    added = np.append(unused, unused + 3 * unused.real)  # a wider pair may cover its neighbours
    moved = np.flatnonzero(poles[:sections].imag)
    if not len(moved) or not len(added):
        return np.zeros((0, coordinates.dimensions))
    trials = np.tile(poles, (len(moved), len(added), 1))
    for trial, section in zip(trials, moved, strict=True):
        trial[:, section], trial[:, sections + section] = added, added.conj()
    points = coordinates.encode(trials.reshape(-1, coordinates.order), delays[0])
    costs = cost(points)
    promising = np.argsort(costs, kind="stable")[: tuning.EXCHANGE_STARTS]
    return points[promising[costs[promising] < tuning.EXCHANGE_COST * lowest]]


def vector_fitted_starts(cost: CostFunction, guide: FrequencyResiduals, delays: Array) -> Array:
    """Return the best of the poles that vector fitting (Gustavsen and Semlyen) gives per delay."""
    coordinates, space = cost.coordinates, guide.space
    order, omega, weights = coordinates.order, guide.samples.omega, guide.samples.weights
    target = guide.remainder(delays) + space.final_values(delays)[:, None] * weights
    target = target / (abs(target).max() or 1.0)
    response = target / np.where(weights > 0, weights, np.inf)
    upper = (-0.3 + 1j) * np.geomspace(
        coordinates.region.low, coordinates.region.high, order // 2 + 2
    )[1:-1]
    real = [-np.sqrt(coordinates.region.low * coordinates.region.high)] * (order % 2)
    poles = np.tile(np.concatenate([upper, upper.conj(), real]), (len(delays), 1))
    points = coordinates.encode(poles, delays)
    has_constant = space.half_step > 0 or space.relative_degree == 0
    constant = np.broadcast_to(weights, (len(delays), int(has_constant), len(omega)))
    for _ in range(min(2 + order, tuning.VECTOR_FITTING_STEPS) if order else 0):
        denominators, _ = coordinates.decode(points)
        basis = denominators.basis(omega, weights)
        design = as_real(np.concatenate([-response[:, None, :] * basis, basis, constant], axis=1))
        gram = design @ design.transpose(0, 2, 1)
        gram *= 1 + 1e-13 * np.eye(len(gram[0]))
        fitted = solve_each(gram, design @ as_real(target)[..., None])[:, None, :order, 0]
        closed = denominators.state_matrix - denominators.input_vector[..., None] * fitted
        poles = np.linalg.eigvals(np.where(abs(closed) < 1e300, closed, 0.0))
        points = coordinates.encode(poles, delays)
    return points[_valleys(cost(points))]


def _valleys(costs: Array) -> Array:
    """Return the lowest local minima of a scan, as indices."""
    padded = np.concatenate([[np.inf], costs, [np.inf]])
    valleys = np.flatnonzero((costs < padded[:-2]) & (costs <= padded[2:]))
    return valleys[np.argsort(costs[valleys], kind="stable")[: tuning.STARTS_PER_SCAN]]
