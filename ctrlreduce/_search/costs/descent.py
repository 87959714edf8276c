"""A damped Newton method that minimises a norm of the residuals from many starts at once.

The step and the rule for stopping are under "The polish" in docs/equations.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from ... import _tuning as tuning
from ..._typing import Array
from ..residuals.linear_fit import LinearFit, as_real
from .function import CostFunction
from .slopes import slopes_at


@dataclass
class _Local:
    """The quadratic model of the squared norm at each start's current point."""

    points: Array
    values: Array  # the squared norm
    costs: Array  # the loss's own cost
    jacobian: Array  # (starts, coordinates, real residuals)
    pull: Array  # half the gradient with respect to the real residuals
    gradient: Array
    hessian: Array  # the Gauss-Newton part

    def replace_rows(self, rows: Array, other: "_Local", chosen: Array) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)[chosen]


def descend(
    cost: CostFunction,
    points: Array,
    terms: Callable[[LinearFit], Array],
    iterations: int,
    tolerance: float,
    power: float = 2.0,
) -> tuple[Array, Array]:
    """Lower the `power`-norm of `terms`; return the points and costs, ``inf`` beyond the budget.

    Every iteration evaluates all starts and their slopes as one batch. A secant
    estimate of the residuals' curvature (as in NL2SOL) keeps convergence fast when the best model
    is a poor fit, where Gauss-Newton alone crawls.
    """
    size, reached, costs = points.shape[1], points.copy(), np.full(len(points), np.inf)
    points = points[: int(min(len(points), cost.budget.remaining / (size + 1)))]
    if not len(points) or not size:
        return reached, costs
    lower, upper = cost.bounds(size)
    local = _linearise(cost, points.copy(), terms, power, upper)
    noise = (1e-15 * cost.residuals.size) ** 2
    damping, curvature = np.full(len(points), tuning.FIRST_DAMPING), np.zeros_like(local.hessian)
    use_curvature, active = np.zeros(len(points), dtype=bool), np.flatnonzero(local.values < np.inf)
    for iteration in range(iterations):
        here, values, gradient = local.points[active], local.values[active], local.gradient[active]
        blocked = ((here <= lower) & (gradient > 0)) | ((here >= upper) & (gradient < 0))
        hessian = local.hessian[active] + curvature[active] * use_curvature[active, None, None]
        step, promise = _newton_step(hessian, gradient, values, blocked, damping[active])
        # A start is done when it can gain little, or far too little to catch up with the best.
        # Only the best one needs all its digits.
        behind = values - local.values.min()
        patience = max(tuning.PATIENCE * tuning.PATIENCE_DECAY**iteration, tuning.LEAST_PATIENCE)
        enough = np.maximum(tuning.SAME_MINIMUM / 30 * values, behind / patience) * (behind > 0)
        going = promise > np.maximum(tolerance * values + np.sqrt(noise * values), enough)
        going &= np.cumsum(going) * (size + 1) <= cost.budget.remaining
        if not going.any():
            break
        active, values, gradient = active[going], values[going], gradient[going]
        trial = np.minimum(np.maximum(here[going] + step[going], lower), upper)
        step = trial - here[going]
        new = _linearise(cost, trial, terms, power, upper)
        gain = values - new.values
        bent = np.vecdot(curvature[active], step[:, None, :])
        plain = -np.vecdot(step, 2 * gradient + np.vecdot(local.hessian[active], step[:, None, :]))
        curved = plain - np.vecdot(step, bent)
        ratio = gain / np.where(use_curvature[active], curved, plain)
        use_curvature[active] = abs(gain - curved) < abs(gain - plain)
        better = gain > 0
        failed, went_well, gained_little = tuning.DAMPING_FACTORS
        damping[active] = np.where(
            better,
            damping[active] * np.where(ratio > 0.5, went_well, gained_little),
            damping[active] * failed + tuning.RETRY_DAMPING,
        )
        if power == 2:
            change = np.vecdot(new.jacobian - local.jacobian[active], new.pull[:, None, :])
            updated = _secant_update(curvature[active], step, bent, change, new.gradient - gradient)
            curvature[active[better]] = updated[better]
        local.replace_rows(active[better], new, better)
    reached[: len(points)], costs[: len(points)] = local.points, local.costs
    return reached, costs


