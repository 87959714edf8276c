"""The interface of a constraint."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from .._errors import ReductionError
from .._sources.handback import Gain
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant


class BrokenPromise(ReductionError):
    """A model fails a constraint; the flow adds the remedy."""


class UnfitModel(BrokenPromise):
    """The model is sound by itself, so no other form of it helps, but another order may."""

    def __init__(self, message: str, fields: Callable[[], dict[str, Any]], aim: str) -> None:
        """`fields` are those of a result that show the fault, and `aim` says what was missed."""
        super().__init__(message)
        self.fields, self.aim = fields, aim


class Constraint(ABC):
    """Something that every returned model has, or else the call raises."""

    def impose(self, spec: Specification[Any]) -> Specification[Any]:
        """Return the specification with the linear conditions that a method can meet exactly."""
        return spec

    def gain_to_restore(self, spec: Specification[Any], model: Model) -> Gain | None:
        """Return the gain that storing the model must not round away."""
        return None

    @abstractmethod
    def verify(self, spec: Specification[Any], model: RationalPlant) -> None:
        """Raise `BrokenPromise` unless the returned object, read anew, meets the constraint."""

    def admits(self, model: Callable[[], RationalPlant]) -> bool:
        """Tell whether a search's candidate meets what `impose` could not build into it."""
        return True

    def doubts(self, model: RationalPlant) -> list[str]:
        """Return notes if the model meets the constraint only narrowly."""
        return []

    def fields(self, model: RationalPlant) -> dict[str, Any]:
        """Return the fields of a result that show how the model meets it."""
        return {}

    def plant_fields(self) -> dict[str, Any]:
        """Return the fields of a result that hold for all models."""
        return {}


def broken(fault: str) -> BrokenPromise:
    return BrokenPromise(f"The reduced model {fault}, so it is not returned.")
