"""Ranking the optimiser's points and the warm starts, and the lower orders that give some."""

import numpy as np

from .. import _tuning as tuning
from .._plants.plant import RationalPlant
from .._typing import Array
from .costs.descent import descend
from .costs.function import CostFunction, plain
from .exploration import Settings, explore
from .low_order import scan_all_models
from .models.parameterization import Modes
from .problem import FittingProblem
from .starts import (
    classic_starts,
    exchanged_starts,
    extended_starts,
    hankel_starts,
)

# Optima by `FittingProblem.structure`, which later searches on the same plant may reuse.
KnownOptima = dict[tuple[int, int, int], Modes]


class Continuation:
    """Solves the asked order, and on the way the lower ones whose optima are warm starts for it.

    With one channel and a closed form, a lower order is solved just as a call for it would be.
    Adding a pole cannot hurt, so the error never rises with the order.
    """

    def __init__(self, problem: FittingProblem, settings: Settings, known: KnownOptima) -> None:
        self._problem, self._settings, self._known = problem, settings, known

    def rank(self, cost: CostFunction, with_optimizer: bool) -> tuple[Array, bool, float]:
        """Return the distinct points, best first, and two facts for the `Report`."""
        settings, budget, coordinates = (self._settings, self._problem.budget, cost.coordinates)
        points, costs = np.zeros((0, coordinates.dimensions)), np.zeros(0)
        if with_optimizer or not coordinates.dimensions:
            points, costs = explore(cost, settings)
        is_warm = np.zeros(len(points), dtype=bool)
        if settings.warm_start and coordinates.dimensions and budget.remaining:
            with budget.share(tuning.WARM_START_SHARE if settings.polish else 1.0):
                warm = self._warm_starts(cost)
            points, costs = np.vstack([points, warm]), np.append(costs, cost(warm))
            is_warm = np.append(is_warm, np.ones(len(warm), dtype=bool))
        ranks = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < np.inf)]
        points, costs, is_warm = points[ranks], costs[ranks], is_warm[ranks]
        unpolished = float(costs.min(initial=np.inf))
        if settings.polish and len(points):
            points, costs = self._polish(cost, points, costs)
            if coordinates.fits_delay and coordinates.sample_time:
                self._step_delay(cost, points, costs)
            if settings.warm_start and cost.is_least_squares:
                points, costs = self._exchange(cost, points, costs)
                is_warm = np.append(is_warm, np.ones(len(points) - len(is_warm), dtype=bool))
        ranks = np.argsort(costs, kind="stable")
        points, costs, is_warm = points[ranks], costs[ranks], is_warm[ranks]
        margin = tuning.SAME_MINIMUM * abs(costs) if settings.polish else 0.0
        ties = costs <= costs[:1] + margin
        is_new = np.diff(costs, prepend=-np.inf) > margin  # false for inf as well
        if cost.is_least_squares and (self._is_thorough or not cost.is_reported):
            self._remember(cost, points[is_new])
        return points[is_new], bool(is_warm[ties].all()), unpolished

    @property
    def _is_thorough(self) -> bool:
        return self._problem.is_cheap and self._settings.max_evaluations is None

    def _warm_starts(self, cost: CostFunction) -> Array:
        problem, coordinates = self._problem, cost.coordinates
        if problem.is_scanned(coordinates.order):
            scanned, is_enough = scan_all_models(cost, problem.resonances_for(cost))
            return scanned if is_enough else np.vstack([scanned, *self._classic_starts(cost)])
        starts = self._classic_starts(cost)
        if not cost.is_least_squares:
            optima = self._optima(coordinates.order)
            starts.append(coordinates.encode(optima.poles, optima.delays, optima.directions))
            if cost.residuals.is_linear:
                return np.vstack(starts)
        if coordinates.order <= tuning.HIGHEST_CONTINUED_ORDER:
            for order in range(max(coordinates.order - 2, self._lowest_order), coordinates.order):
                if order + 1 == coordinates.order and self._skips(order):
                    continue
                with problem.budget.share(tuning.LOWER_ORDER_SHARE):
                    optima = self._optima(order)
                if len(optima.poles):
                    starts.append(extended_starts(cost, optima, problem.resonances_for(cost)))
        return np.vstack([*starts, problem.fitted_starts(cost)])

    def _classic_starts(self, cost: CostFunction) -> list[Array]:
        plant = self._problem.plant
        if not isinstance(plant, RationalPlant):
            return []
        starts = [classic_starts(plant, cost.coordinates)]
        if cost.loss.power == np.inf:
            starts.append(hankel_starts(plant, cost.coordinates))
        return starts

    @property
    def _lowest_order(self) -> int:
        """Where least squares only gives the starts, a known plant's own serve further down."""
        problem = self._problem
        is_known = isinstance(problem.plant, RationalPlant) and problem.spec.keeps_delay
        is_guess = problem.is_sampled and not problem.objective.loss.is_least_squares
        return max(problem.order - tuning.GUESSED_ORDERS, 0) if is_known and is_guess else 0

    def _skips(self, order: int) -> bool:
        """A sum of squares on a grid climbs by pairs, which find their own places."""
        problem = self._problem
        is_plain = problem.is_sampled and problem.objective.loss.is_least_squares
        return is_plain and order > 1 and problem.structure(order) not in self._known

    def _optima(self, order: int) -> Modes:
        problem = self._problem
        if not order and problem.order:
            inputs = len(problem.plant.interface.inputs)
            return Modes(
                np.zeros((1, 0)) + 0j, np.array([problem.plant.delay]), np.zeros((1, 0, inputs))
            )
        if problem.structure(order) not in self._known:
            cost = problem.cost_at(order)
            if cost.coordinates.dimensions == order == 1 < problem.order:
                # A scan finds the one basin that matters, and the next order's polish refines it.
                points = extended_starts(cost, self._optima(0), np.zeros(0))
                self._remember(cost, points)
            elif problem.is_sampled and self._settings.polish:
                # On a grid the starts are good, and a few steps rank them.
                points = self._warm_starts(cost)
                points = points[np.argsort(cost(points), kind="stable")[: tuning.GLANCE_STARTS]]
                iterations, tolerance = tuning.GLANCE_DESCENT
                points, costs = descend(cost, points, plain, min(iterations, order), tolerance)
                self._remember(cost, points[costs.argsort()[: tuning.GLANCES_KEPT]])
            else:
                self.rank(cost, self._is_thorough)
        return self._known[problem.structure(order)]

    def _remember(self, cost: CostFunction, points: Array) -> None:
        optima = cost.coordinates.modes(points[: tuning.OPTIMA_KEPT])
        self._known[self._problem.structure(cost.coordinates.order)] = optima

    def _polish(self, cost: CostFunction, points: Array, costs: Array) -> tuple[Array, Array]:
        loss, coordinates = cost.loss, cost.coordinates
        if not cost.is_least_squares:
            points = cost.with_offsets(points)
        points, costs = _better(points, costs, *loss.polish(cost, points))
        if cost.is_least_squares and coordinates.order > 2:
            # Two real poles in different sections may be stuck on their way to a complex pair.
            best = np.argsort(costs, kind="stable")[: tuning.STARTS_PER_SCAN]
            stuck = best[coordinates.has_close_real_poles(points[best])]
            again = loss.polish(cost, coordinates.regroup(points[stuck]))
            points[stuck], costs[stuck] = _better(points[stuck], costs[stuck], *again)
        return points, costs

    def _step_delay(self, cost: CostFunction, points: Array, costs: Array) -> None:
        """Move the best point's delay by whole samples, which no descent can do, in place."""
        best = costs.argmin()
        for _ in range(tuning.DELAY_STEPS):
            found, values = cost.loss.polish(cost, cost.coordinates.with_other_delays(points[best]))
            if not values.min(initial=np.inf) < (1 - 1e-6) * costs[best]:
                break
            points[best], costs[best] = found[values.argmin()], values.min()

    def _exchange(self, cost: CostFunction, points: Array, costs: Array) -> tuple[Array, Array]:
        """Return the points followed by those that trying other resonances leads to."""
        resonances = self._problem.resonances_for(cost)
        has_choice = len(resonances) > 1 and cost.coordinates.order > 1
        has_choice &= not self._problem.is_scanned(cost.coordinates.order)
        for _ in range(tuning.EXCHANGES if has_choice else 0):
            best, lowest = points[costs.argmin()], costs.min()
            starts = exchanged_starts(cost, best, lowest, resonances)
            if not len(starts):
                break
            found, values = cost.loss.polish(cost, np.vstack([best, starts]))
            points, costs = np.vstack([points, found[1:]]), np.append(costs, values[1:])
            if costs.min() > (1 - tuning.SAME_MINIMUM) * lowest:
                break
        return points, costs


def _better(points: Array, costs: Array, others: Array, other_costs: Array) -> tuple[Array, Array]:
    improved = other_costs < costs
    return np.where(improved[:, None], others, points), np.where(improved, other_costs, costs)
