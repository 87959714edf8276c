"""A user's own function of the model as the criterion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..._plants.model import Model
from ..._typing import Array
from ..residuals.linear_fit import Solution
from .function import Criterion, Landscape


@dataclass(frozen=True)
class Custom(Criterion):
    """Scores one model at a time, and polishes poles and numerator without derivatives."""

    function: Callable[[Model], float]
    is_expensive = True

    def costs(self, landscape: Landscape, solution: Solution) -> Array:
        usable = np.isfinite(solution.theta.sum(axis=1))
        return np.array(
            [
                self.function(model) if is_usable else np.inf
                for model, is_usable in zip(landscape.models(solution), usable, strict=True)
            ]
        )

    def polish(self, landscape: Landscape, points: Array) -> tuple[Array, Array]:
        points = landscape.with_offsets(points)
        costs = landscape.costs(points)
        best, size = int(costs.argmin()), points.shape[1]
        lower, upper = landscape.bounds(size)

        def cost(point: Array) -> float:
            point = point.clip(lower, upper)
            (value,) = landscape.costs(point[None])
            if value < costs[best]:
                points[best], costs[best] = point, value
            return float(value)

        # A simplex can collapse before it arrives, so a smaller one follows from its end.
        for reach in (0.2, 0.02):
            allowed = int(min(120 * size, landscape.meter.remaining))
            if allowed > size > 0 and costs[best] < np.inf:
                simplex = points[best] + reach * np.eye(size + 1, size, -1)
                options = {"initial_simplex": simplex, "maxfev": allowed, "adaptive": size > 2}
                options |= {"xatol": 1e-5, "fatol": 1e-7 * abs(costs[best])}
                minimize(cost, simplex[0], method="Nelder-Mead", options=options)
        return points, costs
