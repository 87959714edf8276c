"""The runs of the named optimiser, and the settings that steer a search."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from ..optimize._population import population_size, run_restarts
from ..optimize._problem import Optimizer, SearchEnded
from .costs.function import Landscape


@dataclass(frozen=True, eq=False)
class Settings:
    """The user's choices about the search."""

    optimizer: Optimizer
    entropy: int
    restarts: int | None
    warm_start: bool
    polish: bool
    max_evaluations: int | None
    callback: Callable[[Any], Any] | None


def explore(landscape: Landscape, settings: Settings) -> tuple[Array, Array]:
    """Run the named optimiser in the cube [-1, 1], whose origin is the middle of the region."""
    meter, size = landscape.meter, landscape.family.dimensions
    if not size:
        return np.zeros((1, 0)), landscape.costs(np.zeros((1, 0)))
    lower, upper = landscape.family.box
    centre, radius = (lower + upper) / 2, (upper - lower) / 2
    typical = 0.0

    def cost(points: Array) -> Array:
        nonlocal typical
        if not meter.remaining:
            raise SearchEnded
        costs = landscape.costs(centre + radius * points)
        if not typical:  # FBDE's fitness depends on the unit of the cost, so take that out
            finite = abs(costs[abs(costs) < np.inf])
            typical = float(np.sort(finite)[len(finite) // 2] if len(finite) else 1.0) or 1.0
        return costs / typical

    runs, budget = _effort(landscape, settings)
    points, costs = run_restarts(
        settings.optimizer,
        cost,
        -np.ones(size),
        np.ones(size),
        np.random.default_rng([settings.entropy, landscape.family.order]),
        runs=runs,
        budget=budget,
        tolerance=1e-2 if settings.polish else 1e-10,
    )
    return centre + radius * points, costs * (typical or 1.0)


def _effort(landscape: Landscape, settings: Settings) -> tuple[int, int]:
    """Return the number of runs and their joint budget; the less help, the longer they run."""
    size = landscape.family.dimensions
    members = population_size(settings.optimizer, size)
    generations = (7 if settings.warm_start else 30) if settings.polish else 100 + 50 * size
    runs = int(np.clip(round((160 if settings.warm_start else 400) / members), 2, 16))
    if landscape.criterion.is_expensive:
        runs, generations = max(1, 60 // members), min(generations, 60)
    if settings.restarts is not None:
        runs = settings.restarts + 1
    if settings.max_evaluations is None:
        return runs, runs * members * generations
    share = 0.5 if settings.warm_start or settings.polish else 1.0
    budget = max(1, int(share * landscape.meter.remaining))
    if settings.restarts is None:
        runs = int(np.clip(budget // (4 * members), 1, runs))
    return runs, budget
