"""A damped Newton method that minimises a norm of the residuals from many starts at once.

With r the residuals and J their Jacobian, each start takes steps (Marquardt, 1963)::

    (JᵀJ + S + λ diag(JᵀJ)) Δx = -Jᵀ r

JᵀJ is the Gauss-Newton part of the Hessian. It is enough for a good fit, but a reduced model is
often a poor one, and then the residuals' own curvature Σ r_i ∇²r_i matters. S is a secant estimate
of that, as in NL2SOL (Dennis, Gay and Welsch, 1981), and is used whenever it predicted the last
step better than JᵀJ alone. The damping λ follows the ratio of actual to predicted reduction.

A p-norm other than the sum of squares is minimised by reweighting: r_i gets the weight |r_i|^(p-2).

All starts advance together, so that each iteration is one batch for NumPy. A start ends when the
reduction that it predicts is below the tolerance, or far too small to catch up with the best start.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .cost import CostFunction, Terms
from .jacobian import jacobian_at
from .linear_fit import as_real, solve_each

SAME_MINIMUM = 3e-4  # costs that differ by a smaller share belong to one minimum
LONGEST_STEP = 1.5  # in log coordinates; a longer one may jump over a basin
_MOST_ENTRIES = 1_000_000  # of the designs that are linearised at once, which bounds the memory
_FIRST_DAMPING = 1e-4  # nearly Newton's own step, since most starts are good
_AFTER_FAILURE, _AFTER_SUCCESS, _AFTER_POOR_STEP = 10.0, 0.15, 1.5  # factors on the damping
_RETRY_DAMPING = 0.5  # of the curvature along a failed step; less would only repeat that step
# A start goes on while so many steps like its next would close its gap to the best. The number
# shrinks with each iteration, since late risers are rare, down to the last figure.
_PATIENCE, _PATIENCE_DECAY, _LEAST_PATIENCE = 60, 0.7, 4.0


@dataclass
class _Local:
    """The quadratic model of the squared norm at each start's current point."""

    points: Array
    values: Array  # the squared norm
    costs: Array  # the loss's own cost
    jacobian: Array  # (starts, coordinates, real residuals); empty if it was never formed
    weighted: Array  # the real residuals, times the weights of a norm other than the 2-norm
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

    def learn(self, old: _Local, new: _Local, step_curvature: Array, power: float) -> Array:
        """Take in the steps from `old` to `new`, and return the starts whose step failed."""
        actual_reduction, step = old.values - new.values, new.points - old.points
        curved_step = np.vecdot(self.curvature, step[:, None])
        # The reductions that the model predicted without the secant term, and with it.
        plain = np.vecdot(step, -2 * old.gradient - np.vecdot(old.hessian, step[:, None]))
        curved = plain - np.vecdot(step, curved_step)
        is_as_predicted = actual_reduction / np.where(self.is_curved, curved, plain) > 0.5
        self.is_curved = abs(actual_reduction - curved) < abs(actual_reduction - plain)
        (worse,) = (~(actual_reduction > 0)).nonzero()
        before = self.damping
        self.damping = before * np.where(is_as_predicted, _AFTER_SUCCESS, _AFTER_POOR_STEP)
        if len(worse):  # a damping far below the curvature would only repeat the step
            least = _RETRY_DAMPING * step_curvature[worse]
            self.damping[worse] = np.maximum(before[worse] * _AFTER_FAILURE, least)
        if power == 2:
            change = new.gradient - np.vecdot(old.jacobian, new.weighted[:, None])
            if not old.weighted.size:  # the same to first order, without a Jacobian
                change -= old.gradient + np.vecdot(old.hessian + new.hessian, step[:, None]) / 2
            updated = _secant_update(
                self.curvature, step, curved_step, change, new.gradient - old.gradient
            )
            updated[worse] = self.curvature[worse]
            self.curvature = updated
        return worse


def descend(
    cost: CostFunction,
    points: Array,
    terms: Terms,
    iterations: int,
    tolerance: float,
    power: float = 2.0,
) -> tuple[Array, Array]:
    """Lower the `power`-norm of `terms`; return the points and costs, ``inf`` beyond the budget."""
    size, reached, costs = points.shape[1], points.copy(), np.full(len(points), np.inf)
    points = points[: int(min(len(points), cost.budget.remaining / (size + 1)))]
    if not len(points) or not size:
        return reached, costs
    lower, upper = cost.bounds(size)
    local = _linearise(cost, points.copy(), terms, power, upper)
    noise, lowest = 1e-15 * cost.residuals.size, np.inf
    active, damping = np.arange(len(points)), np.full(len(points), _FIRST_DAMPING)
    memory = _Memory(damping, np.zeros_like(local.hessian), np.zeros(len(points), dtype=bool))
    for iteration in range(iterations):
        values = local.values
        step, predicted_reduction, step_curvature = _newton_step(local, memory, lower, upper)
        # A start is done when it can gain little, or far too little to catch up with the best.
        # Only the best one needs all its digits.
        lowest = values.min(initial=lowest)
        patience = max(_PATIENCE * _PATIENCE_DECAY**iteration, _LEAST_PATIENCE)
        enough = np.maximum(SAME_MINIMUM / 6 * values, (values - lowest) / patience)
        enough[values == lowest] = 0
        going = predicted_reduction > np.maximum(enough, tolerance * lowest + noise * lowest**0.5)
        if cost.budget.remaining < len(going) * (size + 1):
            going &= np.cumsum(going) * (size + 1) <= cost.budget.remaining
        if np.count_nonzero(going) < len(going):
            reached[active], costs[active] = local.points, local.costs
            if not len(going := going.nonzero()[0]):
                return reached, costs
            local, memory = local.of(going), memory.of(going)
            active, step, step_curvature = active[going], step[going], step_curvature[going]
        new = _linearise(cost, cost.stepped(local.points, step), terms, power, upper)
        if len(worse := memory.learn(local, new, step_curvature, power)):
            new.restore(worse, local)
        local = new
    reached[active], costs[active] = local.points, local.costs
    return reached, costs


