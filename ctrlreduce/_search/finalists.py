"""Choosing the winner among finished models, by their true value.

The search's cost may be only an estimate. It may hold a constraint by a penalty, see a loop's
stability on a grid alone, or be blurred by rounding. It does tend to flatter a model, so it serves
as a lower bound: the points are finished and scored in its order, until none is left that could win.
"""

import numpy as np

from .._plants.model import Model
from .._typing import Array
from .costs.function import CostFunction
from .finishing import finish
from .problem import FittingProblem

_MOST_FINALISTS = 8  # each costs a polish and an exact measurement
_WORTH_A_TRY = 0.98  # a point is finished only if its cost is below this share of the best value


class Finalists:
    """The best finished model so far."""

    winner: Model  # if none is feasible it is the first, whose fault the promise's check names

    def __init__(self, problem: FittingProblem, polish: bool) -> None:
        self._problem, self._polish = problem, polish
        self._lowest: float | None = None

    @property
    def is_feasible(self) -> bool:
        return self._lowest is not None and self._lowest < np.inf

    def offer(self, cost: CostFunction, points: Array) -> None:
        """Finish as many of the ranked points as could win."""
        for point in points[:_MOST_FINALISTS, None]:
            if not self._could_win(cost, point):
                return
            if self._polish:
                self._consider(*finish(self._problem, cost, point), is_final=cost.is_faithful)
            # Finishing moves a model, and may have moved it over the edge of stability.
            if self._could_win(cost, point):
                self._consider(cost, point, is_final=cost.is_faithful)

    def _could_win(self, cost: CostFunction, point: Array) -> bool:
        if self._lowest is None or self._lowest == -np.inf:
            return self._lowest is None
        estimate = cost.loss.costs(cost, cost.solve(point))[0]
        return not self.is_feasible or estimate < self._lowest - (1 - _WORTH_A_TRY) * abs(
            self._lowest
        )

    def _consider(self, cost: CostFunction, point: Array, is_final: bool) -> None:
        (model,), score = cost.models(cost.solve(point)), self._problem.objective.score
        value = -np.inf if is_final or score is None else float(np.fmin(score(model), np.inf))
        if self._lowest is None or value < self._lowest:
            self.winner, self._lowest = model, value
