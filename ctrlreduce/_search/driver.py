"""The entry to a search: pose the problem, climb to the order, finish the winner."""

from dataclasses import dataclass, replace

import numpy as np

from .._errors import ReductionError
from .._plants.model import Model
from .._plants.plant import Plant
from .._plants.specification import Specification
from .._typing import Array
from .continuation import Climb, KnownOptima
from .costs.budget import Meter
from .costs.custom import Custom
from .exploration import Settings
from .factored import Factoring, needs_factoring
from .finishing import finish
from .objective import Goal
from .problem import Posing


@dataclass(frozen=True, eq=False)
class Report:
    """How a search went."""

    evaluations: int
    history: list[tuple[int, float]]
    unpolished_value: float | None  # None if there was no polish
    source: str

    def history_ending_at(self, value: float) -> Array:
        """Return the history up to the exact value, which the costs miss by their quadrature."""
        earlier = [
            (count, max(cost, value)) for count, cost in self.history if count < self.evaluations
        ]
        return np.array([*earlier, (self.evaluations, value)])


def search(
    spec: Specification[Plant], goal: Goal, settings: Settings, known: KnownOptima
) -> tuple[Model, Report]:
    """Return the best model found for the spec."""
    if needs_factoring(spec):
        factoring = Factoring(spec, goal)
        if isinstance(goal.criterion, Custom):
            score = goal.criterion.function
            restored = Custom(lambda model: score(factoring.restore(model)))
            factoring.goal = replace(factoring.goal, criterion=restored)
        model, report = search(factoring.spec, factoring.goal, settings, {})
        return factoring.restore(model), report
    meter = Meter(settings.max_evaluations, settings.callback)
    with np.errstate(all="ignore"):  # wild candidates may overflow; they then score inf
        posing = Posing(spec, goal, meter)
        landscape = posing.landscape(posing.order, is_target=True)
        ranking = Climb(posing, settings, known).rank(landscape, with_optimizer=True)
        if not len(ranking.points):
            raise ReductionError(
                "No candidate had a finite cost. Check the objective and the range of the delay."
            )
        point = ranking.points[:1]
        if settings.polish:
            landscape, point = finish(posing, landscape, point)
        (model,) = landscape.models(landscape.solve(point))
    source = "warm start" if ranking.needed_warm_start else "search"
    unpolished = ranking.unpolished_cost if settings.polish else None
    return model, Report(meter.evaluations, meter.history, unpolished, source)
