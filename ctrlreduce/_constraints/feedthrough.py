"""The plant's own feedthrough, for a MIMO model, whose numerator has no degree to say so."""

from dataclasses import dataclass, replace
from typing import Any

from .._sources.base import gain_rank
from .._sources.model import Specification
from .._sources.rational import RationalPlant
from .base import Constraint, broken

_SAME_FEEDTHROUGH = 1e-6  # of the model's gain; polynomial coefficients hold it to no more


@dataclass(frozen=True)
class Feedthrough(Constraint):
    numdeg: int | None  # the user's; at that order the feedthrough is free

    def impose(self, spec: Specification[Any]) -> Specification[Any]:
        if self.numdeg == spec.order:
            return spec
        needed = spec.plant.unstable.order + gain_rank(spec.plant)
        if spec.order >= needed or not spec.match_dc:
            return replace(spec, pins_feedthrough=True)
        return spec.noting(
            f"Below order {needed} no model has both the plant's DC gain and its feedthrough, so "
            "this one has another feedthrough. Raise the order, or accept that by "
            f"numdeg={spec.order}."
        )

    def verify(self, spec: Specification[Any], model: RationalPlant) -> None:
        wanted = spec.plant.feedthrough
        allowed = _SAME_FEEDTHROUGH * max(abs(wanted).max(), abs(model.steady).max())
        if spec.pins_feedthrough and abs(model.feedthrough - wanted).max() > allowed:
            raise broken("does not have the plant's feedthrough")
