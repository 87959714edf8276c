"""The one rule for the winner: the true value picks among the models that pass the check.

A search's cost may be only an estimate. It may hold a constraint by a penalty, see a loop's
stability on a grid alone, or be blurred by rounding. It does tend to flatter a model, so it serves
as a lower bound: the minima are finished and scored in its order, until none could still win.

A constraint that the cost cannot hold at all, as passivity, mends each model before it is scored.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from .._criteria.objective import Objective
from .._fitting.cost import CostFunction
from .._fitting.newton import SAME_MINIMUM
from .._sources.model import Model
from .._typing import Array
from .continuation import Ranking

_MOST_FINALISTS = 8  # of one ranking; each costs a polish and an exact measurement
_WORTH_A_TRY = 0.02  # a minimum is finished only if its cost is this share below the best value
_MOST_MENDED = 3  # of one ranking; mending can cost as much as the search did

Score: TypeAlias = Callable[[Model], float]  # the true value, or ``inf`` if a constraint fails
Mend: TypeAlias = Callable[[Model], list[Model] | None]  # see `Constraint.mended`


class Finalists:
    """The best finished model so far. A model is measured only once it has a rival."""

    def __init__(self, score: Score, polish: bool, mend: Mend) -> None:
        self._score, self._polish, self._mend = score, polish, mend
        self.mended = 0  # how many models the constraints have replaced
        self.winner: Model | None = None  # if none is feasible, the first, whose fault gets named
        self.is_warm = False  # whether none of the optimiser's own points led to it
        self._lowest: float | None = None

    def offer(self, model: Model, is_warm: bool) -> None:
        replacements = self._mend(model)
        self.mended += replacements is not None
        for own in replacements or [model]:
            self._consider(own, is_warm)

    def _consider(self, model: Model, is_warm: bool) -> None:
        if self.winner is None:
            self.winner, self.is_warm = model, is_warm
            return
        lowest, value = self._value_of_winner(), self._measured(model)
        if value < lowest - SAME_MINIMUM * abs(value):
            self.winner, self.is_warm, self._lowest = model, is_warm, value

    def offer_point(
        self, cost: CostFunction, point: Array, restore: Callable[[Model], Model], is_warm: bool
    ) -> None:
        self.offer(restore(cost.models(cost.solve(point))[0]), is_warm)

    def offer_minima(
        self,
        objective: Objective,
        cost: CostFunction,
        ranking: Ranking,
        restore: Callable[[Model], Model],
    ) -> None:
        """Finish as many of the minima as could win."""
        offer = partial(self.offer_point, restore=restore, is_warm=ranking.is_warm)
        before = self.mended
        for rank, point in enumerate(ranking.points[:_MOST_FINALISTS, None]):
            mended = self.mended - before
            is_decided = cost.is_faithful and mended < rank
            if is_decided or mended >= _MOST_MENDED or not self._could_win(cost, point):
                return
            if not self._polish:
                offer(cost, point)
                continue
            offer(*(refined := objective.refined(cost, point)))
            if self.mended - before > mended:  # the variants below would be mended alike
                continue
            # Meeting a penalised constraint exactly may have cost much, unless the penalty is hard.
            while refined[0].residuals.hardened() is not None and self._could_win(*refined):
                offer(*(refined := objective.refined(*refined)))
            # Refining moves a model, and may have moved it over the edge of stability.
            if not cost.is_faithful and self._could_win(cost, point):
                offer(cost, point)

    def _could_win(self, cost: CostFunction, point: Array) -> bool:
        if self.winner is None or (lowest := self._value_of_winner()) == np.inf:
            return True
        return bool(
            cost.loss.costs(cost, cost.solve(point))[0] < lowest - _WORTH_A_TRY * abs(lowest)
        )

    def _value_of_winner(self) -> float:
        assert self.winner is not None
        if self._lowest is None:
            self._lowest = self._measured(self.winner)
        return self._lowest

    def _measured(self, model: Model) -> float:
        return float(np.fmin(self._score(model), np.inf))
