"""The entry to a search: set the problem up, raise the order step by step, finish the winner.

docs/equations.md has the method and its notation, and `_tuning` every tuned number.
"""

from dataclasses import dataclass

import numpy as np

from .. import _tuning as tuning
from .._errors import ReductionError
from .._plants.model import Model, Specification
from .._plants.plant import Plant, RationalPlant
from .._typing import Array
from .costs.budget import Budget
from .costs.descent import descend
from .costs.function import CostFunction
from .costs.norms import plain
from .exploration import Settings, explore
from .factored import Factoring, needs_factoring
from .finishing import finish, in_full
from .models.parameterization import Modes
from .multivariable import MatrixProblem, Transposing, is_wide
from .objective import Objective
from .problem import FittingProblem
from .record_problem import RecordProblem
from .starts import (
    classic_starts,
    exchanged_starts,
    extended_starts,
    rival_starts,
    vector_fitted_starts,
)

# Optima by `FittingProblem.structure`, which later searches on the same plant may reuse.
KnownOptima = dict[tuple[int, int, int], Modes]


@dataclass(frozen=True, eq=False)
class Report:
    """How a search went."""

    evaluations: int
    history: list[tuple[int, float]]
    unpolished_value: float  # -inf if there was no polish
    source: str  # "warm start" if none of the optimiser's own points led to the best minimum

    def history_ending_at(self, value: float) -> Array:
        """Return the history up to the exact value, which the costs miss by their quadrature."""
        earlier = [
            (count, max(cost, value)) for count, cost in self.history if count < self.evaluations
        ]
        return np.array([*earlier, (self.evaluations, value)])


def search(
    spec: Specification[Plant], objective: Objective, settings: Settings, known: KnownOptima
) -> tuple[Model, Report]:
    """Return the best model found for the specification."""
    is_siso = spec.plant.interface.is_siso
    if is_wide(spec, objective):
        flipped = Transposing(spec, objective)
        tall, report = search(flipped.spec, flipped.objective, settings, known)
        return flipped.restore(tall), report
    if is_siso and needs_factoring(spec, objective):
        factoring = Factoring(spec, objective)
        factor, report = search(factoring.spec, factoring.objective, settings, {})
        return factoring.restore(factor), report
    budget = Budget(settings.max_evaluations, settings.callback)
    with np.errstate(all="ignore"):  # wild candidates may overflow; they then score inf
        kind = FittingProblem if is_siso else MatrixProblem
        kind = RecordProblem if objective.domain == "record" else kind
        problem = first = kind(spec, objective, budget)
        if settings.polish and settings.max_evaluations is None:
            rough = problem.rough_objective()
            first = problem if rough is None else kind(spec, rough, budget)
        cost = first.cost_at(problem.order, is_target=True)
        points, is_warm, unpolished = Continuation(first, settings, known).rank(cost, True)
        if first is not problem and len(points):
            cost, points = in_full(problem, cost, points)
        if not len(points):
            raise ReductionError(
                "No candidate had a finite cost. Check the objective and the range of the delay."
            )
        model = _admitted(problem, cost, points, settings.polish)
        if model is None and settings.warm_start and objective.rivals is not None:
            starts, is_warm = rival_starts(problem.plant, cost, objective.rivals()), True
            if settings.polish:
                polished, costs = cost.loss.polish(cost, starts)
                starts = np.vstack([polished[costs.argsort()[: tuning.FINALISTS // 2]], starts])
            model = _admitted(problem, cost, starts, settings.polish) if len(starts) else None
        if model is None:  # the check of the promise says what is wrong with it
            (model,) = cost.models(cost.solve(points[:1]))
    source = "warm start" if is_warm else "search"
    before = unpolished if settings.polish else -np.inf
    return model, Report(budget.evaluations, budget.history, before, source)


def _admitted(
    problem: FittingProblem, cost: CostFunction, points: Array, polish: bool
) -> Model | None:
    """Return the finished winner, or the first of the ranked points that the objective admits."""
    finalists = [finish(problem, cost, points[:1])] if polish else []
    finalists += [(cost, point[None]) for point in points[: tuning.FINALISTS]]
    for own_cost, point in finalists:
        (model,) = own_cost.models(own_cost.solve(point))
        if problem.objective.admits is None or problem.objective.admits(model):
            return model
    return None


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
        problem = self._problem
        is_cheap = problem.is_exact and problem.objective.loss.is_least_squares
        is_cheap &= problem.plant.interface.is_siso
        return is_cheap and self._settings.max_evaluations is None

    def _warm_starts(self, cost: CostFunction) -> Array:
        problem, coordinates = self._problem, cost.coordinates
        starts = [np.zeros((0, coordinates.dimensions))]
        if isinstance(problem.plant, RationalPlant):
            starts.append(classic_starts(problem.plant, coordinates))
        if isinstance(problem, RecordProblem):
            starts.append(problem.scanned_starts(coordinates))
        if not cost.is_least_squares:
            optima = self._optima(coordinates.order)
            starts.append(coordinates.encode(optima.poles, optima.delays, optima.directions))
            if cost.residuals.is_linear:
                return np.vstack(starts)
        if coordinates.order <= tuning.HIGHEST_CONTINUED_ORDER:
            for order in range(max(coordinates.order - 2, 0), coordinates.order):
                if order + 1 == coordinates.order and self._skips(order):
                    continue
                with problem.budget.share(tuning.LOWER_ORDER_SHARE):
                    optima = self._optima(order)
                if len(optima.poles):
                    starts.append(extended_starts(cost, optima, problem.resonances))
        if (guide := problem.guide(coordinates.order)) is not None:
            starts.append(vector_fitted_starts(cost, guide, problem.likely_delays))
        return np.vstack(starts)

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
                points = extended_starts(cost, self._optima(0), problem.resonances)
                self._remember(cost, points)
            elif problem.is_sampled and order < problem.order and self._settings.polish:
                points = self._warm_starts(cost)
                points = points[np.argsort(cost(points), kind="stable")[: tuning.GLANCE_STARTS]]
                points, costs = descend(cost, points, plain, *tuning.GLANCE_DESCENT)
                self._remember(cost, points[costs.argsort()])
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
        resonances = self._problem.resonances
        has_choice = len(resonances) > 1 and cost.coordinates.order > 1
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
