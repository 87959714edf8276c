"""A named objective bound to one call: its true value for a model, and what a search is given."""

from typing import Any

from ..._errors import ReductionError
from ..._plants.plant import Plant, ResponsePlant
from ..._plants.weights import is_relative
from ...metrics._gap import ChordalError
from ...metrics._pointwise import LoopError, PointwiseError
from .base import Metric
from .exact import ExactMetric
from .grid import GridMetric
from .integral import IntegralMetric
from .objectives import OBJECTIVES


def make_metric(name: str, plant: Plant, partner: Plant | None, omega: Any, weight: Any) -> Metric:
    """Return the metric of an objective; `partner` is what the plant is in a loop with."""
    error = PointwiseError(plant, weight) if partner is None else LoopError(plant, partner, weight)
    if partner is not None and (
        name not in ("ise", "h2", "hinf", "l2", "l1") or is_relative(weight)
    ):
        what = "weight='relative'" if is_relative(weight) else f"objective={name!r}"
        raise ReductionError(f"With loop, {what} has no meaning. Leave it out.")
    if name == "nugap":
        if omega is not None or weight is not None:
            raise ReductionError("The ν-gap counts every frequency alike. Drop omega and weight.")
        return GridMetric(name, ChordalError(plant), None)
    if OBJECTIVES[name].domain == "frequency":
        return GridMetric(name, error, omega)
    if isinstance(plant, ResponsePlant) and partner is None:
        raise ReductionError(
            f"The objective {name!r} needs a TransferFunction or StateSpace. For data or a "
            "function of s use 'l2', 'l1' or 'hinf'."
        )
    is_weighted = weight is not None and (name == "h2" or partner is not None)
    if omega is not None or (weight is not None and not (is_weighted and error.weigh)):
        raise ReductionError(
            f"omega and such a weight belong to the frequency objectives, not to {name!r}. "
            "Add objective='l2', 'l1' or 'hinf', or leave them out."
        )
    return (ExactMetric if partner is None and weight is None else IntegralMetric)(name, error)
