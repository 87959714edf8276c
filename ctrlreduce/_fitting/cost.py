"""The cost function at one order, and the interface of the losses that define it.

    point x  →  poles and delay  →  least-squares numerator θ  →  residuals r  →  cost f

`Parameterization` takes the first step, `Residuals` the next two, and a `Loss` the last.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._sources.model import Model
from .._typing import Array
from .budget import Budget
from .coordinates import Parameterization
from .linear_fit import LinearFit, Residuals

_TRUSTED_CANCELLATION = 1e4  # with more, rounding the model's own numbers can change the ranking
BATCH_ENTRIES = 400_000  # of a design; fewer means more calls into NumPy, and more leave the cache

Terms = Callable[[LinearFit], Array]  # what a descent takes the norm of


def plain(fit: LinearFit) -> Array:
    return fit.residuals


class Loss(ABC):
    """Turns residuals into the cost that a search minimises, and polishes points under it."""

    is_least_squares = False
    is_expensive = False
    needs_stable_plant = False
    power: ClassVar[float] = 2  # of the norm of the residuals

    @property
    def degree(self) -> float:
        """The cost is that norm to this power."""
        return self.power if self.power < np.inf else 1

    @abstractmethod
    def costs(self, cost: "CostFunction", fit: LinearFit) -> Array:
        """Return one cost per candidate."""

    @abstractmethod
    def polish(self, cost: "CostFunction", points: Array) -> tuple[Array, Array]:
        """Return a point near each of `points` and its cost, ``inf`` beyond the budget."""

    def through(self, restore: Callable[[Model], Model]) -> "Loss":
        """Return the loss for the models of a substitute problem, which `restore` changes back."""
        return self

    def adjusted(self, cost: "CostFunction", fit: LinearFit) -> LinearFit:
        """Return the fit with a better numerator, if one is cheap to find."""
        return fit


@dataclass(frozen=True, eq=False)
class CostFunction:
    """The problem at one order.

    A point may be longer than the parameterization's dimensions. The rest are offsets that move the
    numerator away from its least-squares value.
    """

    coordinates: Parameterization
    residuals: Residuals
    loss: Loss
    budget: Budget
    is_reported: bool  # whether its costs are those of the objective and order asked for
    is_least_squares: bool  # the numerator is that of the linear fit; if not, the polish moves it

    @property
    def is_faithful(self) -> bool:
        """Whether the costs rank the finished models as their true values do."""
        residuals = self.residuals
        is_exact = residuals.is_linear and residuals.hardened() is None
        return is_exact and residuals.cancellation < _TRUSTED_CANCELLATION

    def solve(self, points: Array, adjusted: bool = True) -> LinearFit:
        """Return the numerators and residuals of the points; the caller counts them."""
        fit = self.residuals.solve(*self.coordinates.decode(points))
        if points.shape[1] > self.coordinates.dimensions:
            fit = fit.offset(points[:, self.coordinates.dimensions :] * self.residuals.size)
        return self.loss.adjusted(self, self.residuals.completed(fit)) if adjusted else fit

    def score(self, fit: LinearFit) -> Array:
        """Return the costs of a fit, and count them."""
        return self._counted(self.loss.costs(self, fit))

    def of_squares(self, sums: Array) -> Array:
        """Return the costs of these sums of squares, and count them."""
        return self._counted(sums if self.loss.degree == 2 else np.sqrt(sums))

    def is_projected(self, points: Array) -> bool:
        """Tell whether the costs of these points are those of their least-squares numerators."""
        return self.is_least_squares and points.shape[1] == self.coordinates.dimensions

    def assess(self, points: Array, terms: Terms) -> tuple[Array, Array]:
        """Return the costs, which it counts, and the terms."""
        if self.is_projected(points):
            errors = self.residuals.least(*self.coordinates.decode(points))
            return self.of_squares(np.vecdot(errors, errors).real), errors
        fit = self.solve(points)
        return self.score(fit), terms(fit)

    def stepped(self, points: Array, steps: Array) -> Array:
        """Return where these steps lead, within the bounds."""
        lower, upper = self.bounds(points.shape[1])
        ends = np.minimum(np.maximum(points + steps, lower), upper)
        return self.residuals.stepped(self, points, ends)

    def _counted(self, costs: Array) -> Array:
        costs = np.fmin(costs, np.inf)
        self.budget.record(len(costs), float(costs.min()) if self.is_reported else np.inf)
        return costs

    def __call__(self, points: Array) -> Array:
        """Return the costs of as many points as the budget allows; the others get ``inf``."""
        if 0 < len(points) <= min(self._batch, self.budget.remaining):
            return self.assess(points, plain)[0]
        costs, done = np.full(len(points), np.inf), 0
        while count := int(min(self._batch, len(points) - done, self.budget.remaining)):
            costs[done : done + count] = self.assess(points[done : done + count], plain)[0]
            done += count
        return costs

    @property
    def entries(self) -> int:
        """About how many numbers the design of a candidate has."""
        return (self.residuals.length + 1) * (self.coordinates.order + 1)

    @property
    def _batch(self) -> int:
        return max(1, BATCH_ENTRIES // self.entries)

    def with_offsets(self, points: Array) -> Array:
        """Return the points with zero offsets appended, unless they have offsets."""
        coefficients = self.residuals.space.coefficients(self.coordinates.order)
        size = self.coordinates.dimensions + coefficients
        return np.hstack([points, np.zeros((len(points), size - points.shape[1]))])

    def locate(self, points: Array, theta: Array) -> Array:
        """Return the points with the offsets that give the coefficients θ in this cost function."""
        poles = points[:, : self.coordinates.dimensions]
        fit = self.solve(poles, adjusted=False)
        return np.hstack([poles, fit.offsets_to(theta) / self.residuals.size])

    def bounds(self, size: int) -> tuple[Array, Array]:
        """Return the bounds of points of this size; offsets have none."""
        lower, upper = self.coordinates.bounds
        if size == len(lower):
            return lower, upper
        free = np.full(size - len(lower), np.inf)
        return np.append(lower, -free), np.append(upper, free)

    def models(self, fit: LinearFit) -> list[Model]:
        """Return the model of each candidate."""
        whole, shape = fit.denominators, (len(fit.theta), *fit.delays.shape[1:])
        delays = np.broadcast_to(fit.delays, shape).tolist()
        return [
            self.residuals.space.model(whole.candidates(slice(i, i + 1)), fit.theta[i], delay)
            for i, delay in enumerate(delays)
        ]
