"""A damped Newton method that minimises a norm of the residuals from many starts at once.

The step and the rule for stopping are under "The polish" in docs/equations.md.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ... import _tuning as tuning
from ..._typing import Array
from ..residuals.linear_fit import LinearFit, as_real, solve_each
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

    def of(self, rows: Array) -> "_Local":
        return _Local(*(part[rows] for part in vars(self).values()))

    def restore(self, rows: Array, earlier: "_Local") -> None:
        for part, before in zip(vars(self).values(), vars(earlier).values(), strict=True):
            part[rows] = before[rows]


@dataclass
class _Memory:
    """What each start has learnt from its steps so far."""

    damping: Array
    curvature: Array  # a secant estimate of the residuals' own
    is_curved: Array  # whether that predicted the last step better than Gauss-Newton alone

    def of(self, rows: Array) -> "_Memory":
        return _Memory(self.damping[rows], self.curvature[rows], self.is_curved[rows])

    def learn(self, old: _Local, new: _Local, bend: Array, power: float) -> Array:
        """Take in the steps from `old` to `new`, and return the starts whose step failed."""
        gain, step = old.values - new.values, new.points - old.points
        bent = np.vecdot(self.curvature, step[:, None])
        plain = np.vecdot(step, -2 * old.gradient - np.vecdot(old.hessian, step[:, None]))
        curved = plain - np.vecdot(step, bent)
        is_as_promised = gain / np.where(self.is_curved, curved, plain) > 0.5
        self.is_curved = abs(gain - curved) < abs(gain - plain)
        (worse,) = (~(gain > 0)).nonzero()
        (failed, went_well, gained_little), before = tuning.DAMPING_FACTORS, self.damping
        self.damping = before * np.where(is_as_promised, went_well, gained_little)
        if len(worse):  # a damping far below the curvature would only repeat the step
            least = tuning.RETRY_DAMPING * bend[worse]
            self.damping[worse] = np.maximum(before[worse] * failed, least)
        if power == 2:
            change = new.gradient - np.vecdot(old.jacobian, new.pull[:, None])
            updated = _secant_update(
                self.curvature, step, bent, change, new.gradient - old.gradient
            )
            updated[worse] = self.curvature[worse]
            self.curvature = updated
        return worse


def descend(
    cost: CostFunction,
    points: Array,
    terms: Callable[[LinearFit], Array],
    iterations: int,
    tolerance: float,
    power: float = 2.0,
) -> tuple[Array, Array]:
    """Lower the `power`-norm of `terms`; return the points and costs, ``inf`` beyond the budget.

    Every iteration evaluates all starts and their slopes as one batch. A secant estimate of the
    residuals' curvature (as in NL2SOL) keeps convergence fast when the best model is a poor fit,
    where Gauss-Newton alone crawls.
    """
    size, reached, costs = points.shape[1], points.copy(), np.full(len(points), np.inf)
    points = points[: int(min(len(points), cost.budget.remaining / (size + 1)))]
    if not len(points) or not size:
        return reached, costs
    lower, upper = cost.bounds(size)
    local = _linearise(cost, points.copy(), terms, power, upper)
    noise, lowest = 1e-15 * cost.residuals.size, np.inf
    active, damping = np.arange(len(points)), np.full(len(points), tuning.FIRST_DAMPING)
    memory = _Memory(damping, np.zeros_like(local.hessian), np.zeros(len(points), dtype=bool))
    for iteration in range(iterations):
        values, (step, promise, bend) = local.values, _newton_step(local, memory, lower, upper)
        # A start is done when it can gain little, or far too little to catch up with the best.
        # Only the best one needs all its digits.
        lowest = values.min(initial=lowest)
        patience = max(tuning.PATIENCE * tuning.PATIENCE_DECAY**iteration, tuning.LEAST_PATIENCE)
        enough = np.maximum(tuning.SAME_MINIMUM / 6 * values, (values - lowest) / patience)
        enough[values == lowest] = 0
        going = promise > np.maximum(enough, tolerance * lowest + noise * lowest**0.5)
        if cost.budget.remaining < len(going) * (size + 1):
            going &= np.cumsum(going) * (size + 1) <= cost.budget.remaining
        if np.count_nonzero(going) < len(going):
            reached[active], costs[active] = local.points, local.costs
            if not len(going := going.nonzero()[0]):
                return reached, costs
            local, memory = local.of(going), memory.of(going)
            active, step, bend = active[going], step[going], bend[going]
        trial = np.minimum(np.maximum(local.points + step, lower), upper)
        new = _linearise(cost, trial, terms, power, upper)
        if len(worse := memory.learn(local, new, bend, power)):
            new.restore(worse, local)
        local = new
    reached[active], costs[active] = local.points, local.costs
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
    if not np.isfinite(np.vdot(values, values) + hessian.sum() + gradient.sum()):
        broken = ~np.isfinite(values + hessian.sum(axis=(1, 2)) + gradient.sum(axis=1))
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
    local: _Local,
    memory: _Memory,
    lower: Array,
    upper: Array,
) -> tuple[Array, Array, Array]:
    """Return the damped step, the gain that it promises, and the scaled curvature along it.

    A coordinate that presses against its bound stays there.
    """
    gradient, values, longest = local.gradient, local.values[:, None], tuning.LONGEST_STEP
    hessian = local.hessian + memory.curvature * memory.is_curved[:, None, None]
    diagonal = abs(hessian.diagonal(0, 1, 2)) + (1e-3 * values + 1e-300)
    scale = (local.points != np.where(gradient > 0, lower, upper)) / np.sqrt(diagonal)
    # The gradient's own size bounds the step of a pole that is on its way to infinity.
    extra = (
        abs(gradient) * (diagonal < 10 * values) / (diagonal * longest) + memory.damping[:, None]
    )
    scaled = hessian * (scale[:, :, None] * scale[:, None])
    scaled.reshape(len(scaled), -1)[:, :: scaled.shape[1] + 1] += extra + 1e-14
    slopes = gradient * scale
    moves = solve_each(scaled, slopes[..., None])[..., 0]
    promise, step = np.vecdot(slopes, moves), moves * scale
    # Where the curvature along the step is negative, it is turned downhill.
    step *= np.copysign(longest / abs(step).max(axis=1, initial=longest), -promise)[:, None]
    return step, abs(promise), abs(promise) / np.vecdot(moves, moves)


def _secant_update(curvature: Array, step: Array, bent: Array, change: Array, turn: Array) -> Array:
    """Return the curvature that maps `step` to `change` (Dennis, Gay and Welsch, 1981)."""
    shrink = np.fmin(abs(np.vecdot(step, change) / np.vecdot(step, bent)), 1.0)[:, None]
    miss, along = change - shrink * bent, np.vecdot(turn, step)[:, None]
    direction = np.where(along > 0, turn / along, 0.0)
    miss -= 0.5 * np.vecdot(miss, step)[:, None] * direction
    outer = miss[:, :, None] * direction[:, None, :]
    return shrink[..., None] * curvature + outer + outer.transpose(0, 2, 1)
