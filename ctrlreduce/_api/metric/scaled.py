"""Constant weights on the outputs and the inputs, as a change of the plant's units."""

from dataclasses import replace

import numpy as np

from ..._plants.model import Model, Specification, Weighting
from ..._plants.plant import Plant
from ..._search.objective import Objective
from ..._typing import Array
from .base import Metric


class ScaledMetric(Metric):
    """The metric `inner` of the plant ``left × G × right``, on which every method then works."""

    def __init__(self, inner: Metric, left: Array, right: Array) -> None:
        super().__init__(inner.name, inner.error)
        self._inner, self._sides = inner, (left, right)

    def value(self, model: Plant, transient: bool = False) -> float:
        return self._inner.value(model.between(*self._sides), transient)

    def by_channel(self, model: Plant) -> tuple[Array, Array]:
        return self._inner.by_channel(model.between(*self._sides))

    def grid_for(self, model: Plant) -> Array | None:
        return self._inner.grid_for(model.between(*self._sides))

    def doubts(self, model: Plant, spec: Specification[Plant]) -> list[str]:
        return self._inner.doubts(model.between(*self._sides), spec)

    def relative(self, model: Plant, value: float) -> float:
        return self._inner.relative(model, value)

    def objective_for(self, spec: Specification[Plant]) -> Objective:
        return self._inner.objective_for(spec)

    def weighting(self) -> Weighting | None:
        return self._inner.weighting()

    def restored(self, model: Model) -> Model:
        left, right = map(np.linalg.inv, self._sides)
        stable, kept = (part.between(left, right) for part in (model.stable, model.kept))
        return replace(model, stable=stable, kept=kept)
