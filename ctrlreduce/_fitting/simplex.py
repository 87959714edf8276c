"""A user's own function of the model as the loss."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from .._sources.model import Model
from .._typing import Array
from .cost import CostFunction, Loss
from .linear_fit import LinearFit

_SIMPLEX_SIZES = 0.2, 0.02  # in log coordinates: a fifth of a pole's size, and then a fiftieth
_EVALUATIONS = 120  # for each coordinate and simplex; a user's function may be slow


@dataclass(frozen=True)
class Custom(Loss):
    """Scores one model at a time, and polishes poles and numerator without derivatives."""

    function: Callable[[Model], float]
    is_expensive = True

    def through(self, restore: Callable[[Model], Model]) -> "Custom":
        return Custom(lambda model: self.function(restore(model)))

    def costs(self, cost: CostFunction, fit: LinearFit) -> Array:
        usable = np.isfinite(fit.theta.sum(axis=1))
        return np.array(
            [
                self.function(model) if is_usable else np.inf
                for model, is_usable in zip(cost.models(fit), usable, strict=True)
            ]
        )

    def polish(self, cost: CostFunction, points: Array) -> tuple[Array, Array]:
        points = cost.with_offsets(points)
        costs = cost(points)
        best, size = int(costs.argmin()), points.shape[1]
        lower, upper = cost.bounds(size)

        def tracked(point: Array) -> float:
            point = point.clip(lower, upper)
            (value,) = cost(point[None])
            if value < costs[best]:
                points[best], costs[best] = point, value
            return float(value)

        # A simplex can collapse before it arrives, so a smaller one follows from its end.
        for reach in _SIMPLEX_SIZES:
            allowed = int(min(_EVALUATIONS * size, cost.budget.remaining))
            if allowed > size > 0 and costs[best] < np.inf:
                simplex = points[best] + reach * np.eye(size + 1, size, -1)
                options = {"initial_simplex": simplex, "maxfev": allowed, "adaptive": size > 2}
                options |= {"xatol": 1e-5, "fatol": 1e-7 * abs(costs[best])}
                minimize(tracked, simplex[0], method="Nelder-Mead", options=options)
        return points, costs