def _linearise(
    cost: CostFunction,
    points: Array,
    terms: Callable[[LinearFit], Array],
    power: float,
    upper: Array,
) -> _Local:
    costs, centre, slopes = slopes_at(cost, points, terms, upper)
    jacobian = as_real(slopes)
    if power == 2:
        pull = as_real(centre)
        values, hessian = np.vecdot(pull, pull), jacobian @ jacobian.transpose(0, 2, 1)
    else:
        values, pull, hessian = _norm_model(centre, slopes, power)
    gradient = np.vecdot(jacobian, pull[:, None, :])
    broken = ~np.isfinite(values + hessian.sum(axis=(1, 2)) + gradient.sum(axis=1))
    if broken.any():
        values[broken], gradient[broken], hessian[broken] = np.inf, 0.0, 0.0
    return _Local(points, values, costs, jacobian, pull, gradient, hessian)


def _norm_model(centre: Array, slopes: Array, power: float) -> tuple[Array, Array, Array]:
    """Return the squared norm and its reweighted least-squares model, for a power other than 2."""
    sizes = abs(centre)
    largest = sizes.max(axis=1, keepdims=True) + 1e-300
    norms = largest * ((sizes / largest) ** power).sum(axis=1, keepdims=True) ** (1 / power)
    sizes = np.maximum(sizes, 1e-7 * largest)
    weights = (sizes / norms) ** (power - 2)
    hessian = as_real(slopes * weights[:, None, :]) @ as_real(slopes).transpose(0, 2, 1)
    if power > 2:  # below 2 this term is negative, and leaving it out bounds the norm from above
        radial = (slopes * (centre.conj() / sizes)[:, None, :]).real
        mean = np.vecdot(radial, (weights * sizes / norms)[:, None, :])
        hessian += (power - 2) * (radial * weights[:, None, :]) @ radial.transpose(0, 2, 1)
        hessian -= (power - 2) * mean[:, :, None] * mean[:, None, :]
    return norms[:, 0] ** 2, as_real(weights * centre), hessian


def _newton_step(
    hessian: Array, gradient: Array, values: Array, blocked: Array, damping: Array
) -> tuple[Array, Array]:
    """Return the damped step in the coordinates that are not blocked, and the gain it promises."""
    diagonal = abs(hessian.diagonal(0, 1, 2)) + 1e-3 * values[:, None] + 1e-300
    scale = ~blocked / np.sqrt(diagonal)
    # The gradient's own size bounds the step of a pole that is on its way to infinity.
    extra = damping[:, None] + abs(gradient) / (diagonal * tuning.LONGEST_STEP) * (
        diagonal < 10 * values[:, None]
    )
    scaled = hessian * scale[:, :, None] * scale[:, None, :]
    scaled.reshape(len(scaled), hessian.shape[1] ** 2)[:, :: hessian.shape[1] + 1] += extra
    curvatures, axes = np.linalg.eigh(np.where(abs(scaled) < np.inf, scaled, 0.0))
    slopes = ((gradient * scale)[:, None, :] @ axes)[:, 0]
    moves = slopes / (abs(curvatures) + 1e-15)
    step = -np.vecdot(axes, moves[:, None, :]) * scale
    longest = tuning.LONGEST_STEP
    step *= longest / np.maximum(abs(step).max(axis=1, keepdims=True), longest)
    return step, np.vecdot(slopes, moves)


def _secant_update(curvature: Array, step: Array, bent: Array, change: Array, turn: Array) -> Array:
    """Return the curvature that maps `step` to `change` (Dennis, Gay and Welsch, 1981)."""
    shrink = np.fmin(abs(np.vecdot(step, change) / np.vecdot(step, bent)), 1.0)[:, None]
    miss, along = change - shrink * bent, np.vecdot(turn, step)[:, None]
    direction = np.where(along > 0, turn / along, 0.0)
    miss -= 0.5 * np.vecdot(miss, step)[:, None] * direction
    outer = miss[:, :, None] * direction[:, None, :]
    return shrink[..., None] * curvature + outer + outer.transpose(0, 2, 1)
