"""Further runs of the named optimiser, for as long as independent starts end in different minima.

A search ends early if one of the optimiser's runs and another start reach the best minimum. If they
do not, the cost has many minima, and a lower one may have been missed. A fresh run over all poles
seldom finds it, since it has to place all of them well at once. So each further run frees one or
two sections of the best model and holds the others, and its result is polished as a whole. This is
known as iterated local search. With warm starts, each pair is also tried where the error peaks.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from .._criteria.objective import Objective
from .._fitting.cost import CostFunction
from .._fitting.newton import SAME_MINIMUM
from .._typing import Array
from .exploration import Settings, run_in_box
from .starts import exchanged_starts

_RUNS, _MEMBERS, _GENERATIONS = 4, 8, 2  # for each set of sections; longer runs all end alike
_IDLE_ROUNDS = 2  # in a row without a lower minimum, end the search
_EXACT = 1e-7  # a relative error that is not worth more effort
# The work that all rounds may take, in entries of the designs, with so many for each call of NumPy.
_MOST_WORK, _OVERHEAD = 2e7, 300


def should_persist(
    objective: Objective, cost: CostFunction, settings: Settings, costs: Array, is_warm: Array
) -> bool:
    """Tell whether further runs are due, after polished starts that have ended at these costs."""
    is_stated = settings.restarts is not None or cost.budget.is_limited  # that effort is kept to
    is_quick = cost.is_least_squares and cost.loss.is_least_squares  # other losses polish slowly
    has_sections = len(cost.coordinates.box[0]) > 2
    if is_stated or not (cost.is_reported and is_quick and has_sections and objective.may_persist):
        return False
    lowest = costs.min()
    agrees = costs <= lowest + SAME_MINIMUM * abs(lowest)
    is_exact = lowest ** (1 / cost.loss.degree) < _EXACT * cost.residuals.size
    return not (is_exact or (np.count_nonzero(agrees) > 1 and not is_warm[agrees].all()))


def persist(
    objective: Objective, cost: CostFunction, settings: Settings, best: Array, lowest: float
) -> tuple[Array, float, bool]:
    """Return the best point that further runs lead to, its cost, and whether it began warm."""
    budget, size = cost.budget, len(cost.coordinates.box[0])
    rng = np.random.default_rng([settings.entropy, size, 1])
    each = (cost.residuals.length + _OVERHEAD) * (len(best) + 1)
    end, idle = budget.evaluations + _MOST_WORK / each, 0
    is_warm = False
    sections = np.arange(size) // 2
    while idle < _IDLE_ROUNDS and budget.remaining:
        # The polish takes about ten steps.
        per_set = _RUNS * (_MEMBERS * _GENERATIONS + 10 * len(best))
        if not (count := int(min(sections[-1] + 1, max(end - budget.evaluations, 0) / per_set))):
            break
        starts: list[Array] = []
        for first in rng.permutation(sections[-1] + 1)[:count]:
            is_free = np.isin(sections, [first, *rng.choice(sections, idle)])
            starts += _in_each_band(cost, settings, best, is_free, rng)
        own = len(starts)
        if settings.warm_start and not idle and count > sections[-1]:
            starts.append(exchanged_starts(objective, cost, best))
        points, costs = cost.loss.polish(cost, np.vstack(starts))
        idle += 1
        if costs.min() < (1 - SAME_MINIMUM) * lowest:
            best, lowest, idle = points[costs.argmin()], float(costs.min()), 0
            is_warm = bool(costs[:own].min() > (1 + SAME_MINIMUM) * lowest)
    return best, lowest, is_warm


def _in_each_band(
    cost: CostFunction, settings: Settings, best: Array, is_free: Array, rng: np.random.Generator
) -> Iterator[Array]:
    """Run the optimiser on the free coordinates, once for each band of the first one.

    Runs over the whole range would all return to where they came from.
    """
    lower, upper = (corner[is_free] for corner in cost.coordinates.box)
    completed = partial(cost.coordinates.varied, best, is_free)
    optimizer, evaluations = settings.with_members(_MEMBERS), _MEMBERS * _GENERATIONS
    for low, high in pairwise(np.linspace(lower[0], upper[0], _RUNS + 1)):
        box = np.append(low, lower[1:]), np.append(high, upper[1:])
        yield run_in_box(cost, optimizer, box, completed, rng, 1, evaluations, 0.0)[0]
