"""Constant weights on the outputs and the inputs, as a change of the plant's units."""

from typing import Any

from .._sources.base import Plant
from .._sources.model import Specification, Weighting
from .._sources.rational import RationalPlant
from .._structures.base import Structure
from .._structures.substitution import Substitution, scaled
from .._typing import Array
from .base import Fit, Present
from .objective import Objective
from .plant_criterion import PlantCriterion


class Scaled(PlantCriterion):
    """The criterion `inner` of the plant ``left × G × right``, on which every method then works."""

    def __init__(self, plant: Plant, inner: PlantCriterion, left: Array, right: Array) -> None:
        super().__init__(inner.name, plant)
        self._inner, self._sides = inner, (left, right)

    @property
    def reference(self) -> float:
        return self._inner.reference

    def value(self, model: RationalPlant, transient: bool = False) -> float:
        return self._inner.value(model.between(*self._sides), transient)

    def by_channel(self, model: RationalPlant) -> tuple[Array, Array] | None:
        return self._inner.by_channel(model.between(*self._sides))

    def grid_for(self, model: RationalPlant) -> tuple[Array, Array] | None:
        return self._inner.grid_for(model.between(*self._sides))

    def doubts(self, model: RationalPlant, fit: Fit) -> list[str]:
        return self._inner.doubts(model.between(*self._sides), fit)

    def advice(self) -> str:
        return self._inner.advice()

    def substitution(self, spec: Specification[Any]) -> Substitution:
        return scaled(spec, self._inner.plant, *self._sides)

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        return self._inner.objective_for(structure, spec, present)

    def weighting(self) -> Weighting | None:
        return self._inner.weighting()
