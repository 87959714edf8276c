"""Warm starts: good guesses for the poles and the delay, found without the optimiser."""

from dataclasses import dataclass

import numpy as np

from .._classic.dominant import slowest_poles
from .._plants.plant import RationalPlant
from .._typing import Array
from .costs.function import Landscape
from .models.parameterization import Family
from .residuals.frequency import FrequencyResiduals
from .residuals.linear_fit import as_real, solve_each


@dataclass(frozen=True, eq=False)
class Optima:
    """The best distinct models found at one order, best first."""

    poles: Array  # (models, order)
    delays: Array  # (models,)


def classic_starts(plant: RationalPlant, family: Family) -> Array:
    """Return the poles of the balanced reductions and the slowest poles, at the plant's delay."""
    order, guesses = family.order, []
    for balancing in (plant.transient_balancing, plant.balancing):
        if 0 < order <= balancing.balanced.order:
            guesses.append(balancing.balanced.truncated(order).poles)
    if 0 < order < plant.balancing.balanced.order:
        guesses.append(plant.balancing.balanced.residualized(order).poles)
    slowest = slowest_poles(plant.compact.poles, order)
    guesses += [] if slowest is None else [slowest]
    return family.encode(np.array(guesses).reshape(len(guesses), order), plant.delay)


def extended_starts(landscape: Landscape, lower: Optima, resonances: Array) -> Array:
    """Return the best ways of adding a real pole, or a pair, to the optima of a lower order."""
    family, scales = landscape.family, landscape.family.scales
    if family.order - lower.poles.shape[1] == 1:
        rates = scales.low * (10 * scales.high / scales.low) ** (np.arange(25) / 23)
        rates[-1] = scales.fastest / 2
        added = -rates[:, None] + 0j
    else:
        rates = scales.low * (scales.high / scales.low) ** (np.arange(12) / 11)
        upper = np.concatenate([resonances, rates * (-0.7 + 0.7j), rates * (-0.2 + 1j)])
        added = np.column_stack([upper, upper.conj()])
    models, choices = len(lower.poles), len(added)
    poles = np.hstack([np.repeat(lower.poles, choices, axis=0), np.tile(added, (models, 1))])
    delays = np.repeat(lower.delays, choices)
    if family.fits_delay:  # a new lag can also take the place of some of the delay
        lag = np.tile((-1 / added).real.sum(axis=1), models)
        poles, delays = np.vstack([poles, poles]), np.append(delays, delays - lag)
    points = family.encode(poles, delays)
    return points[_valleys(landscape.costs(points), 4)]


def exchanged_starts(landscape: Landscape, best: Array, cost: float, resonances: Array) -> Array:
    """Return the best ways of moving one of a model's pairs to a resonance that it leaves out.

    Which resonances to follow is a combinatorial choice, and no descent leads from one to another.
    """
    family = landscape.family
    denominators, delays = family.decode(best[None])
    poles, sections = denominators.poles()[0], family.order // 2
    unused = resonances[abs(resonances[:, None] - poles).min(axis=1) > -2 * resonances.real]
    added = np.append(unused, unused + 3 * unused.real)  # a wider pair may cover its neighbours
    moved = np.flatnonzero(poles[:sections].imag)
    if not len(moved) or not len(added):
        return np.zeros((0, family.dimensions))
    trials = np.tile(poles, (len(moved), len(added), 1))
    for trial, section in zip(trials, moved, strict=True):
        trial[:, section], trial[:, sections + section] = added, added.conj()
    points = family.encode(trials.reshape(-1, family.order), delays[0])
    costs = landscape.costs(points)
    promising = np.argsort(costs, kind="stable")[:6]
    return points[promising[costs[promising] < 1.5 * cost]]


def vector_fitted_starts(landscape: Landscape, guide: FrequencyResiduals, delays: Array) -> Array:
    """Return the best of the poles that vector fitting (Gustavsen and Semlyen) gives per delay."""
    family, form = landscape.family, guide.form
    order, omega, weights = family.order, guide.samples.omega, guide.samples.weights
    target = guide.remainder(delays) + form.final_values(delays)[:, None] * weights
    target = target / (abs(target).max() or 1.0)
    response = target / np.where(weights > 0, weights, np.inf)
    upper = (-0.3 + 1j) * np.geomspace(family.scales.low, family.scales.high, order // 2 + 2)[1:-1]
    real = [-np.sqrt(family.scales.low * family.scales.high)] * (order % 2)
    poles = np.tile(np.concatenate([upper, upper.conj(), real]), (len(delays), 1))
    points = family.encode(poles, delays)
    has_constant = form.half_step > 0 or form.relative_degree == 0
    constant = np.broadcast_to(weights, (len(delays), int(has_constant), len(omega)))
    for _ in range(min(2 + order, 10) if order else 0):
        denominators, _ = family.decode(points)
        basis = denominators.basis(omega, weights)
        design = as_real(np.concatenate([-response[:, None, :] * basis, basis, constant], axis=1))
        gram = design @ design.transpose(0, 2, 1)
        gram *= 1 + 1e-13 * np.eye(len(gram[0]))
        fitted = solve_each(gram, design @ as_real(target)[..., None])[:, None, :order, 0]
        closed = denominators.state_matrix - denominators.input_vector[..., None] * fitted
        points = family.encode(
            np.linalg.eigvals(np.where(abs(closed) < 1e300, closed, 0.0)), delays
        )
    return points[_valleys(landscape.costs(points), 4)]


def _valleys(costs: Array, most: int) -> Array:
    """Return the lowest local minima of a scan, as indices."""
    padded = np.concatenate([[np.inf], costs, [np.inf]])
    valleys = np.flatnonzero((costs < padded[:-2]) & (costs <= padded[2:]))
    return valleys[np.argsort(costs[valleys], kind="stable")[:most]]
