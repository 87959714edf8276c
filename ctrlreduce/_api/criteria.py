"""From the user's objective, grid, weight and loop to a criterion."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._criteria.base import Criterion
from .._criteria.closed_loop import ClosedLoop
from .._criteria.frequency_norm import FrequencyNorm
from .._criteria.measures import MEASURES
from .._criteria.nu_gap import NuGap
from .._criteria.parseval import ParsevalIntegral
from .._criteria.plant_criterion import PlantCriterion
from .._criteria.record.criterion import RecordError
from .._criteria.scaled import Scaled
from .._criteria.time_integral import IseAndIre, TimeIntegral
from .._errors import ReductionError
from .._fitting.nonlinear import Nonlinearity
from .._sources.base import Plant
from .._sources.frequency_data import check_grid
from .._sources.records.record import Record
from .._sources.weights import channels_hint, evening_weights, is_relative, side_weights
from ..metrics._pointwise import LoopError, PointwiseError, TwoSidedError
from .bands import band_criterion

_IN_A_LOOP = ("ise", "h2", "hinf", "l2", "l1")


class Circumstances(NamedTuple):
    """What the default objective depends on."""

    kind: str  # of the source, or "response" if its partner in a loop is data
    is_classic: bool  # a classic minimises nothing, so the objective only says what is reported
    is_relative: bool  # whether the error is divided by the gain at each frequency
    has_weight: bool  # any other weight that depends on frequency
    has_grid: bool
    match_dc: bool
    fits_delay: bool
    guides_function: bool  # the objective only gives the numerators for a user's function
    band: tuple[float, float] | None


# The first row that applies gives the default objective.
_DEFAULTS: list[tuple[str, Callable[[Circumstances], bool]]] = [
    ("rms", lambda c: c.kind == "record"),
    # A classic may add a feedthrough, whose H2 error up to infinity is infinite.
    ("hinf", lambda c: c.is_classic and c.band is not None and c.band[1] == np.inf),
    ("h2", lambda c: c.band is not None),
    ("l2", lambda c: c.is_relative),
    ("l2", lambda c: c.guides_function and (c.has_grid or c.has_weight or not c.match_dc)),
    ("hinf", lambda c: c.is_classic and (c.has_weight or not c.match_dc)),
    ("l2", lambda c: c.fits_delay and not c.is_classic),
    ("l2", lambda c: c.kind == "response"),
    ("ise", lambda c: True),
]


def default_objective(circumstances: Circumstances) -> str:
    return next(name for name, applies in _DEFAULTS if applies(circumstances))


def is_pair(weight: Any) -> bool:
    """Tell whether a MIMO plant's weight is (output weight, input weight)."""
    return isinstance(weight, tuple) and len(weight) == 2


def record_criterion(
    name: str, record: Record, whole: Record, omega: Any, weight: Any
) -> Criterion:
    if name != "rms":
        raise ReductionError(
            f"A record is fitted by the objective 'rms', not {name!r}. Leave objective out."
        )
    if omega is not None or weight is not None:
        raise ReductionError("A record has no frequencies. Leave omega and weight out.")
    return RecordError(record, whole)


def plant_criterion(
    name: str, plant: Plant, partner: Plant | None, omega: Any, weight: Any, band: Any = None
) -> PlantCriterion:
    """Return the criterion of a named objective; `partner` is what the plant is in a loop with."""
    if name == "rms":
        raise ReductionError(
            "The objective 'rms' needs a record in time, recording(t, y, u). For a system, "
            "use 'ise' or 'l2'."
        )
    on_error = partial(_on_error, band=band)
    weighs_channels = not plant.interface.is_siso and (is_relative(weight) or is_pair(weight))
    if partner is not None:
        if name not in _IN_A_LOOP or is_relative(weight) or weighs_channels:
            what = f"objective={name!r}" if name not in _IN_A_LOOP else "such a weight"
            raise ReductionError(f"With loop, {what} has no meaning. Leave it out.")
        error = LoopError(plant, partner, weight)
        return on_error(name, error, omega, ClosedLoop(error))
    if not weighs_channels:
        return on_error(name, PointwiseError(plant, weight), omega)
    domain, pointwise = MEASURES[name].domain, None
    left: Any
    right: Any
    if is_pair(weight):
        left, right = side_weights(weight, plant)
        if not (isinstance(left, np.ndarray) and isinstance(right, np.ndarray)):
            return on_error(name, TwoSidedError(plant, left, right), omega)
    else:
        grid = None if omega is None else check_grid(omega, plant.interface.half_step)
        grid = (
            grid
            if band is None
            else band_criterion(name, PointwiseError(plant), band, grid).points[0]
        )
        left, right = evening_weights(plant, domain, grid)
        pointwise = weight if domain == "frequency" else None
    inner = on_error(name, PointwiseError(plant.between(left, right), pointwise), omega)
    return Scaled(plant, inner, left, right)


def _on_error(
    name: str,
    error: PointwiseError,
    omega: Any,
    nonlinearity: Nonlinearity | None = None,
    *,
    band: Any,
) -> PlantCriterion:
    if band is not None:
        return band_criterion(name, error, band, omega, nonlinearity)
    plant = error.plant
    if name == "nugap":
        if omega is not None or error.is_weighted:
            raise ReductionError("The ν-gap counts every frequency alike. Drop omega and weight.")
        return NuGap(plant)
    if MEASURES[name].domain == "frequency":
        return FrequencyNorm(name, error, omega, nonlinearity)
    if plant.realized() is None and error.is_linear:
        raise ReductionError(
            f"The objective {name!r} needs a TransferFunction or StateSpace. For data or a "
            "function of s use 'l2', 'l1' or 'hinf'."
        )
    is_integral = name == "h2" or not error.is_linear or isinstance(error, TwoSidedError)
    is_integral &= name in ("ise", "h2") and error.weigh is not None
    if omega is not None or (error.is_weighted and not is_integral):
        h2 = "'h2', " * (omega is None and error.weigh is not None)
        raise ReductionError(
            f"omega and such a weight belong to the frequency objectives, not to {name!r}. "
            f"Add objective={h2}'l2', 'l1' or 'hinf', or leave them out.{channels_hint(plant)}"
        )
    if error.is_weighted:
        return ParsevalIntegral(name, error, nonlinearity)
    return (IseAndIre if name == "ise+ire" else TimeIntegral)(name, plant)
