"""What all methods of one call share: the plant, its loop, and the objective."""

from typing import Any

import control as ct
import numpy as np

from .._errors import ReductionError
from .._plants.intake import take_in, with_dead_time_split_off
from .._plants.plant import Plant, ResponsePlant, data_frequencies
from .._plants.responses import with_stated_gain
from .loop import Loop
from .metric import make_metric
from .metric.base import Metric
from .metric.objectives import objective_name
from .options import Options


class Request:
    """The user's system, taken in once."""

    def __init__(self, sys: Any, options: Options) -> None:
        self.sys, self.options = sys, options
        plant = take_in(sys if options.delay_range(None) is None else with_dead_time_split_off(sys))
        self.plant = plant if options.dcgain is None else with_stated_gain(plant, options.dcgain)
        self.loop = None if options.loop is None else Loop(self.plant, options.loop)
        self._metrics: dict[str, Metric] = {}

    @property
    def partner(self) -> Plant | None:
        return self.loop.partner if self.loop else None

    def metric(self, for_classic: bool = False) -> Metric:
        """Return the named objective; for a user's function, the one that guides the numerator."""
        options, name = self.options, self._objective_name(for_classic)
        if name not in self._metrics:
            self._metrics[name] = make_metric(
                name, self.plant, self.partner, options.omega, options.weight
            )
        return self._metrics[name]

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
        options = self.options
        if isinstance(options.objective, str):
            return objective_name(options.objective)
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
