"""A named objective bound to one call: its true value for a model, and what a search is given."""

from typing import Any

import numpy as np

from ..._errors import ReductionError
from ..._plants.plant import Plant, ResponsePlant
from ..._plants.records import RecordPlant
from ..._plants.responses import check_grid
from ..._plants.weights import evening_weights, is_pair, is_relative, side_weights
from ...metrics._gap import ChordalError
from ...metrics._pointwise import LoopError, PointwiseError, TwoSidedError
from .base import Metric
from .exact import ExactMetric
from .grid import GridMetric
from .integral import IntegralMetric
from .objectives import OBJECTIVES
from .record import RecordMetric
from .scaled import ScaledMetric

_IN_A_LOOP = ("ise", "h2", "hinf", "l2", "l1")


def make_metric(name: str, plant: Plant, partner: Plant | None, omega: Any, weight: Any) -> Metric:
    """Return the metric of an objective; `partner` is what the plant is in a loop with."""
    if name == "rms" or isinstance(plant, RecordPlant):
        return RecordMetric(name, plant, omega, weight)
    if not plant.interface.is_siso and partner is None:
        if is_relative(weight):
            is_timed = OBJECTIVES[name].domain != "frequency"
            grid = None if omega is None else check_grid(omega, plant.interface.half_step)
            left, right = evening_weights(plant, OBJECTIVES[name].domain, grid)
            evened = PointwiseError(plant.between(left, right), None if is_timed else weight)
            return ScaledMetric(_on_error(name, evened, omega), left, right)
        if is_pair(weight, plant):
            outputs, inputs = side_weights(weight, plant)
            if isinstance(outputs, np.ndarray) and isinstance(inputs, np.ndarray):
                scaled = PointwiseError(plant.between(outputs, inputs))
                return ScaledMetric(_on_error(name, scaled, omega), outputs, inputs)
            return _on_error(name, TwoSidedError(plant, outputs, inputs), omega)
    if partner is None:
        return _on_error(name, PointwiseError(plant, weight), omega)
    if name not in _IN_A_LOOP or is_relative(weight) or is_pair(weight, plant):
        what = f"objective={name!r}" if name not in _IN_A_LOOP else "such a weight"
        raise ReductionError(f"With loop, {what} has no meaning. Leave it out.")
    return _on_error(name, LoopError(plant, partner, weight), omega)


def _on_error(name: str, error: PointwiseError, omega: Any) -> Metric:
    plant = error.plant
    if name == "nugap":
        if omega is not None or error.is_weighted:
            raise ReductionError("The ν-gap counts every frequency alike. Drop omega and weight.")
        return GridMetric(name, ChordalError(plant), None)
    if OBJECTIVES[name].domain == "frequency":
        return GridMetric(name, error, omega)
    if isinstance(plant, ResponsePlant) and error.is_linear:
        raise ReductionError(
            f"The objective {name!r} needs a TransferFunction or StateSpace. For data or a "
            "function of s use 'l2', 'l1' or 'hinf'."
        )
    is_integral = name == "h2" or not error.is_linear or isinstance(error, TwoSidedError)
    is_integral &= name in ("ise", "h2") and error.weigh is not None
    if omega is not None or (error.is_weighted and not is_integral):
        raise ReductionError(
            f"omega and such a weight belong to the frequency objectives, not to {name!r}. "
            "Add objective='l2', 'l1' or 'hinf', or leave them out."
            + ("" if plant.interface.is_siso else " For channels, pass a tuple (outputs, inputs).")
        )
    return (IntegralMetric if error.is_weighted else ExactMetric)(name, error)
