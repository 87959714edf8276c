"""What all methods of one call share: the plant, its loop, and the objective."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._errors import ReductionError
from .._plants.grids import default_grid
from .._plants.intake import take_in, with_dead_time_split_off
from .._plants.plant import Plant, RationalPlant, ResponsePlant, data_frequencies
from .._plants.projected import Demand, ProjectedPlant
from .._plants.projection_error import projection_doubts
from .._plants.records import RecordPlant
from .._plants.responses import with_stated_gain, without_stated_delays
from .._plants.sampling import response_at
from .._plants.weights import is_pair, is_system
from .._typing import Array
from .loop import Loop
from .metric import make_metric
from .metric.base import Metric
from .metric.channels import ChannelMetric
from .metric.objectives import objective_name
from .options import Options

_ROUNDING = 1e-13  # of a response, as the transformations of a reading leave it


class Request:
    """The user's system, taken in once."""

    def __init__(
        self,
        sys: Any,
        options: Options,
        order: int = 0,
        tol: float | None = None,
        plant: Plant | None = None,
    ) -> None:
        """`order` and `tol` say how finely to project a sparse plant; `plant` is a channel's."""
        self.sys, self.options = sys, options
        if plant is None:
            given = with_dead_time_split_off(sys) if options.delay_range(None) else sys
            plant = take_in(given, demand=Demand(order, tol, options.omega, options.progress))
        # A record's channels each get a model anyway, but have to be fitted together.
        has_channels = not (plant.interface.is_siso or isinstance(plant, RecordPlant))
        self.is_per_channel = options.per_channel and has_channels
        if not self.is_per_channel:
            if options.dcgain is not None:
                plant = with_stated_gain(plant, options.dcgain)
            elif options.delay is False and not plant.interface.is_siso:
                plant = without_stated_delays(plant)
        self.plant = plant
        self.loop = None if options.loop is None else Loop(self.plant, options.loop)
        self._metrics: dict[str, Metric] = {}

    @cached_property
    def channels(self) -> dict[tuple[int, ...], "Request"]:
        """The request for each channel of a MIMO plant that is not zero."""
        options, shape = self.options, self.plant.interface.shape
        if is_pair(options.weight, self.plant):
            raise ReductionError("Weights on channels do not move a fit per channel. Drop weight.")
        entries = {"delay": options.delay} if options.has_delay_matrix else {}
        entries |= {} if options.dcgain is None else {"dcgain": options.dcgain}
        for name, given in entries.items():
            if np.shape(given) not in ((), shape):
                raise ReductionError(
                    f"{name} has the shape {np.shape(given)}. Give it a row for each output and a "
                    f"column for each input: {shape}."
                )
        requests = {}
        for at in map(tuple, np.argwhere(_live_channels(self.plant)).tolist()):
            own = {
                name: np.broadcast_to(given, shape)[at].item() for name, given in entries.items()
            }
            single = replace(options, per_channel=False, progress=False, name=None, **own)
            if isinstance(self.sys, ct.LTI):
                requests[at] = Request(self.sys[at], single)
            else:
                requests[at] = Request(self.sys, single, plant=self.plant.channel(*at))
        if not requests:
            raise ReductionError("Every channel of the plant is zero. Check how it was built.")
        return requests

    @property
    def partner(self) -> Plant | None:
        return self.loop.partner if self.loop else None

    @property
    def band(self) -> tuple[float, float] | None:
        """The lowest and highest of the user's frequencies above zero, if there are any."""
        omega = np.ravel([] if self.options.omega is None else self.options.omega).astype(float)
        omega = omega[omega > 0]
        return (float(omega.min()), float(omega.max())) if len(omega) else None

    def metric(self, for_classic: bool = False) -> Metric:
        """Return the named objective; for a user's function, the one that guides the numerator."""
        options, name = self.options, self._objective_name(for_classic)
        if self.is_per_channel:
            metrics = {at: request.metric(for_classic) for at, request in self.channels.items()}
            return ChannelMetric(self.plant, metrics)
        if name not in self._metrics:
            self._metrics[name] = make_metric(
                name, self.plant, self.partner, options.omega, options.weight
            )
        return self._metrics[name]

    def projection_doubts(self, model: Plant, metric: Metric) -> list[str]:
        """Return a note if the value on a sparse plant's projection may not be the true one."""
        if not isinstance(self.plant, ProjectedPlant):
            return []
        omega = metric.grid_for(model)
        weights = None if omega is None else metric.error.weights(omega)
        return projection_doubts(self.plant, model, omega, weights)

    def objective_label(self, metric: Metric) -> str:
        """Return the name under which results report the objective."""
        function = self.options.objective
        if not callable(function):
            return metric.name
        name = getattr(function, "__name__", "")
        return name if name.isidentifier() else "custom"

    def user_value(self, model: ct.LTI) -> float:
        """Return what the user's own objective says of a model."""
        assert callable(self.options.objective)
        value = np.asarray(self.options.objective(self.sys, model))
        if value.size != 1 or value.dtype.kind not in "fiu":
            raise ReductionError(
                f"The objective function must return one real number, not {value!r}."
            )
        return float(value.item())

    def _objective_name(self, for_classic: bool) -> str:
        options, weight = self.options, self.options.weight
        if not self.plant.interface.is_siso and isinstance(weight, str | tuple):
            is_scaling = isinstance(weight, str) or not any(map(is_system, weight))
            options = replace(options, weight=None) if is_scaling else options
        if isinstance(options.objective, str):
            return objective_name(options.objective)
        if isinstance(self.plant, RecordPlant):
            return "rms"
        has_grid = options.omega is not None or options.weight is not None
        if callable(options.objective) and (has_grid or not options.match_dc):
            return "l2"
        if for_classic and options.objective is None and not isinstance(options.weight, str):
            if options.weight is not None or not options.match_dc:
                return "hinf"
        elif options.fits_delay or isinstance(options.weight, str):
            return "l2"
        is_measured = self.partner is not None and data_frequencies(self.partner) is not None
        return "l2" if is_measured or isinstance(self.plant, ResponsePlant) else "ise"


def _live_channels(plant: Plant) -> Array:
    """Mark the channels whose response is more than the rounding of their neighbours'."""
    if (omega := data_frequencies(plant)) is not None:
        values = response_at(plant, omega)
    elif isinstance(plant, RationalPlant):
        values = plant.respond(default_grid(plant))
    else:
        values = plant.respond(1.0137 * np.geomspace(1e-6, 1e6, 13))
    peaks = np.nan_to_num(abs(values)).max(axis=0)
    neighbours = np.minimum(peaks.max(axis=0), peaks.max(axis=1, keepdims=True))
    return peaks > _ROUNDING * neighbours
