"""The Jacobian of a SISO model's errors on a frequency grid, in closed form.

For the coordinates x, the residuals are ``r = t - θᵀ X``. The target t depends on the delay, the
design X on the poles, and the constraints ``Q θ = q`` on both. θ is the constrained least-squares
solution, so it moves with x too. For one coordinate, with ∂ the derivative by it::

    E   = ∂t - θᵀ ∂X                       the change of r at a fixed θ
    δ   = Qᵀ (∂q - ∂Q θ)                   the least change of θ that keeps the constraints
    X Xᵀ ε = X (E - δᵀ X) + ∂X r - ∂Qᵀ λ   its further change, in the free directions
    J   = E - (δ + ε)ᵀ X

λ = Q X r holds the constraints' multipliers (Golub and Pereyra, 1973). For a sum of squares the
last two terms of the third line are left out. They lie in the range of X, which is orthogonal to r,
so the gradient stays exact (Kaufman, 1975).

A point may go on with offsets z, which add ``(I - QᵀQ) (z u)`` to θ. The unit u of a coefficient is
the size of the response over the norm of its row of X, so it too moves with the poles.

Whatever has no frequency axis is cheap, and is differentiated by differences.
"""

from typing import Any

import numpy as np

from ..._fitting.cost import CostFunction
from ..._fitting.jacobian import with_neighbours
from ..._fitting.linear_fit import Linearisation, as_real, constrained_step
from ..._typing import Array
from .variation import Variation


def linearised_on_grid(
    cost: CostFunction, residuals: Any, points: Array, upper: Array
) -> Linearisation:
    """Linearise the `FrequencyResiduals` of a cost function."""
    count, own = len(points), cost.coordinates.dimensions
    neighbours, steps = with_neighbours(cost, points[:, :own], upper[:own])
    denominators, delays = cost.coordinates.decode(neighbours)

    def derivative(array: Array) -> Array:
        grouped = array.reshape(count, own + 1, *array.shape[1:])
        return ((grouped[:, 1:] - grouped[:, :1]).T / steps.T).T

    centres, omega = slice(None, None, own + 1), residuals.samples.omega
    fit = residuals.solve(denominators.candidates(centres), delays[centres])
    design, chain_rule = as_real(fit.design), derivative(denominators.logarithms)
    has_offsets, is_constrained = points.shape[1] > own, bool(fit.rows.size)
    if has_offsets or is_constrained:
        basis = Variation(fit.denominators, omega, fit.design)
        at_fixed_theta = -(chain_rule @ as_real(basis.of_sum(fit.theta)))
    else:  # any numerator may be held fixed, and holding the polynomial one is cheapest
        fitted = (fit.theta[:, None] @ design).view(complex)
        at_fixed_theta = chain_rule @ as_real(fit.denominators.log_derivatives(omega) * fitted)
    if cost.coordinates.fits_delay:
        later = residuals.remainder(delays[own :: own + 1]) - residuals.remainder(fit.delays)
        at_fixed_theta[:, -1] += as_real(later) / steps[:, -1:]
    row_derivatives = np.zeros((count, own, *fit.rows.shape[1:]))
    theta_derivatives, unexplained = np.zeros((count, own, design.shape[1])), at_fixed_theta
    if is_constrained:
        rows, values = residuals.space.constraints(denominators, delays)
        row_derivatives = derivative(rows)
        violations = derivative(np.broadcast_to(values, rows.shape[:2]))
        violations -= np.vecdot(row_derivatives, fit.theta[:, None, None])
        theta_derivatives = violations @ fit.rows
        unexplained = at_fixed_theta - theta_derivatives @ design
    right_sides = unexplained @ design.mT
    if has_offsets:
        overlaps = np.vecdot(design, as_real(fit.residuals)[:, None])
        multipliers = np.vecdot(fit.rows, overlaps[:, None])
        right_sides += chain_rule @ basis.of_overlaps(fit.residuals)
        right_sides -= (multipliers[:, None, None] @ row_derivatives)[:, :, 0]
    theta_derivatives += constrained_step(design, fit.rows, right_sides)
    if has_offsets:
        units = residuals.size / np.asarray(fit.column_norms)
        wanted, growth = points[:, own:] * units, chain_rule @ basis.of_log_lengths()
        moves = _offset_derivatives(fit.rows, row_derivatives, wanted, units, growth)
        moves[:, :own] += theta_derivatives
        jacobian, offset = -(moves @ design), fit.allowed(wanted)
        jacobian[:, :own] += at_fixed_theta - chain_rule @ as_real(basis.of_sum(offset))
        fit = fit.moved(offset)
    else:
        jacobian = at_fixed_theta - theta_derivatives @ design
    cost.budget.record(points.size)
    return Linearisation(cost.score(fit), fit.residuals, jacobian.view(complex))


def _offset_derivatives(
    rows: Array, row_derivatives: Array, wanted: Array, units: Array, growth: Array
) -> Array:
    """Return the derivatives of ``(I - QᵀQ) wanted`` by the coordinates, and then by the offsets.

    `wanted` is z u, and `growth` the derivative of -log u.
    """
    free = np.eye(units.shape[1]) - rows.mT @ rows
    by_poles = -(growth * wanted[:, None]) @ free
    by_poles -= np.vecdot(row_derivatives, wanted[:, None, None]) @ rows
    by_poles -= (np.vecdot(rows, wanted[:, None])[:, None, None] @ row_derivatives)[:, :, 0]
    return np.concatenate([by_poles, units[..., None] * free], axis=1)
