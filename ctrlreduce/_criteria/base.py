"""The interface of a criterion: the error that a call minimises, reports and tests by `tol`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._errors import ReductionError
from .._linear.gains import is_above_rounding
from .._sources.model import Model, Specification, Weighting
from .._sources.rational import RationalPlant
from .._structures.base import Structure
from .._structures.substitution import Substitution
from .._typing import Array
from .objective import Objective

# Turns a search's candidate into the user's object, or into None if a constraint rules it out.
Present: TypeAlias = Callable[[Model], Any]


class Fit(NamedTuple):
    """How a model came about, as far as that matters to what may be said of it."""

    order: int
    delays: tuple[float, float]
    is_optimum: bool  # whether a search minimised this very criterion

    @property
    def fits_delay(self) -> bool:
        return self.delays[0] < self.delays[1]


class Criterion(ABC):
    """A measure of a model's error, bound to one source.

    A `model` is the returned object, read anew. So its value owes nothing to the search.
    """

    name: str
    original_value: float | None = None  # that of the source itself, where it is not zero

    @abstractmethod
    def value(self, model: RationalPlant, transient: bool = False) -> float:
        """Return the true value for a model; `transient` is as in `metrics.ise`."""

    @abstractmethod
    def relative(self, model: RationalPlant, value: float) -> float:
        """Return the norm of a model's error, of the given value, over the source's own size."""

    @abstractmethod
    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        """Return what a search minimises, or refuse models for which that is infinite."""

    def value_at(self, relative: float) -> float:
        """Return the value that has this relative error; NaN if there is none."""
        return math.nan

    def substitution(self, spec: Specification[Any]) -> Substitution:
        """Return the problem on which every method is to work."""
        return Substitution(spec)

    def weighting(self) -> Weighting | None:
        """Return the error's linearisation for balanced reduction, unless it is plain."""
        return None

    def lower_bound(self, order: int, *, sharpen: bool) -> tuple[float, float]:
        """Return a value, and its relative error, that no model with the plant's delay beats."""
        return math.nan, math.nan

    def hankel_bound(self, order: int, model: RationalPlant) -> float:
        """Return a peak error that no model of this order, with this one's delay, beats."""
        return math.nan

    def peak_error(self, model: RationalPlant) -> float:
        return math.nan

    def joined(self, values: Sequence[float]) -> float:
        """Return the value of a matrix of models from those of its blocks, if they tell it."""
        return math.nan

    def grid_for(self, model: RationalPlant) -> tuple[Array, Array] | None:
        """Return the user's frequencies whose errors make up the value, with their weights."""
        return None

    def by_channel(self, model: RationalPlant) -> tuple[Array, Array] | None:
        """Return the norm of each channel's error, and the norm that it is relative to."""
        return None

    def doubts(self, model: RationalPlant, fit: Fit) -> list[str]:
        """Return notes on what the value does not show."""
        return []

    def neglected(self, model: RationalPlant) -> list[str]:
        """Return a note if a small value hides a part of the response that the model has lost."""
        return []

    def advice(self) -> str:
        """Return what else to try, beside a higher order, when a model fits poorly."""
        return ""

    def fields(self, model: RationalPlant, fit: Fit) -> dict[str, Any]:
        """Return the fields of a `Reduction` that only some criteria fill."""
        if model.steady.size == 1 or (norms := self.by_channel(model)) is None:
            return {}
        errors, sizes = norms
        return {"channel_errors": errors / np.where(is_above_rounding(sizes), sizes, np.nan)}

    def row_fields(self, model: RationalPlant, transient: bool) -> dict[str, Any]:
        """Return the measures in a model's row of a comparison."""
        return {
            "value": or_nan(lambda: self.value(model, transient)),
            "stable": not model.unstable.order,
            "delay": float(np.max(model.delays)),
            "order": model.order,
            "numdeg": model.order - model.relative_degree,
        }


def or_nan(measure: Callable[[], float]) -> float:
    try:
        return measure()
    except ReductionError:
        return math.nan
