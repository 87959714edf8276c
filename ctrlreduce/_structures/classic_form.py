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
                is_spare = numdeg == spec.order > self.degree(replace(spec, match_dc=False))
                remedy = "Leave it out, pass match_dc=False" if is_spare else "Leave it out"
                raise ReductionError(
                    f"The method {self.method!r} gives {name}={own} here and cannot honour "
                    f"{name}={asked}. {remedy}, or use a search such as 'mbde'."
                )
        return replace(spec, numdeg=numdeg)

    def doubts(self, spec: Specification[Any], model: RationalPlant) -> list[str]:
        return self.usual.doubts(spec, model)
