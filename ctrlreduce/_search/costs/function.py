"""A cost over the points of one family, and the interface of the criteria that define costs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._plants.model import Model
from ..._typing import Array
from ..models.parameterization import Family
from ..residuals.linear_fit import Residuals, Solution
from .budget import Meter


class Criterion(ABC):
    """Turns residuals into the cost that a search minimises, and polishes points under it."""

    is_least_squares = False  # if not, the polish also moves the numerator
    is_expensive = False

    @abstractmethod
    def costs(self, landscape: "Landscape", solution: Solution) -> Array:
        """Return one cost per candidate."""

    @abstractmethod
    def polish(self, landscape: "Landscape", points: Array) -> tuple[Array, Array]:
        """Return a point near each of `points` and its cost, ``inf`` beyond the budget."""

    def adjusted(self, landscape: "Landscape", solution: Solution) -> Solution:
        """Return the solution with a better numerator, if one is cheap to find."""
        return solution


@dataclass(frozen=True, eq=False)
class Landscape:
    """The problem at one order.

    A point may be longer than the family's dimensions. The rest are offsets that move the
    numerator away from its least-squares value.
    """

    family: Family
    residuals: Residuals
    criterion: Criterion
    meter: Meter
    is_reported: bool  # whether its costs are those of the objective and order asked for

    def solve(self, points: Array, adjusted: bool = True) -> Solution:
        """Return the numerators and residuals of the points; the caller counts them."""
        solution = self.residuals.solve(*self.family.decode(points))
        if points.shape[1] > self.family.dimensions:
            solution = solution.offset(points[:, self.family.dimensions :], self.residuals.size)
        return self.criterion.adjusted(self, solution) if adjusted else solution

    def score(self, solution: Solution) -> Array:
        """Return the costs of a solution, and count them."""
        costs = np.fmin(self.criterion.costs(self, solution), np.inf)
        self.meter.record(len(costs), float(costs.min()) if self.is_reported else np.inf)
        return costs

    def costs(self, points: Array) -> Array:
        """Return the costs of as many points as the budget allows; the others get ``inf``."""
        costs, done = np.full(len(points), np.inf), 0
        batch = max(1, 400_000 // ((self.residuals.length + 1) * (self.family.order + 1)))
        while count := int(min(batch, len(points) - done, self.meter.remaining)):
            costs[done : done + count] = self.score(self.solve(points[done : done + count]))
            done += count
        return costs

    def with_offsets(self, points: Array) -> Array:
        """Return the points with zero offsets appended, unless they have offsets."""
        size = self.family.dimensions + self.family.order + self.residuals.form.spare_coefficients
        return np.pad(points, ((0, 0), (0, size - points.shape[1])))

    def locate(self, points: Array, theta: Array) -> Array:
        """Return the points with the offsets that give the coefficients θ in this landscape."""
        poles = points[:, : self.family.dimensions]
        solution = self.solve(poles, adjusted=False)
        return np.hstack([poles, (theta - solution.theta) * solution.reach / self.residuals.size])

    def bounds(self, size: int) -> tuple[Array, Array]:
        """Return the bounds of points of this size; offsets have none."""
        lower, upper = self.family.bounds
        free = np.full(size - len(lower), np.inf)
        return np.append(lower, -free), np.append(upper, free)

    def models(self, solution: Solution) -> list[Model]:
        """Return the model of each candidate."""
        whole = solution.denominators
        delays = np.broadcast_to(solution.delays, len(solution.theta)).tolist()
        return [
            self.residuals.form.model(whole.candidate(i), solution.theta[i], delay)
            for i, delay in enumerate(delays)
        ]
