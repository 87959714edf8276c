"""The runs of the named optimiser, and the settings that steer a search."""

from dataclasses import dataclass, replace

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


def explore(cost: CostFunction, settings: Settings) -> tuple[Array, Array]:
    """Run the named optimiser in the cube [-1, 1], whose origin is the middle of the region."""
    budget, coordinates, size = cost.budget, cost.coordinates, len(cost.coordinates.box[0])
    if not size:
        return np.zeros((1, 0)), cost(np.zeros((1, 0)))
    lower, upper = coordinates.box
    centre, radius = (lower + upper) / 2, (upper - lower) / 2
    typical = 0.0

    def scaled_cost(points: Array) -> Array:
        nonlocal typical
        if not budget.remaining:
            raise SearchEnded
        costs = cost(coordinates.completed(centre + radius * points))
        if not typical:  # FBDE's fitness depends on the unit of the cost, so take that out
            finite = abs(costs[abs(costs) < np.inf])
            typical = float(np.sort(finite)[len(finite) // 2] if len(finite) else 1.0) or 1.0
        return costs / typical

    settings = replace(settings, optimizer=_affordable(settings, size))
    runs, evaluations = _effort(cost, settings)
    points, costs = run_restarts(
        settings.optimizer,
        scaled_cost,
        -np.ones(size),
        np.ones(size),
        np.random.default_rng([settings.entropy, cost.coordinates.order]),
        runs=runs,
        budget=evaluations,
        tolerance=_ROUGH_SPREAD if settings.polish else _CONVERGED_SPREAD,
    )
    return coordinates.completed(centre + radius * points), costs * (typical or 1.0)


def _affordable(settings: Settings, dimensions: int) -> Optimizer:
    """Return the optimiser with a limit on a population that it would take from the dimensions."""
    optimizer = settings.optimizer
    is_open = isinstance(optimizer, PopulationOptimizer) and optimizer.population is None
    if is_open and settings.warm_start and population_size(optimizer, dimensions) > _MOST_MEMBERS:
        return replace(optimizer, population=_MOST_MEMBERS)  # type: ignore[type-var]
    return optimizer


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
