"""The losses that are norms of the residuals: squares, magnitudes and the peak."""

from dataclasses import dataclass

import numpy as np

from ... import _tuning as tuning
from ..._typing import Array
from ..residuals.linear_fit import LinearFit, SampledResiduals, as_real
from .descent import descend
from .function import CostFunction, Loss, plain
from .minimax import gains, level_peaks


def sum_of_squares(fit: LinearFit) -> Array:
    residuals = as_real(fit.residuals)
    return np.vecdot(residuals, residuals)


@dataclass(frozen=True)
class Squares(Loss):
    """The sum of squares, or its root."""

    root: bool = False
    is_least_squares = True

    @property
    def degree(self) -> float:
        return 1 if self.root else 2

    def costs(self, cost: CostFunction, fit: LinearFit) -> Array:
        total = sum_of_squares(fit)
        return np.sqrt(total) if self.root else total

    def polish(self, cost: CostFunction, points: Array) -> tuple[Array, Array]:
        rule = tuning.SQUARES_DESCENT if cost.is_reported else tuning.START_DESCENT
        if isinstance(cost.residuals, SampledResiduals):
            rule = tuning.GRID_DESCENT
        return descend(cost, points, plain, *rule)


class Magnitudes(Loss):
    """The sum of magnitudes."""

    power = 1

    def costs(self, cost: CostFunction, fit: LinearFit) -> Array:
        return (abs(fit.residuals) * fit.spacing).sum(axis=1)

    def polish(self, cost: CostFunction, points: Array) -> tuple[Array, Array]:
        def terms(fit: LinearFit) -> Array:
            return fit.residuals * fit.spacing

        points = cost.with_offsets(points)
        return descend(cost, points, terms, *tuning.MAGNITUDES_DESCENT, power=1)


class Peak(Loss):
    """The largest magnitude. A smoother norm brings the starts near, and ranks them."""

    power = np.inf

    def costs(self, cost: CostFunction, fit: LinearFit) -> Array:
        return abs(fit.gains).max(axis=1)

    def polish(self, cost: CostFunction, points: Array) -> tuple[Array, Array]:
        points, costs = cost.with_offsets(points), np.full(len(points), np.inf)
        reached, values = descend(cost, points, gains, *tuning.PEAK_DESCENT)
        done, lowest = values < np.inf, np.inf
        points[done], costs[done] = reached[done], values[done]
        for index in _contenders(costs)[: tuning.MINIMAX_STARTS]:
            point, value = level_peaks(cost, points[index], lowest)
            lowest = min(lowest, value)
            if value < costs[index]:
                points[index], costs[index] = point, value
        return points, costs


def _contenders(peaks: Array) -> Array:
    """Return the starts that may still win, best first, and one only of those that are alike."""
    ranks = np.argsort(peaks, kind="stable")
    ranked = peaks[ranks]
    is_dropped = np.diff(ranked, prepend=-np.inf) < tuning.SAME_PEAK * ranked
    return ranks[~(is_dropped | (ranked > tuning.HOPELESS_PEAK * ranked[:1]))]
