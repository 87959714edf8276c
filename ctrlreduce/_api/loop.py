"""The closed loop of a call with `loop=`: taking the partner in, and judging each new loop."""

import math
from functools import cached_property, lru_cache
from typing import Any

import control as ct
import numpy as np

from .._errors import ReductionError
from .._linear.gains import magnitudes
from .._linear.tustin import unwarp
from .._plants.grids import default_grid, peaks_in_band
from .._plants.intake import take_in, with_dead_time_split_off
from .._plants.plant import Plant, RationalPlant, data_frequencies
from .._plants.records import RecordPlant
from .._plants.sampling import response_at
from .._typing import Array, is_real
from ..metrics._functions import in_time_base_of
from ..metrics._margins import Margins, loop_margins
from ..metrics._nyquist import is_stable_loop
from ..metrics._pointwise import LoopError
from .promise import UnstableLoop

_MORE_SENSITIVE = 2  # a peak sensitivity of this many times the original's draws a warning
_LOUDER = 10  # as does this many times the gain from noise to the model's output
_ROLL_OFF = 1e5  # of an improper partner, beyond every root; a faster one only stiffens the loop


class Loop:
    """A plant in negative feedback with a partner, which is stable."""

    def __init__(self, plant: Plant, partner: Any) -> None:
        self.given = _as_proper_system(partner, plant)
        try:
            reading = take_in(self.given)
        except ReductionError as error:
            raise ReductionError(f"loop must be the other system in the loop. {error}") from None
        if isinstance(plant, RecordPlant) or isinstance(reading, RecordPlant):
            raise ReductionError("A record cannot be part of a loop. Fit a model to it first.")
        ours, theirs = plant.interface, reading.interface
        if (len(theirs.inputs), len(theirs.outputs)) != (len(ours.outputs), len(ours.inputs)):
            raise ReductionError(
                f"The system has {len(ours.inputs)} inputs and {len(ours.outputs)} outputs, so "
                f"loop needs {len(ours.outputs)} inputs and {len(ours.inputs)} outputs, not "
                f"{len(theirs.inputs)} and {len(theirs.outputs)}. Pass the part that closes it."
            )
        self.plant, self.partner = plant, in_time_base_of(plant, reading, self.given)
        self.margins = lru_cache(maxsize=4)(self._margins)
        if not is_stable_loop([self.partner, plant]):
            raise ReductionError(
                "The original loop is not stable, so there is nothing to keep. Check its gain and "
                "its sign: loop assumes negative feedback, whereas ct.hinfsyn and ct.h2syn give a "
                "controller K for positive feedback, so pass -K."
            )

    @cached_property
    def original(self) -> Margins:
        return self.margins(self.plant)

    def doubts(self, model: RationalPlant) -> list[str]:
        """Return notes if the new loop is much nearer to instability, or much louder."""
        notes = []
        before, after = 1 / self.original.stability, 1 / self.margins(model).stability
        if after > _MORE_SENSITIVE * before:
            notes.append(
                f"The peak sensitivity has risen from {before:.3g} to {after:.3g}, so the new loop "
                "is much less robust. Raise the order or numdeg."
            )
        error = self._error
        omega, h = error.data_omega, error.half_step
        if omega is None:
            omega = unwarp(np.union1d(error.whole_axis, abs(model.stable.poles)), h)
        before, after = (
            magnitudes(response_at(side, omega) @ error.sensitivity(side, omega)).max()
            for side in (self.plant, model)
        )
        if after > _LOUDER * before:
            # Without a feedthrough, the search imitates one with fast poles.
            remedy = "Lower numdeg" if model.feedthrough.any() else f"Pass numdeg={model.order}"
            notes.append(
                f"The peak of R/(1 + L), for a controller its noise gain, has risen from "
                f"{before:.3g} to {after:.3g} where T does not show it. {remedy}, or use "
                "method='balanced'."
            )
        return notes

    @cached_property
    def _error(self) -> LoopError:
        return LoopError(self.plant, self.partner)

    def _margins(self, model: Plant) -> Margins:
        if model.interface.is_siso:
            return loop_margins([self.partner, model])
        error, h = LoopError(model, self.partner), model.interface.half_step

        def size(image: Array) -> Array:
            return magnitudes(error.sensitivity(model, unwarp(image, h)))

        if (omega := error.data_omega) is not None:
            heights = magnitudes(error.sensitivity(model, omega))
        else:
            places, heights = peaks_in_band(size, error.whole_axis, np.zeros(0))
            omega = unwarp(places, h)
        nan, top = math.nan, heights.argmax()
        stable = is_stable_loop([self.partner, model])
        return Margins(nan, nan, nan, 1 / heights[top], nan, nan, nan, omega[top], stable)


def margins_of_failure(loop: Loop | None, error: Exception) -> Margins | None:
    """Return the margins of the unstable loop that `error` is about, if it is about one."""
    reading = error.reading if isinstance(error, UnstableLoop) else None
    return None if loop is None or reading is None else loop.margins(reading)


def _as_proper_system(partner: Any, plant: Plant) -> Any:
    if is_real(partner):
        return ct.tf(float(partner), 1, None, name="gain")
    if type(partner) is not ct.TransferFunction or not partner.issiso():
        return partner
    numerator, denominator = partner.num_array[0, 0], partner.den_array[0, 0]
    if partner.isdtime(strict=True) or len(numerator) <= len(denominator):
        return with_dead_time_split_off(partner)
    omega = data_frequencies(plant)
    rates = [
        np.roots(numerator),
        np.roots(denominator),
        default_grid(plant) if omega is None else omega,
    ]
    lag = [1 / (_ROLL_OFF * np.abs(np.concatenate(rates)).max()), 1]
    return partner * ct.tf(1, lag, name="lag") ** (len(numerator) - len(denominator))
