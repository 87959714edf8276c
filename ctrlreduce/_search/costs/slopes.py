"""The derivatives of a batch of points' residuals with respect to their coordinates.

On a grid of frequencies they have a closed form; see "The Jacobian" in docs/equations.md.
Elsewhere they are differences, whose evaluations the closed forms share as far as they can.
"""

from collections.abc import Callable

import numpy as np

from ..._typing import Array
from ..models.variation import Variation
from ..residuals.frequency import FrequencyResiduals
from ..residuals.linear_fit import LinearFit, as_real, constrained_step
from .function import CostFunction

Slopes = tuple[Array, Array, Array]  # costs, terms, and slopes (points, coordinates, terms)


def slopes_at(
    cost: CostFunction, points: Array, terms: Callable[[LinearFit], Array], upper: Array
) -> Slopes:
    """Return the costs, the terms and their slopes; each slope counts as one evaluation."""
    residuals = cost.residuals
    if type(residuals) is FrequencyResiduals and residuals.is_well_conditioned:
        return _in_closed_form(cost, residuals, points, upper)  # here the terms are the residuals
    count, size = points.shape
    probes, steps = differences(cost, points, upper)
    costs, values = cost.assess(probes, terms, size + 1)
    values = values.reshape(count, size + 1, -1)
    slopes = (values[:, 1:] - values[:, :1]) * (1 / steps[..., None])
    return costs[:: size + 1], values[:, 0], slopes


def differences(cost: CostFunction, points: Array, upper: Array) -> tuple[Array, Array]:
    """Return each point followed by its neighbours for finite differences, and the steps."""
    count, size = points.shape
    # The best step grows like the root of the residuals' rounding.
    longer = max(1.0, 0.1 * np.sqrt(cost.residuals.cancellation))
    steps = longer * cost.coordinates.difference_steps(points)
    steps = np.where(points + steps > upper, -steps, steps)
    probes = points.repeat(size + 1, axis=0)
    probes.reshape(count, -1)[:, size :: size + 1] += steps
    return probes, steps


def _in_closed_form(
    cost: CostFunction, residuals: FrequencyResiduals, points: Array, upper: Array
) -> Slopes:
    """Differentiate the linear fit; only what has no frequency axis goes by differences."""
    count, own = len(points), cost.coordinates.dimensions
    probes, steps = differences(cost, points[:, :own], upper[:own])
    denominators, delays = cost.coordinates.decode(probes)

    def slope(array: Array) -> Array:
        grouped = array.reshape(count, own + 1, *array.shape[1:])
        return ((grouped[:, 1:] - grouped[:, :1]).T / steps.T).T

    centres = slice(None, None, own + 1)
    fit = residuals.solve(denominators.candidates(centres), delays[centres])
    assert fit.design is not None
    design, chain = as_real(fit.design), slope(denominators.logarithms)
    if points.shape[1] == own and not fit.rows.size:
        # Any numerator may be held fixed, since its changes are projected out: hold the plain one.
        fitted = (fit.theta[:, None] @ design).view(complex)
        bare = chain @ as_real(fit.denominators.log_slopes(residuals.samples.omega) * fitted)
    else:
        basis = Variation(fit.denominators, residuals.samples.omega, fit.design)
        bare = -(chain @ as_real(basis.of_sum(fit.theta)))
    if cost.coordinates.fits_delay:
        later = residuals.remainder(delays[own :: own + 1]) - residuals.remainder(fit.delays)
        bare[:, -1] += as_real(later) / steps[:, -1:]
    turns, change = (
        np.zeros((count, own, *fit.rows.shape[1:])),
        np.zeros((count, own, design.shape[1])),
    )
    if fit.rows.size:  # the least change of θ that keeps the constraints
        rows, values = residuals.space.constraints(denominators, delays)
        turns, gaps = slope(rows), slope(np.broadcast_to(values, rows.shape[:2]))
        change = (gaps - np.vecdot(turns, fit.theta[:, None, None])) @ fit.rows
    pulls = (bare - change @ design if fit.rows.size else bare) @ design.mT
    if points.shape[1] == own:  # the terms left out are orthogonal to the residuals (Kaufman)
        slopes = bare - (change + constrained_step(design, fit.rows, pulls)) @ design
    else:
        overlaps = np.vecdot(design, as_real(fit.residuals)[:, None])
        multipliers = np.vecdot(fit.rows, overlaps[:, None])
        pulls += chain @ basis.of_overlaps(fit.residuals)
        pulls -= (multipliers[:, None, None] @ turns)[:, :, 0]
        change += constrained_step(design, fit.rows, pulls)
        units = residuals.size / np.asarray(fit.reach)
        wanted = points[:, own:] * units
        moves = _offset_slopes(fit.rows, turns, wanted, units, chain @ basis.of_log_lengths())
        moves[:, :own] += change
        slopes, offset = -(moves @ design), fit.allowed(wanted)
        slopes[:, :own] += bare - chain @ as_real(basis.of_sum(offset))
        fit = fit.moved(offset)
    cost.budget.record(points.size)
    return cost.score(fit), fit.residuals, slopes.view(complex)


def _offset_slopes(rows: Array, turns: Array, wanted: Array, units: Array, growth: Array) -> Array:
    """Return how the offset of θ moves with the poles' coordinates, and then with its own.

    It is the part of `wanted` that the constraints' `rows` allow. With the poles those change by
    `turns`, and the logarithms of the `units` by minus `growth`.
    """
    free = np.eye(units.shape[1]) - rows.mT @ rows
    with_poles = -(growth * wanted[:, None]) @ free
    with_poles -= np.vecdot(turns, wanted[:, None, None]) @ rows
    with_poles -= (np.vecdot(rows, wanted[:, None])[:, None, None] @ turns)[:, :, 0]
    return np.concatenate([with_poles, units[..., None] * free], axis=1)
