"""The structure of a classic method that decides the numerator itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .._errors import ReductionError
from .._sources.model import Specification
from .._sources.rational import RationalPlant
from .base import Structure


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassicForm(Structure):
    """Whatever numerator the method gives; a user's `numdeg` has to agree with it."""

    method: str
    degree: Callable[[Specification[Any]], int]
    usual: Structure  # what a search would use, whose doubts hold here too

    def specify(self, spec: Specification[Any]) -> Specification[Any]:
        if self.feedthrough and self.degree(spec) < spec.order:
            spec = replace(
                spec, match_dc=True
            )  # residualising gives one, where truncating does not
        numdeg = self.degree(spec)
        for name, own in ("numdeg", numdeg), ("feedthrough", numdeg == spec.order):
            if (asked := getattr(self, name)) not in (None, own):
                raise ReductionError(
                    f"The method {self.method!r} gives {name}={own} here and cannot honour "
                    f"{name}={asked}. Leave it out, or use a search such as 'mbde'."
                )
        return replace(spec, numdeg=numdeg)

    def doubts(self, spec: Specification[Any], model: RationalPlant) -> list[str]:
        return self.usual.doubts(spec, model)