def _linearise(
    cost: CostFunction,
    points: Array,
    terms: Terms,
    power: float,
    upper: Array,
) -> _Local:
    if len(points) > (batch := max(1, _MOST_ENTRIES // cost.entries)):
        parts = [points[first : first + batch] for first in range(0, len(points), batch)]
        models = [vars(_linearise(cost, part, terms, power, upper)).values() for part in parts]
        return _Local(*map(np.concatenate, zip(*models, strict=True)))
    if cost.is_projected(points) and (model := cost.residuals.quadratic(cost, points, upper)):
        costs, values, gradient, hessian = model
        jacobian, weighted = np.zeros((*points.shape, 0)), np.zeros((len(points), 0))
    else:
        costs, centre, derivatives = jacobian_at(cost, points, terms, upper)
        jacobian = as_real(derivatives)
        if power == 2:
            weighted = as_real(centre)
            values, hessian = np.vecdot(weighted, weighted), jacobian @ jacobian.mT
        else:
            values, weighted, hessian = _norm_model(centre, derivatives, power)
        gradient = np.vecdot(jacobian, weighted[:, None, :])
    if not np.isfinite(np.vdot(values, values) + hessian.sum() + gradient.sum()):
        broken = ~np.isfinite(values + hessian.sum(axis=(1, 2)) + gradient.sum(axis=1))
        values[broken], gradient[broken], hessian[broken] = np.inf, 0.0, 0.0
    return _Local(points, values, costs, jacobian, weighted, gradient, hessian)


def _norm_model(centre: Array, derivatives: Array, power: float) -> tuple[Array, Array, Array]:
    """Return the squared norm and its reweighted least-squares model, for a power other than 2."""
    sizes = abs(centre)
    largest = sizes.max(axis=1, keepdims=True) + 1e-300
    norms = largest * ((sizes / largest) ** power).sum(axis=1, keepdims=True) ** (1 / power)
    sizes = np.maximum(sizes, 1e-7 * largest)
    weights = (sizes / norms) ** (power - 2)
    hessian = as_real(derivatives * weights[:, None, :]) @ as_real(derivatives).transpose(0, 2, 1)
    if power > 2:  # below 2 this term is negative, and leaving it out bounds the norm from above
        radial = (derivatives * (centre.conj() / sizes)[:, None, :]).real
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
    """Return the damped step, the reduction that it predicts, and the scaled curvature along it.

    A coordinate that presses against its bound stays there.
    """
    gradient, values, longest = local.gradient, local.values[:, None], LONGEST_STEP
    hessian = local.hessian + memory.curvature * memory.is_curved[:, None, None]
    diagonal = abs(hessian.diagonal(0, 1, 2)) + (1e-3 * values + 1e-300)
    scale = (local.points != np.where(gradient > 0, lower, upper)) / np.sqrt(diagonal)
    # The gradient's own size bounds the step of a pole that is on its way to infinity.
    extra = (
        abs(gradient) * (diagonal < 10 * values) / (diagonal * longest) + memory.damping[:, None]
    )
    scaled = hessian * (scale[:, :, None] * scale[:, None])
    scaled.reshape(len(scaled), -1)[:, :: scaled.shape[1] + 1] += extra + 1e-14
    scaled_gradient = gradient * scale
    moves = solve_each(scaled, scaled_gradient[..., None])[..., 0]
    predicted_reduction, step = np.vecdot(scaled_gradient, moves), moves * scale
    # Where the curvature along the step is negative, it is turned downhill.
    step *= np.copysign(longest / abs(step).max(axis=1, initial=longest), -predicted_reduction)[
        :, None
    ]
    return step, abs(predicted_reduction), abs(predicted_reduction) / np.vecdot(moves, moves)


def _secant_update(
    curvature: Array, step: Array, curved_step: Array, change: Array, gradient_change: Array
) -> Array:
    """Return the curvature that maps `step` to `change` (Dennis, Gay and Welsch, 1981)."""
    shrink = np.fmin(abs(np.vecdot(step, change) / np.vecdot(step, curved_step)), 1.0)[:, None]
    miss, along = change - shrink * curved_step, np.vecdot(gradient_change, step)[:, None]
    direction = np.where(along > 0, gradient_change / along, 0.0)
    miss -= 0.5 * np.vecdot(miss, step)[:, None] * direction
    outer = miss[:, :, None] * direction[:, None, :]
    return shrink[..., None] * curvature + outer + outer.transpose(0, 2, 1)
