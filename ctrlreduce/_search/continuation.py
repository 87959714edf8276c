"""One order after another: the optimiser's points and the warm starts, polished and ranked."""

from dataclasses import dataclass

import numpy as np

from .._plants.plant import RationalPlant
from .._typing import Array
from .costs.descent import RIVAL_TOLERANCE
from .costs.function import Landscape
from .exploration import Settings, explore
from .problem import Posing
from .starts import Optima, classic_starts, exchanged_starts, extended_starts, vector_fitted_starts

# Up to this order the warm starts climb through every lower order.
HIGHEST_RUNG = 30

# Optima by `Posing.structure`, which later searches on the same plant may reuse.
KnownOptima = dict[tuple[int, int, int], Optima]


@dataclass(frozen=True, eq=False)
class Ranking:
    """Distinct points of one landscape, best first."""

    points: Array
    needed_warm_start: bool  # none of the optimiser's own points led to the best minimum
    unpolished_cost: float


class Climb:
    """Solves the asked order, and on the way the lower ones whose optima are warm starts for it.

    With the closed-form objectives a lower order is solved just as a call for it would be. Adding
    a pole cannot hurt, so the error never rises with the order.
    """

    def __init__(self, posing: Posing, settings: Settings, known: KnownOptima) -> None:
        self._posing, self._settings, self._known = posing, settings, known

    def rank(self, landscape: Landscape, with_optimizer: bool) -> Ranking:
        settings, meter, family = self._settings, self._posing.meter, landscape.family
        points, costs = np.zeros((0, family.dimensions)), np.zeros(0)
        if with_optimizer or not family.dimensions:
            points, costs = explore(landscape, settings)
        is_warm = np.zeros(len(points), dtype=bool)
        if settings.warm_start and family.dimensions and meter.remaining:
            with meter.share(0.6 if settings.polish else 1.0):
                warm = self._warm_starts(landscape)
            points, costs = np.vstack([points, warm]), np.append(costs, landscape.costs(warm))
            is_warm = np.append(is_warm, np.ones(len(warm), dtype=bool))
        ranks = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < np.inf)]
        points, costs, is_warm = points[ranks], costs[ranks], is_warm[ranks]
        unpolished = float(costs.min(initial=np.inf))
        if settings.polish and len(points):
            points, costs = self._polish(landscape, points, costs)
            if settings.warm_start and landscape.criterion.is_least_squares:
                points, costs = self._exchange(landscape, points, costs)
                is_warm = np.append(is_warm, np.ones(len(points) - len(is_warm), dtype=bool))
        ranks = np.argsort(costs, kind="stable")
        points, costs, is_warm = points[ranks], costs[ranks], is_warm[ranks]
        margin = RIVAL_TOLERANCE * abs(costs) if settings.polish else 0.0
        ties = costs <= costs[:1] + margin
        is_new = np.diff(costs, prepend=-np.inf) > margin  # false for inf as well
        ranking = Ranking(points[is_new], bool(is_warm[ties].all()), unpolished)
        if landscape.criterion.is_least_squares and (
            self._is_thorough or not landscape.is_reported
        ):
            self._remember(landscape, ranking.points)
        return ranking

    @property
    def _is_thorough(self) -> bool:
        posing = self._posing
        is_cheap = posing.is_exact and posing.goal.criterion.is_least_squares
        return is_cheap and self._settings.max_evaluations is None

    def _warm_starts(self, landscape: Landscape) -> Array:
        posing, family = self._posing, landscape.family
        starts = [np.zeros((0, family.dimensions))]
        if isinstance(posing.plant, RationalPlant):
            starts.append(classic_starts(posing.plant, family))
        if not landscape.criterion.is_least_squares:
            optima = self._optima(family.order)
            return np.vstack([*starts, family.encode(optima.poles, optima.delays)])
        if family.order <= HIGHEST_RUNG:
            for order in range(max(family.order - 2, 0), family.order):
                with posing.meter.share(0.5):
                    optima = self._optima(order)
                if len(optima.poles):
                    starts.append(extended_starts(landscape, optima, posing.resonances))
        if (guide := posing.guide(family.order)) is not None:
            starts.append(vector_fitted_starts(landscape, guide, posing.likely_delays))
        return np.vstack(starts)

    def _optima(self, order: int) -> Optima:
        posing = self._posing
        if not order and posing.order:
            return Optima(np.zeros((1, 0), dtype=complex), np.array([posing.plant.delay]))
        if posing.structure(order) not in self._known:
            landscape = posing.landscape(order)
            if landscape.family.dimensions == order == 1 < posing.order:
                # A scan finds the one basin that matters, and the next order's polish refines it.
                points = extended_starts(landscape, self._optima(0), posing.resonances)
                self._remember(landscape, points)
            else:
                self.rank(landscape, self._is_thorough)
        return self._known[posing.structure(order)]

    def _remember(self, landscape: Landscape, points: Array) -> None:
        denominators, delays = landscape.family.decode(points[:3])
        optima = Optima(denominators.poles(), np.broadcast_to(delays, len(denominators.a)))
        self._known[self._posing.structure(landscape.family.order)] = optima

    def _polish(self, landscape: Landscape, points: Array, costs: Array) -> tuple[Array, Array]:
        criterion, family = landscape.criterion, landscape.family
        if not criterion.is_least_squares:
            points = landscape.with_offsets(points)
        points, costs = _better(points, costs, *criterion.polish(landscape, points))
        if criterion.is_least_squares and family.order > 2:
            # Two real poles in different sections may be stuck on their way to a complex pair.
            best = np.argsort(costs, kind="stable")[:4]
            stuck = best[family.has_close_real_poles(points[best])]
            again = criterion.polish(landscape, family.regroup(points[stuck]))
            points[stuck], costs[stuck] = _better(points[stuck], costs[stuck], *again)
        return points, costs

    def _exchange(self, landscape: Landscape, points: Array, costs: Array) -> tuple[Array, Array]:
        """Return the points followed by those that trying other resonances leads to."""
        resonances = self._posing.resonances
        for _ in range(3 if len(resonances) > 1 and landscape.family.order > 1 else 0):
            best, lowest = points[costs.argmin()], costs.min()
            starts = exchanged_starts(landscape, best, lowest, resonances)
            if not len(starts):
                break
            found, values = landscape.criterion.polish(landscape, np.vstack([best, starts]))
            points, costs = np.vstack([points, found[1:]]), np.append(costs, values[1:])
            if costs.min() > (1 - RIVAL_TOLERANCE) * lowest:
                break
        return points, costs


def _better(points: Array, costs: Array, others: Array, other_costs: Array) -> tuple[Array, Array]:
    improved = other_costs < costs
    return np.where(improved[:, None], others, points), np.where(improved, other_costs, costs)
