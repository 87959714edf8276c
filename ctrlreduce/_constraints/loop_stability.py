"""A stable loop with a given partner, and how robust that loop is."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import control as ct
import numpy as np

from .._errors import ReductionError
from .._linear.gains import magnitudes
from .._linear.grids import peaks_in_band
from .._linear.tustin import unwarp
from .._sources.base import Plant
from .._sources.grids import default_grid
from .._sources.intake import take_in, with_dead_time_split_off
from .._sources.model import Specification
from .._sources.rational import RationalPlant
from .._typing import Array, is_real
from ..metrics._functions import in_time_base_of
from ..metrics._margins import Margins, loop_margins, single_loop_margins
from ..metrics._nyquist import is_stable_loop
from ..metrics._pointwise import LoopError
from .base import Constraint, UnfitModel
from .loop_doubts import LoopDoubts

_ROLL_OFF = 1e5  # of an improper partner, beyond every root; a faster one only stiffens the loop


class LoopStability(Constraint):
    """The model takes the plant's place in negative feedback with a partner."""

    _sign_rule = (
        "loop assumes negative feedback, whereas ct.hinfsyn and ct.h2syn give a controller K for "
        "positive feedback, so pass -K."
    )

    def __init__(self, plant: Plant, partner: Any) -> None:
        self.given = _as_proper_system(partner, plant)
        try:
            reading = take_in(self.given)
        except ReductionError as error:
            raise ReductionError(f"loop must be the other system in the loop. {error}") from None
        ours, theirs = plant.interface, reading.interface
        if (len(theirs.inputs), len(theirs.outputs)) != (len(ours.outputs), len(ours.inputs)):
            raise ReductionError(
                f"The system has {len(ours.inputs)} inputs and {len(ours.outputs)} outputs, so "
                f"loop needs {len(ours.outputs)} inputs and {len(ours.inputs)} outputs, not "
                f"{len(theirs.inputs)} and {len(theirs.outputs)}. Pass the part that closes it."
            )
        self.plant, self.partner = plant, in_time_base_of(plant, reading, self.given)
        self.margins = lru_cache(maxsize=4)(self._margins)
        self._doubts = LoopDoubts(LoopError(plant, self.partner))
        if not is_stable_loop([self.partner, plant]):
            raise ReductionError(
                "The original loop is not stable, so there is nothing to keep. Check its gain and "
                f"its sign: {self._sign_rule}"
            )

    @cached_property
    def original(self) -> Margins:
        return self.margins(self.plant)

    def impose(self, spec: Specification[Any]) -> Specification[Any]:
        """A closed loop's error is finite whatever the gain of an integrator is."""
        is_known = spec.plant.integrators > 0 and spec.plant.unstable.order > 0
        return replace(spec, frees_integrators=is_known and not spec.match_dc)

    def verify(self, spec: Specification[Any], model: RationalPlant) -> None:
        if not is_stable_loop([self.partner, model]):
            fault = "The reduced model makes the loop unstable."
            raise UnfitModel(fault, partial(self.fields, model), "keeps the loop stable")

    def admits(self, model: Callable[[], RationalPlant]) -> bool:
        return is_stable_loop([self.partner, model()])

    def fields(self, model: RationalPlant) -> dict[str, Any]:
        return {"margins": self.margins(model)}

    def plant_fields(self) -> dict[str, Any]:
        return {"loop": self.given, "original_margins": self.original}

    def doubts(self, model: RationalPlant) -> list[str]:
        return self._doubts.about(model)

    def _margins(self, model: Plant) -> Margins:
        if model.steady.size == 1:
            return loop_margins([self.partner, model])
        error, h = LoopError(model, self.partner), model.interface.half_step

        def size(warped: Array) -> Array:
            return magnitudes(error.sensitivity(model, unwarp(warped, h)))

        if (omega := error.data_omega) is not None:
            heights = magnitudes(error.sensitivity(model, omega))
        else:
            places, heights = peaks_in_band(size, error.whole_axis, np.zeros(0))
            omega = unwarp(places, h)
        top, stable = heights.argmax(), is_stable_loop([self.partner, model])
        found = single_loop_margins(self.partner, model, stable)
        return replace(found, stability=1 / heights[top], stability_frequency=omega[top])


def _as_proper_system(partner: Any, plant: Plant) -> Any:
    if is_real(partner):
        return ct.tf(float(partner), 1, None, name="gain")
    if type(partner) is not ct.TransferFunction or partner.shape != (1, 1):
        return partner
    numerator, denominator = partner.num_array[0, 0], partner.den_array[0, 0]
    if partner.isdtime(strict=True) or len(numerator) <= len(denominator):
        return with_dead_time_split_off(partner)
    rates = [np.roots(numerator), np.roots(denominator), default_grid(plant)]
    lag = [1 / (_ROLL_OFF * np.abs(np.concatenate(rates)).max()), 1]
    return partner * ct.tf(1, lag, name="lag") ** (len(numerator) - len(denominator))
