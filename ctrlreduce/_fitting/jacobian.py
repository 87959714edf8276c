"""The Jacobian of the residuals by the coordinates, for a batch of points at once.

Residuals that have it in closed form supply it. Otherwise it is a forward difference::

    J[k] = (r(x + h_k e_k) - r(x)) / h_k

Every point and all its neighbours are evaluated as one batch. The truncation error grows like h,
and the rounding error like ν/h, where ν is the rounding of r. So h is about the root of ν.
"""

import numpy as np

from .._typing import Array
from .cost import CostFunction, Terms
from .linear_fit import Linearisation


def jacobian_at(cost: CostFunction, points: Array, terms: Terms, upper: Array) -> Linearisation:
    """Linearise the terms about the points; each derivative counts as one evaluation."""
    if (exact := cost.residuals.linearised(cost, points, terms, upper)) is not None:
        return exact
    count, size = points.shape
    neighbours, steps = with_neighbours(cost, points, upper)
    costs, values = cost.assess(neighbours, terms)
    values = values.reshape(count, size + 1, -1)
    jacobian = (values[:, 1:] - values[:, :1]) * (1 / steps[..., None])
    return Linearisation(costs[:: size + 1], values[:, 0], jacobian)


def with_neighbours(cost: CostFunction, points: Array, upper: Array) -> tuple[Array, Array]:
    """Return each point followed by its neighbours, which stay below `upper`, and the steps."""
    count, size = points.shape
    # The coordinates' own steps allow for a hundred roundings in the residuals.
    longer = max(1.0, np.sqrt(cost.residuals.cancellation / 100))
    steps = longer * cost.coordinates.difference_steps(points)
    steps = np.where(points + steps > upper, -steps, steps)
    neighbours = points.repeat(size + 1, axis=0)
    neighbours.reshape(count, -1)[:, size :: size + 1] += steps
    return neighbours, steps
