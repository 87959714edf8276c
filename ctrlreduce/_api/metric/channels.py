"""The error of a matrix of models, each of which was fitted by itself."""

import math

import numpy as np

from ..._plants.model import Specification
from ..._plants.plant import Plant
from ..._search.objective import Objective
from ..._typing import Array
from ...metrics._frequency import hinf_error
from ...metrics._pointwise import PointwiseError
from .base import Metric


class ChannelMetric(Metric):
    """The channels' values, added up as the functions of `metrics` do."""

    def __init__(self, plant: Plant, channels: dict[tuple[int, ...], Metric]) -> None:
        super().__init__(next(iter(channels.values())).name, PointwiseError(plant))
        self._channels = channels

    @property
    def is_plain(self) -> bool:
        return all(metric.is_plain for metric in self._channels.values())

    def value(self, model: Plant, transient: bool = False) -> float:
        if self.name == "hinf" and self.is_plain:
            return hinf_error(self._plant, model)
        values = [m.value(model.channel(*at), transient) for at, m in self._channels.items()]
        return self._joined(values)

    def by_channel(self, model: Plant) -> tuple[Array, Array]:
        errors, sizes = np.zeros((2, *self._plant.interface.shape))
        for at, metric in self._channels.items():
            sizes[at] = metric._reference ** (1 / self._objective.loss.degree)
            errors[at] = metric.value(model.channel(*at)) ** (1 / self._objective.loss.degree)
        return errors, sizes

    def objective_for(self, spec: Specification[Plant]) -> Objective:
        raise TypeError("Each channel has a search of its own.")

    @property
    def _reference(self) -> float:
        return self._joined([metric._reference for metric in self._channels.values()])

    def _joined(self, values: list[float]) -> float:
        if self._objective.loss.power == math.inf:
            return max(values)
        return math.hypot(*values) if self.name == "h2" else sum(values)
