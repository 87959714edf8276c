"""The error of a matrix of models, each of which was fitted by itself."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._sources.base import Plant
from .._sources.model import Specification
from .._sources.rational import RationalPlant
from .._structures.base import Structure
from .._typing import Array
from ..metrics._frequency import hinf_error
from .base import Present
from .objective import Objective
from .plant_criterion import PlantCriterion


class PerChannel(PlantCriterion):
    """The channels' values, added up as the functions of `metrics` do."""

    _channel_remedy = "Raise the order"

    def __init__(self, plant: Plant, channels: Mapping[tuple[int, int], PlantCriterion]) -> None:
        super().__init__(next(iter(channels.values())).name, plant)
        self._channels = channels

    def value(self, model: RationalPlant, transient: bool = False) -> float:
        if self.name == "hinf" and all(own.is_plain for own in self._channels.values()):
            return hinf_error(self.plant, model)
        pairs = self._channels.items()
        return self._sum([own.value(model.channel(*at), transient) for at, own in pairs])

    @cached_property
    def reference(self) -> float:
        return self._sum([own.reference for own in self._channels.values()])

    def hankel_bound(self, order: int, model: RationalPlant) -> float:
        return math.nan  # `order` is that of each channel

    def advice(self) -> str:
        return next(iter(self._channels.values())).advice()

    def by_channel(self, model: RationalPlant) -> tuple[Array, Array]:
        errors, sizes = np.zeros((2, *self.plant.interface.shape))
        root = 1 / self.measure.loss.degree
        for at, own in self._channels.items():
            errors[at], sizes[at] = own.value(model.channel(*at)) ** root, own.reference**root
        return errors, sizes

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        raise TypeError("Each channel has a search of its own.")

    def _sum(self, values: list[float]) -> float:
        if self.measure.loss.power == math.inf:
            return max(values)
        return math.hypot(*values) if self.name == "h2" else sum(values)
