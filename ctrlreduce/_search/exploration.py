"""The runs of the named optimiser, and the settings that steer a search."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._fitting.cost import CostFunction
from .._typing import Array
from ..optimize._population import PopulationOptimizer, population_size, run_restarts
from ..optimize._problem import Optimizer, SearchEnded

# The members of all runs together, and their generations, with and without warm starts. More miss
# fewer basins, and take longer.
_WARM_EFFORT, _COLD_EFFORT = (120, 3), (400, 30)
_BARE_GENERATIONS = 50  # for each dimension and two more, when no polish follows
_RUNS = 2, 16  # at least and at most; more resist a collapse, and give the polish more to pay for
_MOST_MEMBERS = 60  # with warm starts; ten for each dimension would take most of a large call
_COSTLY = 60  # the most members, and generations, when each evaluation calls a user's function
# A run ends when its costs lie within this share of each other; sooner if a polish follows.
_CONVERGED_SPREAD, _ROUGH_SPREAD = 1e-10, 1e-2
_OPTIMIZER_SHARE = 0.5  # of a limited budget, if an aid follows


@dataclass(frozen=True, eq=False)
class Settings:
    """The user's choices about the search."""

    optimizer: Optimizer
    entropy: int
    restarts: int | None
    warm_start: bool
    polish: bool

    def with_members(self, members: int) -> Optimizer:
        """Return the optimiser with so many members, unless its population is stated."""
        optimizer: Any = self.optimizer
        is_open = isinstance(optimizer, PopulationOptimizer) and optimizer.population is None
        return replace(optimizer, population=members) if is_open else optimizer


def explore(cost: CostFunction, settings: Settings) -> tuple[Array, Array]:
    """Return the best point and cost of each of the named optimiser's first runs."""
    coordinates, size = cost.coordinates, len(cost.coordinates.box[0])
    if not size:
        return np.zeros((1, 0)), cost(np.zeros((1, 0)))
    if settings.warm_start and population_size(settings.optimizer, size) > _MOST_MEMBERS:
        settings = replace(settings, optimizer=settings.with_members(_MOST_MEMBERS))
    rng = np.random.default_rng([settings.entropy, coordinates.order])
    effort = *_effort(cost, settings), _ROUGH_SPREAD if settings.polish else _CONVERGED_SPREAD
    return run_in_box(
        cost, settings.optimizer, coordinates.box, coordinates.completed, rng, *effort
    )


def run_in_box(
    cost: CostFunction,
    optimizer: Optimizer,
    box: tuple[Array, Array],
    completed: Callable[[Array], Array],
    rng: np.random.Generator,
    runs: int,
    evaluations: int,
    tolerance: float,
) -> tuple[Array, Array]:
    """Run the optimiser in the cube [-1, 1], whose origin is the middle of the box.

    `completed` adds the coordinates that the optimiser does not choose.
    """
    lower, upper = box
    centre, radius, typical = (lower + upper) / 2, (upper - lower) / 2, 0.0

    def scaled_cost(points: Array) -> Array:
        nonlocal typical
        if not cost.budget.remaining:
            raise SearchEnded
        costs = cost(completed(centre + radius * points))
        if not typical:  # FBDE's fitness depends on the unit of the cost, so take that out
            finite = abs(costs[abs(costs) < np.inf])
            typical = float(np.sort(finite)[len(finite) // 2] if len(finite) else 1.0) or 1.0
        return costs / typical

    corner = np.ones(len(centre))
    points, costs = run_restarts(
        optimizer,
        scaled_cost,
        -corner,
        corner,
        rng,
        runs=runs,
        budget=evaluations,
        tolerance=tolerance,
    )
    return completed(centre + radius * points), costs * (typical or 1.0)


def _effort(cost: CostFunction, settings: Settings) -> tuple[int, int]:
    """Return the number of runs and their joint budget; the less help, the longer they run."""
    size = len(cost.coordinates.box[0])
    members = population_size(settings.optimizer, size)
    all_members, generations = _WARM_EFFORT if settings.warm_start else _COLD_EFFORT
    if not settings.polish:
        generations = _BARE_GENERATIONS * (size + 2)
    runs = int(np.clip(round(all_members / members), *_RUNS))
    if cost.loss.is_expensive:
        runs, generations = max(1, _COSTLY // members), min(generations, _COSTLY)
    if settings.restarts is not None:
        runs = settings.restarts + 1
    if not cost.budget.is_limited:
        return runs, runs * members * generations
    share = _OPTIMIZER_SHARE if settings.warm_start or settings.polish else 1.0
    allowed = max(1, int(share * cost.budget.remaining))
    if settings.restarts is None:
        runs = int(np.clip(allowed // (4 * members), 1, runs))
    return runs, allowed
