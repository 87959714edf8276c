"""Ranking the optimiser's points and the warm starts, and the lower orders that give some."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .._criteria.objective import Effort, Objective, Solve
from .._fitting.budget import Budget
from .._fitting.coordinates import Modes
from .._fitting.cost import CostFunction, plain
from .._fitting.newton import SAME_MINIMUM, descend
from .._fitting.whole_delays import step_delay
from .._sources.model import Model
from .._typing import Array
from .exploration import Settings, explore
from .low_order import scan_all_models
from .persistence import persist, should_persist
from .starts import extended_starts, source_starts

HIGHEST_CONTINUED_ORDER = 30  # up to here the lower orders are solved first, at cubic cost
_OPTIMA_KEPT = 3  # of each order, to be extended to the next
_COSTLY = 30_000  # entries of a MIMO Jacobian; a lower order with more is polished only briefly
_REARRANGEMENTS = 3  # rounds of moves that no descent can make
_WARM_START_SHARE, _LOWER_ORDER_SHARE = 0.6, 0.5  # of what is left of a limited budget

# Optima by `Objective.key`, which later searches of the same call may reuse.
KnownOptima: TypeAlias = dict[tuple[int, ...], Modes]
# Gives the models of simpler routes. They are asked for late, so that a callback which ends the
# search early finds the asked problem under way.
Rivals: TypeAlias = Callable[[], list[Model]]


class _Glance(NamedTuple):
    """A short descent at a lower order."""

    starts: int
    steps: int
    gain: float  # the least share that a step must promise
    kept: int


_QUICK, _BRIEF = _Glance(4, 4, 1e-2, 2), _Glance(3, 15, 3e-3, 3)


class Ranking(NamedTuple):
    points: Array  # distinct minima, the best first
    is_warm: bool  # whether none of the optimiser's own points led to the best
    unpolished: float  # the lowest cost before the polish


@dataclass(frozen=True, eq=False)
class Continuation:
    """Solves the asked order, and on the way the lower ones whose optima are warm starts for it."""

    objective: Objective
    settings: Settings
    budget: Budget
    known: KnownOptima
    solve: Solve

    def rank(self, cost: CostFunction, with_optimizer: bool, rivals: Rivals = list) -> Ranking:
        """Return the minima; the `rivals` are further starts."""
        settings, budget, coordinates = self.settings, self.budget, cost.coordinates
        points, costs = np.zeros((0, coordinates.dimensions)), np.zeros(0)
        if with_optimizer or not coordinates.dimensions:
            points, costs = explore(cost, settings)
        own = len(points)
        if settings.warm_start and coordinates.dimensions and budget.remaining:
            with budget.share(_WARM_START_SHARE if settings.polish else 1.0):
                point_of = partial(self.objective.structure.point_of, coordinates=coordinates)
                warm = np.vstack([self._warm_starts(cost), *map(point_of, rivals())])
            points, costs = np.vstack([points, warm]), np.append(costs, cost(warm))
        if settings.polish and not cost.is_least_squares:
            points = cost.with_offsets(points)
        ranks = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < np.inf)]
        points, costs, is_warm = points[ranks], costs[ranks], ranks >= own
        unpolished = float(costs.min(initial=np.inf))
        if settings.polish and len(points):
            points, costs = _better(points, costs, *cost.loss.polish(cost, points))
            step_delay(cost, points, costs)
            if settings.warm_start and cost.is_least_squares:
                points, costs = self._rearrange(cost, points, costs)
                is_warm = np.append(is_warm, np.ones(len(points) - len(is_warm), dtype=bool))
            if own and should_persist(self.objective, cost, settings, costs, is_warm):
                best = points[costs.argmin()], costs.min()
                found, lowest, was_warm = persist(self.objective, cost, settings, *best)
                if lowest < best[1]:
                    points, costs = np.vstack([points, found]), np.append(costs, lowest)
                    is_warm = np.append(is_warm, was_warm)
        ranks = np.argsort(costs, kind="stable")
        points, costs, is_warm = points[ranks], costs[ranks], is_warm[ranks]
        margin = SAME_MINIMUM * abs(costs) if settings.polish else 0.0
        ties = costs <= costs[:1] + margin
        is_new = np.diff(costs, prepend=-np.inf) > margin  # false for inf as well
        if cost.is_least_squares and (self._effort is Effort.FULL or not cost.is_reported):
            self._remember(cost, points[is_new])
        return Ranking(points[is_new], bool(is_warm[ties].all()), unpolished)

    @property
    def _effort(self) -> Effort:
        """A limited budget cannot afford full searches, and a glance is a polish."""
        effort = self.objective.effort
        is_allowed = not self.budget.is_limited if effort is Effort.FULL else self.settings.polish
        return effort if is_allowed else Effort.STARTS

    def _warm_starts(self, cost: CostFunction) -> Array:
        objective, coordinates, order = self.objective, cost.coordinates, cost.coordinates.order
        if objective.is_scanned(order):
            scanned, is_enough = scan_all_models(cost, objective.resonances(cost))
            return (
                scanned
                if is_enough
                else np.vstack([scanned, source_starts(objective, coordinates, False)])
            )
        starts = [source_starts(objective, coordinates, cost.loss.power == np.inf)]
        if not cost.is_least_squares:
            optima = self._optima(order)
            starts.append(coordinates.encode(optima.poles, optima.delays, optima.directions))
            if cost.residuals.is_linear:
                return np.vstack(starts)
        for lower in (order - 2, order - 1) if order <= HIGHEST_CONTINUED_ORDER else ():
            if lower not in objective.lower_orders or (lower == order - 1 and self._skips(lower)):
                continue
            with self.budget.share(_LOWER_ORDER_SHARE):
                optima = self._optima(lower)
            if len(optima.poles):
                starts.append(extended_starts(objective, cost, optima))
                starts.append(objective.extended(cost, optima))
        return np.vstack([*starts, objective.starts(cost, self.solve)])

    def _skips(self, order: int) -> bool:
        """A sum of squares on a grid climbs by pairs, which find their own places."""
        objective = self.objective
        by_pairs = objective.effort is Effort.GLANCE and objective.loss.is_least_squares
        return by_pairs and order > 1 and objective.key(order) not in self.known

    def _optima(self, order: int) -> Modes:
        objective = self.objective
        if not order and objective.order:
            source = objective.spec.plant
            no_directions = np.zeros((1, 0, len(source.interface.inputs)))
            return Modes(np.zeros((1, 0)) + 0j, np.array([source.delay]), no_directions)
        if objective.key(order) not in self.known:
            cost = objective.cost_at(order, self.budget)
            if cost.coordinates.dimensions == order == 1 < objective.order:
                # A scan finds the one basin that matters, and the next order's polish refines it.
                self._remember(cost, extended_starts(objective, cost, self._optima(0)))
            elif self._effort is Effort.GLANCE:
                self._glance(cost, _QUICK._replace(steps=min(_QUICK.steps, order)))
            elif self.settings.polish and self._is_costly(cost):
                self._glance(cost, _BRIEF)
            else:
                self.rank(cost, self._effort is Effort.FULL)
        return self.known[objective.key(order)]

    def _is_costly(self, cost: CostFunction) -> bool:
        """The two orders below the asked one decide its minimum, unless its error is nonlinear."""
        is_next = cost.coordinates.order >= self.objective.order - 2 and cost.residuals.is_linear
        entries = cost.entries * cost.coordinates.dimensions
        return entries > _COSTLY and not (is_next or self.objective.structure.is_cheap)

    def _glance(self, cost: CostFunction, glance: _Glance) -> None:
        points = self._warm_starts(cost)
        points = points[np.argsort(cost(points), kind="stable")[: glance.starts]]
        points, costs = descend(cost, points, plain, glance.steps, glance.gain)
        self._remember(cost, points[costs.argsort()[: glance.kept]])

    def _remember(self, cost: CostFunction, points: Array) -> None:
        optima = cost.coordinates.modes(points[:_OPTIMA_KEPT])
        self.known[self.objective.key(cost.coordinates.order)] = optima

    def _rearrange(self, cost: CostFunction, points: Array, costs: Array) -> tuple[Array, Array]:
        """Return the points followed by those that rearranging the best one leads to."""
        objective = self.objective
        for _ in range(_REARRANGEMENTS):
            best, lowest = points[costs.argmin()], costs.min()
            if self.budget.remaining <= len(best):
                break
            starts = objective.rearranged(cost, best, self.solve)
            if not len(starts):
                break
            found, values = cost.loss.polish(cost, np.vstack([best, starts]))
            points, costs = np.vstack([points, found[1:]]), np.append(costs, values[1:])
            if costs.min() > (1 - SAME_MINIMUM) * lowest:
                break
        return points, costs


def _better(points: Array, costs: Array, others: Array, other_costs: Array) -> tuple[Array, Array]:
    improved = other_costs < costs
    return np.where(improved[:, None], others, points), np.where(improved, other_costs, costs)
