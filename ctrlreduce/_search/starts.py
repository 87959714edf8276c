"""Warm starts: good guesses for the poles and the delay, found without the optimiser."""

import numpy as np

from .._criteria.objective import Objective
from .._fitting.coordinates import Modes, Parameterization
from .._fitting.cost import CostFunction
from .._linear.grids import valleys
from .._typing import Array

# Steps of the scans for a real pole and for a pair to add; finer ones cost an evaluation a step.
REAL_POLE_SCAN, _PAIR_SCAN = 23, 11
_MISSED_PEAKS, _MISSED_WIDTHS = 5, (1, 4, 16)  # of a grid's error, tried as pairs so many gaps wide
_MISSED_RESONANCES = 10  # of the plant's, tried where that error is largest


def source_starts(objective: Objective, coordinates: Parameterization, for_peak: bool) -> Array:
    """Return the source's own guesses of the poles, at its own delay."""
    source = objective.spec.plant
    if not (guesses := source.starting_modes(coordinates.order, for_peak)):
        return np.zeros((0, coordinates.dimensions))
    poles, directions = map(np.array, zip(*guesses, strict=True))
    return coordinates.encode(poles, source.delay, directions)


def _missed(
    objective: Objective, cost: CostFunction, modes: Modes, resonances: Array
) -> tuple[Array, Array]:
    """Return what the first model leaves out on a grid, if the objective has one.

    That is the resonances at which its error is largest, and pairs of several widths at its peaks.
    """
    if (on_grid := objective.errors_by_frequency(cost, modes)) is None:
        return resonances, resonances[:0]
    omega, errors = on_grid[0], np.convolve(on_grid[1] ** 2, [1, 2, 3, 2, 1])[2:-2]
    peaks = valleys(-errors, _MISSED_PEAKS)
    gaps = (omega[np.minimum(peaks + 1, len(omega) - 1)] - omega[np.maximum(peaks - 1, 0)]) / 2
    pairs = 1j * omega[peaks] - np.minimum(np.outer(_MISSED_WIDTHS, gaps), omega[peaks])
    strongest = np.argsort(-np.interp(resonances.imag, omega, errors))[:_MISSED_RESONANCES]
    return resonances[np.sort(strongest)], pairs.ravel()


def extended_starts(objective: Objective, cost: CostFunction, lower: Modes) -> Array:
    """Return the best ways of adding a real pole, or a pair, to the optima of a lower order."""
    coordinates, region = cost.coordinates, cost.coordinates.region
    if coordinates.order - lower.poles.shape[1] == 1:
        steps = REAL_POLE_SCAN
        rates = region.low * (10 * region.high / region.low) ** (np.arange(steps + 2) / steps)
        rates[-1] = region.fastest / 2
        added = -rates[:, None] + 0j
    else:
        steps = _PAIR_SCAN
        rates = region.low * (region.high / region.low) ** (np.arange(steps + 1) / steps)
        missed = _missed(objective, cost, lower, objective.resonances(cost))
        upper = np.concatenate([*missed, rates * (-0.7 + 0.7j), rates * (-0.2 + 1j)])
        added = np.column_stack([upper, upper.conj()])
    models, choices = len(lower.poles), len(added)
    poles = np.hstack([np.repeat(lower.poles, choices, axis=0), np.tile(added, (models, 1))])
    delays = np.repeat(lower.delays, choices)
    chosen, directions = coordinates.promising(lower, added)
    if coordinates.fits_delay:  # a new lag can also take the place of some of the delay
        lag = np.tile((-1 / added).real.sum(axis=1), models)
        poles, delays = np.vstack([poles, poles]), np.append(delays, delays - lag)
        chosen = np.append(chosen, chosen + len(lag))
    points = coordinates.encode(poles[chosen], delays[chosen], directions)
    costs = np.full(len(poles), np.inf)
    costs[chosen] = cost(points)
    return points[np.searchsorted(chosen, valleys(costs))]


def exchanged_starts(objective: Objective, cost: CostFunction, point: Array) -> Array:
    """Return the best ways of moving each of a point's pairs elsewhere."""
    starts = [point[None][:0]]
    if cost.coordinates.order - 2 in objective.lower_orders:
        modes = cost.coordinates.modes(point[None])
        (poles,) = modes.poles
        for pole in poles[poles.imag > 0]:
            distances = np.minimum(abs(poles - pole), abs(poles.conj() - pole))
            kept = np.sort(np.argsort(distances)[2:])
            rest = Modes(modes.poles[:, kept], modes.delays, modes.directions[:, kept])
            starts.append(extended_starts(objective, cost, rest))
    return np.vstack(starts)
