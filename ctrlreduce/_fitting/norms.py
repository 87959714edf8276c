"""The losses that are norms of the residuals: squares, magnitudes and the peak."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .cost import CostFunction, Loss, plain
from .linear_fit import LinearFit, SampledResiduals, as_real
from .minimax import gains, level_peaks
from .newton import descend

_SQUARES_STEPS, _MAGNITUDES_STEPS = 100, 60  # limits; most descents end long before
# A descent ends when a step promises less than this share. An exact error is worth all its digits,
# whereas a sum over samples, or a start for a higher order, is not.
_FINAL_GAIN, _ROUGH_GAIN = 1e-11, 1e-6
# The norm of this power stands in for the peak at first. It only has to rank the starts.
_PEAK_POWER, _PEAK_STEPS, _PEAK_GAIN = 6, 25, 2e-3
_MINIMAX_STARTS = 4  # of those go on to the true peak, each at the cost of a descent
_SAME_PEAK = 3e-3  # starts whose peaks are this close have reached the same minimum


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
        is_final = cost.is_reported and not isinstance(cost.residuals, SampledResiduals)
        return descend(
            cost, points, plain, _SQUARES_STEPS, _FINAL_GAIN if is_final else _ROUGH_GAIN
        )


class Magnitudes(Loss):
    """The sum of magnitudes."""

    power = 1

    def costs(self, cost: CostFunction, fit: LinearFit) -> Array:
        return (abs(fit.residuals) * fit.spacing).sum(axis=1)

    def polish(self, cost: CostFunction, points: Array) -> tuple[Array, Array]:
        def terms(fit: LinearFit) -> Array:
            return fit.residuals * fit.spacing

        points = cost.with_offsets(points)
        return descend(cost, points, terms, _MAGNITUDES_STEPS, _ROUGH_GAIN, power=1)


class Peak(Loss):
    """The largest magnitude. A smoother norm brings the starts near, and ranks them."""

    power = np.inf

    def costs(self, cost: CostFunction, fit: LinearFit) -> Array:
        return abs(fit.gains).max(axis=1)

    def polish(self, cost: CostFunction, points: Array) -> tuple[Array, Array]:
        points, costs = cost.with_offsets(points), np.full(len(points), np.inf)
        reached, values = descend(cost, points, gains, _PEAK_STEPS, _PEAK_GAIN, _PEAK_POWER)
        done, lowest = values < np.inf, np.inf
        points[done], costs[done] = reached[done], values[done]
        for index in _contenders(costs)[:_MINIMAX_STARTS]:
            point, value = level_peaks(cost, points[index], lowest)
            lowest = min(lowest, value)
            if value < costs[index]:
                points[index], costs[index] = point, value
        return points, costs


def _contenders(peaks: Array) -> Array:
    """Return the starts best first, and one only of those that are alike."""
    ranks = np.argsort(peaks, kind="stable")
    ranked = peaks[ranks]
    return ranks[~(np.diff(ranked, prepend=-np.inf) < _SAME_PEAK * ranked) & (ranked < np.inf)]
