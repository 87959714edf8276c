"""The criteria that are norms of the residuals: squares, magnitudes and the peak."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..residuals.linear_fit import Solution, as_real
from .descent import descend
from .function import Criterion, Landscape


def plain(solution: Solution) -> Array:
    return solution.residuals


def sum_of_squares(solution: Solution) -> Array:
    residuals = as_real(solution.residuals)
    return np.vecdot(residuals, residuals)


@dataclass(frozen=True)
class Squares(Criterion):
    """The sum of squares, or its root."""

    root: bool = False
    is_least_squares = True

    def costs(self, landscape: Landscape, solution: Solution) -> Array:
        total = sum_of_squares(solution)
        return np.sqrt(total) if self.root else total

    def polish(self, landscape: Landscape, points: Array) -> tuple[Array, Array]:
        tolerance = 1e-12 if landscape.is_reported else 1e-7
        return descend(landscape, points, plain, iterations=80, tolerance=tolerance)


class Magnitudes(Criterion):
    """The sum of magnitudes."""

    def costs(self, landscape: Landscape, solution: Solution) -> Array:
        return (abs(solution.residuals) * solution.spacing).sum(axis=1)

    def polish(self, landscape: Landscape, points: Array) -> tuple[Array, Array]:
        def terms(solution: Solution) -> Array:
            return solution.residuals * solution.spacing

        points = landscape.with_offsets(points)
        return descend(landscape, points, terms, power=1, iterations=60, tolerance=1e-6)


class Peak(Criterion):
    """The largest magnitude, approached through norms of rising power."""

    def costs(self, landscape: Landscape, solution: Solution) -> Array:
        return abs(solution.residuals).max(axis=1)

    def polish(self, landscape: Landscape, points: Array) -> tuple[Array, Array]:
        points, costs = landscape.with_offsets(points), np.full(len(points), np.inf)
        for power, most in ((6, len(points)), (24, 4), (100, 3), (500, 2), (3000, 1)):
            best = np.argsort(costs, kind="stable")[:most]
            reached, values = descend(
                landscape, points[best], plain, power=power, iterations=25, tolerance=0.01 / power
            )
            done = values < np.inf
            points[best[done]], costs[best[done]] = reached[done], values[done]
        return points, costs
