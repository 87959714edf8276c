"""The plant's own feedthrough or none, for a MIMO model, which has no `numdeg` to say so."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .._errors import ReductionError
from .._sources.model import Specification
from .._sources.rational import RationalPlant
from .base import Constraint, broken

_SAME_FEEDTHROUGH = 1e-6  # of the model's gain; polynomial coefficients hold it to no more


@dataclass(frozen=True)
class Feedthrough(Constraint):
    degree_at: Callable[[int], int | None]  # the user's, by the order; see `Structure`

    def impose(self, spec: Specification[Any]) -> Specification[Any]:
        if (asked := self.degree_at(spec.order)) == spec.order:
            return spec
        has_none = asked is not None or not spec.plant.feedthrough.any()
        pinned = replace(spec, numdeg=spec.order - has_none, pins_feedthrough=True)
        needed = spec.kept_poles + pinned.poles_for_gain
        if spec.order >= needed or not spec.match_dc:
            return pinned
        if asked is not None:
            raise ReductionError(
                f"Below order {needed} no model without a feedthrough has the plant's DC gain. "
                "Raise the order, or pass feedthrough=True or match_dc=False."
            )
        return spec.noting(
            f"Below order {needed} no model has both the plant's DC gain and its feedthrough, so "
            "this one has another feedthrough. Raise the order, or accept that by "
            "feedthrough=True."
        )

    def verify(self, spec: Specification[Any], model: RationalPlant) -> None:
        wanted = spec.feedthrough
        allowed = _SAME_FEEDTHROUGH * max(abs(wanted).max(), abs(model.steady).max())
        if spec.pins_feedthrough and abs(model.feedthrough - wanted).max() > allowed:
            raise broken("does not have the right feedthrough")
