"""What the criteria on a plant with a frequency response share."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from .._bounds.any_order import BOUNDED_OBJECTIVES, lower_bounds
from .._linear.realization import Realization
from .._sources.base import Plant, rational
from .._sources.rational import RationalPlant
from .._sources.weights import evened
from .._typing import Array
from ..metrics._difference import Difference, channel_pairs
from ..metrics._frequency import hinf_error
from ..metrics._time import h2_error, impulse_energy, step_error
from .base import Criterion, or_nan
from .measures import MEASURES

POOR = 0.5  # a relative error above this draws a warning
_MAIN_CHANNEL = 0.5  # as does one in a channel of this size, once the units are evened out to 1


class PlantCriterion(Criterion):
    """A named measure of the error of a model of `plant`."""

    is_plain = False  # whether the value is that of the function of this name in `metrics`
    _channel_remedy = "Pass weight='relative' to even them out, or raise the order"

    def __init__(self, name: str, plant: Plant) -> None:
        self.name, self.plant, self.measure = name, plant, MEASURES[name]
        self.half_step = plant.interface.half_step
        self._bounds: dict[bool, Array] = {}

    @property
    @abstractmethod
    def reference(self) -> float:
        """The value for the model that has the plant's unstable part and no other dynamics."""

    def relative(self, model: RationalPlant, value: float) -> float:
        return self._relative(value)

    def value_at(self, relative: float) -> float:
        return self.reference * relative**self.measure.loss.degree

    def lower_bound(self, order: int, *, sharpen: bool) -> tuple[float, float]:
        plant = self.plant.realized()
        if plant is None or not self.is_plain or self.name not in BOUNDED_OBJECTIVES:
            return math.nan, math.nan
        if sharpen not in self._bounds:
            self._bounds[sharpen] = lower_bounds(plant, self.name, sharpen=sharpen)
        bound = float(self._bounds[sharpen][min(order, len(self._bounds[sharpen]) - 1)])
        return bound, self._relative(bound)

    def hankel_bound(self, order: int, model: RationalPlant) -> float:
        if (plant := self.plant.realized()) is None or model.delay != plant.delay:
            return math.nan
        return float(plant.hankel_values[order:].max(initial=0.0))

    def peak_error(self, model: RationalPlant) -> float:
        return hinf_error(self.plant, model)

    def neglected(self, model: RationalPlant) -> list[str]:
        """Return a note if a channel is poor, and small only through its units."""
        if model.steady.size == 1 or (norms := self.by_channel(model)) is None:
            return []
        errors, sizes = norms
        left, right = evened(sizes**2)
        is_lost = (
            (errors > POOR * sizes) & (left @ sizes @ right > _MAIN_CHANNEL) & (errors < np.inf)
        )
        if not is_lost.any():
            return []
        shares = np.where(is_lost, errors, 0.0) / np.where(is_lost, sizes, 1.0)
        output, input_ = np.unravel_index(shares.argmax(), shares.shape)
        names = self.plant.interface
        return [
            f"The channel from {names.inputs[input_]} to {names.outputs[output]} has a relative "
            f"error of {shares.max():.0%}, which the larger channels hide. {self._channel_remedy}; "
            "fit(...).channel_errors lists them all."
        ]

    def row_fields(self, model: RationalPlant, transient: bool) -> dict[str, Any]:
        plant = self.plant
        return super().row_fields(model, transient) | {
            "ise": or_nan(lambda: step_error(rational(plant), model, transient=transient)),
            "h2_error": or_nan(lambda: h2_error(rational(plant), model)),
            "hinf_error": or_nan(lambda: hinf_error(plant, model)),
            "ire": impulse_energy(model),
            "dc_error": _dc_error(plant, model),
        }

    def _relative(self, value: float) -> float:
        reference = self.reference
        return (value / reference) ** (1 / self.measure.loss.degree) if reference else value


def without_dynamics(plant: RationalPlant, level: Array) -> RationalPlant:
    """Return the plant with a constant in place of its stable part."""
    return replace(plant, stable=Realization.static(level), steady=level, is_minimal=True)


def _dc_error(plant: Plant, model: RationalPlant) -> float:
    if bool(plant.integrators) != bool(model.integrators):
        return math.inf
    if (own := plant.realized()) is not None:
        differences = [Difference.between(*p) for p in channel_pairs(own, model) or [(own, model)]]
        if all(difference.unstable_parts_cancel for difference in differences):
            return max(float(abs(difference.steady_error()).max()) for difference in differences)
    if (gain := plant.dcgain) is None:
        return math.nan
    error = float(abs(gain - model.dcgain).max())
    return error if error > 1e-9 * abs(gain).max() else 0.0
