"""The one search: explore, start warm, polish, and let the true value pick among finished models.

It sees an `Objective` alone, and so no kind of source, criterion or structure. docs/equations.md
has the method and its notation.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._criteria.objective import Objective, Winner
from .._errors import ReductionError
from .._fitting.budget import Budget
from .._fitting.cost import CostFunction
from .._sources.model import Model
from .._structures.substitution import Substitution
from .._typing import Array
from .continuation import Continuation, KnownOptima, Rivals
from .exploration import Settings
from .finalists import Finalists, Mend, Score

_COARSE_FINALISTS = 3  # minima of a coarse objective that are polished on the full one
_COARSE_DOUBT = 3  # unless they are behind by so many times the coarse objective's own error


@dataclass(frozen=True, eq=False)
class Report:
    """How a search went."""

    evaluations: int
    history: list[tuple[int, float]]
    unpolished_value: float  # -inf if there was no polish
    origin: str  # "warm start" if none of the optimiser's own points led to the best minimum
    relative_error: float = np.inf  # about that of the model, where the search knows it

    def history_ending_at(self, value: float) -> Array:
        """Return the history up to the exact value, which the costs miss by their quadrature."""
        earlier = [
            (count, max(cost, value)) for count, cost in self.history if count < self.evaluations
        ]
        return np.array([*earlier, (self.evaluations, value)])


def joined_report(
    reports: Sequence[Report], join: Callable[[Sequence[float]], float], origin: str
) -> Report:
    """Return the report of searches that ran one after another, each for a block of one model."""
    evaluations, last = sum(report.evaluations for report in reports), reports[-1]
    earlier = [report.history[-1][1] if report.history else np.inf for report in reports[:-1]]
    start = evaluations - last.evaluations
    history = [(start + count, join([*earlier, cost])) for count, cost in last.history]
    before = [report.unpolished_value for report in reports]
    unpolished = join(before) if min(before) > -np.inf else np.nan
    known = [entry for entry in history if entry[1] < np.inf]
    return Report(evaluations, known, float(np.fmax(unpolished, -np.inf)), origin)


def search(
    objective: Objective,
    settings: Settings,
    budget: Budget,
    known: KnownOptima,
    score: Score,
    rivals: Rivals = list,
    mend: Mend = lambda _: None,
) -> tuple[Model, Report]:
    """Return the best model found. `rivals` gives the models of simpler routes.

    Each rival is a warm start, and also a finalist if it has the asked structure. So the result is
    no worse than any of those.
    """

    def solve(simpler: Objective, claims: int) -> Model:
        return search(simpler, settings, budget.part(claims), {}, lambda _: 0.0)[0]

    def variants() -> Iterator[tuple[Objective, Substitution]]:
        yield from objective.variants()
        if finalists.mended and finalists.winner and budget.remaining:
            yield from objective.fallbacks(finalists.winner)

    finalists, unpolished, share = Finalists(score, settings.polish, mend), np.inf, np.inf
    with np.errstate(all="ignore"):  # wild candidates may overflow; they then score inf
        for variant, substitution in variants():
            coarse = variant.coarse() if settings.polish and not budget.is_limited else None
            first = coarse or variant
            cost = first.cost_at(variant.order, budget, is_target=True)
            starts = partial(_as_starts, rivals, substitution, variant.spec.order)
            ranking = Continuation(first, settings, budget, known, solve).rank(cost, True, starts)
            if coarse is not None and len(ranking.points):
                cost, points = _in_full(variant, cost, ranking.points)
                ranking = ranking._replace(points=points)
            finalists.offer_minima(variant, cost, ranking, substitution.restore)
            for start in starts() if not budget.remaining else ():  # it may not have been tried
                point = variant.structure.point_of(start, cost.coordinates)
                finalists.offer_point(cost, point, substitution.restore, is_warm=True)
            unpolished = min(unpolished, ranking.unpolished)
            if variant.spec.plant is objective.spec.plant:
                share = variant.relative_error(cost, budget.best)
        for rival in filter(objective.spec.admits, rivals()):
            finalists.offer(rival, is_warm=True)
    if finalists.winner is None:
        raise ReductionError(
            "No candidate had a finite cost. Check the objective and the range of the delay."
        )
    origin = "warm start" if finalists.is_warm else "search"
    share = np.inf if finalists.mended else share
    before = unpolished if settings.polish else -np.inf
    return finalists.winner, Report(budget.evaluations, budget.history, before, origin, share)


def _as_starts(rivals: Rivals, substitution: Substitution, order: int) -> list[Model]:
    models = map(substitution.apply, rivals())
    return [model for model in models if model is not None and model.order <= order]


def _in_full(objective: Objective, coarse: CostFunction, points: Array) -> Winner:
    """Return the full cost function, and the best minima of a coarse one polished on it."""
    full = objective.cost_at(objective.order, coarse.budget, is_target=True)
    coordinates = coarse.coordinates.with_floor(full.coordinates.damping_floor)
    cost = replace(full, coordinates=coordinates, is_reported=False)
    if full.residuals.length == coarse.residuals.length:
        return cost, points
    starts = coarse.coordinates.without_floor(points[:_COARSE_FINALISTS])
    estimates, values = coarse(starts), cost(starts)
    doubt = _COARSE_DOUBT * np.fmax.reduce(abs(values / estimates - 1))
    starts = starts[~(estimates > (1 + doubt) * estimates[0])]
    points, values = cost.loss.polish(cost, starts)
    return (cost, points[values.argsort()]) if values.min() < np.inf else (cost, starts)
