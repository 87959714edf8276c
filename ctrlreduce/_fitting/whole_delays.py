"""Moving a discrete delay by whole samples, which no descent can do."""

from .._typing import Array
from .cost import CostFunction

_DELAY_STEPS = 30  # the most moves, at a descent each


def step_delay(cost: CostFunction, points: Array, costs: Array) -> None:
    """Improve the best point and its cost in place, if a discrete delay is fitted."""
    coordinates, best = cost.coordinates, costs.argmin()
    for _ in range(_DELAY_STEPS if coordinates.fits_delay and coordinates.sample_time else 0):
        found, values = cost.loss.polish(cost, coordinates.with_other_delays(points[best]))
        if not values.min(initial=float("inf")) < (1 - 1e-6) * costs[best]:
            break
        points[best], costs[best] = found[values.argmin()], values.min()
