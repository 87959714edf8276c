"""The interface of a constraint."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._errors import ReductionError
from .._sources.handback import Gain
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._sources.samples import Guide


class BrokenPromise(ReductionError):
    """A model fails a constraint; the flow adds the remedy."""


class UnfitModel(BrokenPromise):
    """The model is sound by itself, so no other form of it helps, but another order may."""

    def __init__(self, message: str, fields: Callable[[], dict[str, Any]], aim: str) -> None:
        """`fields` are those of a result that show the fault, and `aim` says what was missed."""
        super().__init__(message)
        self.fields, self.aim = fields, aim


class Channel(NamedTuple):
    """One of a matrix of models that were found apart."""

    spec: Specification[Any]
    model: Model
    guide: Guide


class Constraint(ABC):
    """Something that every returned model has, or else the call raises."""

    def impose(self, spec: Specification[Any]) -> Specification[Any]:
        """Return the specification with the linear conditions that a method can meet exactly."""
        return spec

    def check(self, spec: Specification[Any]) -> None:
        """Refuse a finished specification under which no model meets the constraint."""
        return

    def mended(
        self, spec: Specification[Any], model: Model, guide: Callable[[], Guide]
    ) -> list[Model] | None:
        """Return the models to score in this one's place, unless it is to stay as it is.

        They meet the constraint, and have as small an error on the `guide` as could be found.
        The list is empty if none was found.
        """
        return None

    def mended_channels(
        self, channels: Mapping[tuple[int, int], Channel]
    ) -> dict[tuple[int, int], Model] | None:
        """Return models for the channels under which their matrix meets the constraint."""
        return None

    def gain_to_restore(self, spec: Specification[Any], model: Model) -> Gain | None:
        """Return the gain that storing the model must not round away."""
        return None

    @abstractmethod
    def verify(self, spec: Specification[Any], model: RationalPlant) -> None:
        """Raise `BrokenPromise` unless the returned object, read anew, meets the constraint."""

    def holds(self, spec: Specification[Any], model: RationalPlant) -> bool:
        try:
            self.verify(spec, model)
        except BrokenPromise:
            return False
        return True

    def admits(self, model: Callable[[], RationalPlant]) -> bool:
        """Tell whether a search's candidate meets what `impose` could not build into it."""
        return True

    def doubts(self, model: RationalPlant) -> list[str]:
        """Return notes if the model meets the constraint only narrowly."""
        return []

    def fields(self, model: RationalPlant) -> dict[str, Any]:
        """Return the fields of a result that show how the model meets it."""
        return {}


def broken(fault: str) -> BrokenPromise:
    return BrokenPromise(f"The reduced model {fault}, so it is not returned.")
