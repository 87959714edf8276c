"""The entry to a search: set the problem up, raise the order step by step, finish the winner.

docs/equations.md has the method and its notation, and `_tuning` the numbers that its stages share.
"""

from dataclasses import dataclass

import numpy as np

from .._errors import ReductionError
from .._plants.model import Model, Specification
from .._plants.plant import Plant, RationalPlant
from .._typing import Array
from .continuation import Continuation, KnownOptima
from .costs.budget import Budget
from .costs.function import CostFunction
from .exploration import Settings
from .factored import Factoring, needs_factoring
from .finalists import Finalists
from .finishing import in_full
from .multivariable import MatrixProblem, Transposing, is_wide
from .objective import Objective
from .problem import FittingProblem
from .record_problem import RecordProblem
from .starts import rival_starts


@dataclass(frozen=True, eq=False)
class Report:
    """How a search went."""

    evaluations: int
    history: list[tuple[int, float]]
    unpolished_value: float  # -inf if there was no polish
    source: str  # "warm start" if none of the optimiser's own points led to the best minimum
    relative_error: float = np.inf  # about that of the model, where the search knows it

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
    if is_wide(spec):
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
        finalists = Finalists(problem, settings.polish)
        finalists.offer(cost, points)
        if not finalists.is_feasible and settings.warm_start and objective.rivals is not None:
            starts, is_warm = rival_starts(problem.plant, cost, objective.rivals()), True
            if settings.polish:
                starts = np.vstack([cost.loss.polish(cost, starts)[0], starts])
            finalists.offer(cost, starts[cost(starts).argsort()] if len(starts) else starts)
        model = finalists.winner
    source = "warm start" if is_warm else "search"
    before = unpolished if settings.polish else -np.inf
    share = _relative_error(problem, cost) if is_siso and problem.plant is spec.plant else np.inf
    return model, Report(budget.evaluations, budget.history, before, source, share)


def _relative_error(problem: FittingProblem, cost: CostFunction) -> float:
    """Return about the winner's relative error where the search knows it, and otherwise ``inf``."""
    plant, samples = problem.plant, problem.objective.samples
    error = problem.budget.best ** (1 / cost.loss.degree)
    if problem.is_exact and cost.is_least_squares:
        return error / (cost.residuals.size or np.nan)
    is_plain = isinstance(plant, RationalPlant) and not plant.kept.order and problem.is_sampled
    if is_plain and cost.loss.power == np.inf and samples and (samples.weights == 1).all():
        return error / (abs(samples.values).max() or np.nan)
    return np.inf
