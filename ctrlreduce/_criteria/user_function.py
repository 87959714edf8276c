"""A user's own function of the plant and the model."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import ReductionError
from .._fitting.simplex import Custom
from .._sources.model import Model, Specification, Weighting
from .._sources.rational import RationalPlant
from .._structures.base import Structure
from .._structures.substitution import Substitution
from .._typing import Array
from .base import Criterion, Fit, Present
from .objective import Objective


class UserFunction(Criterion):
    """`guide` is a named criterion, whose least-squares numerator each candidate starts with."""

    def __init__(self, function: Callable[[Any, Any], float], sys: Any, guide: Criterion) -> None:
        self._function, self._sys, self._guide = function, sys, guide
        name = getattr(function, "__name__", "")
        self.name = name if name.isidentifier() else "custom"

    def value(self, model: RationalPlant, transient: bool = False) -> float:
        return self._of(model.given)

    def relative(self, model: RationalPlant, value: float) -> float:
        return math.nan

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        def score(model: Model) -> float:
            return math.inf if (system := present(model)) is None else self._of(system)

        return replace(self._guide.objective_for(structure, spec, present), loss=Custom(score))

    def substitution(self, spec: Specification[Any]) -> Substitution:
        return self._guide.substitution(spec)

    def weighting(self) -> Weighting | None:
        return self._guide.weighting()

    def hankel_bound(self, order: int, model: RationalPlant) -> float:
        return self._guide.hankel_bound(order, model)

    def peak_error(self, model: RationalPlant) -> float:
        return self._guide.peak_error(model)

    def grid_for(self, model: RationalPlant) -> tuple[Array, Array] | None:
        return self._guide.grid_for(model)

    def doubts(self, model: RationalPlant, fit: Fit) -> list[str]:
        return self._guide.doubts(model, fit._replace(is_optimum=False))

    def fields(self, model: RationalPlant, fit: Fit) -> dict[str, Any]:
        return self._guide.fields(model, fit._replace(is_optimum=False))

    def row_fields(self, model: RationalPlant, transient: bool) -> dict[str, Any]:
        return self._guide.row_fields(model, transient) | {"value": self.value(model)}

    def _of(self, system: Any) -> float:
        value = np.asarray(self._function(self._sys, system))
        if value.size != 1 or value.dtype.kind not in "fiu":
            raise ReductionError(
                f"The objective function must return one real number, not {value!r}."
            )
        return float(value.item())
