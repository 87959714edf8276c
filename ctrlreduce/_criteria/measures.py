"""The table of named objectives: the loss that a search minimises, and the exact value."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from .._errors import ReductionError, unknown_name
from .._fitting.cost import Loss
from .._fitting.norms import Magnitudes, Peak, Squares
from .._sources.base import gain_rank
from .._sources.model import Specification
from .._sources.rational import RationalPlant
from .._text import plain_spelling
from ..metrics._frequency import hinf_error
from ..metrics._gap import gap
from ..metrics._time import h2_error, impulse_energy, step_error
from .energy import SquaresAndEnergy


def _on_samples(*_: object) -> float:
    raise TypeError("A sum over samples has no value apart from them.")


@dataclass(frozen=True)
class Measure:
    """A loss on the error in one domain."""

    domain: Literal["step", "impulse", "frequency", "record"]
    loss: Loss
    exact: Callable[..., float] = _on_samples  # of a plant and a model, without a weight
    time_weighted: bool = False


def _ise_and_ire(plant: RationalPlant, model: RationalPlant, transient: bool) -> float:
    ours, theirs = impulse_energy(plant), impulse_energy(model)
    share = 1.0 if math.inf in (ours, theirs) else abs(theirs - ours) / (theirs + ours or 1.0)
    return step_error(plant, model, transient=transient) + share


def _step(loss: Loss, time_weighted: bool = False) -> Measure:
    exact = partial(step_error, squared=loss.power == 2, time_weighted=time_weighted)
    return Measure("step", loss, exact, time_weighted)


MEASURES = {
    "ise": _step(Squares()),
    "ise+ire": Measure("step", SquaresAndEnergy(), _ise_and_ire),
    "h2": Measure("impulse", Squares(root=True), h2_error),
    "hinf": Measure("frequency", Peak(), hinf_error),
    "itse": _step(Squares(), time_weighted=True),
    "iae": _step(Magnitudes()),
    "itae": _step(Magnitudes(), time_weighted=True),
    "l2": Measure("frequency", Squares()),
    "l1": Measure("frequency", Magnitudes()),
    "nugap": Measure("frequency", Peak(), gap),
    "rms": Measure("record", Squares(root=True)),
}


def objective_name(objective: Any) -> str:
    """Return the table's name for a user's spelling of an objective."""
    name = plain_spelling(objective) if isinstance(objective, str) else None
    if name not in MEASURES:
        message = unknown_name("objective", objective, MEASURES)
        raise ReductionError(f"{message} Or pass a function (G, R) -> float.")
    return name


def require_finite_value(name: str, spec: Specification[Any]) -> None:
    """Refuse a structure under which no model has a finite value."""
    plant = spec.plant
    has_impulse = plant.feedthrough.any() and not plant.interface.half_step
    if MEASURES[name].domain == "step" and not spec.match_dc:
        raise ReductionError(
            f"match_dc=False makes the objective {name!r} infinite, since the step error would "
            "not die out. Use objective='h2', 'hinf' or 'l2', or leave match_dc out."
        )
    if name == "h2" and has_impulse and (spec.relative_degree or not spec.keeps_delay):
        raise ReductionError(
            "The plant has feedthrough, so the H2 error is infinite unless the model has the same "
            "feedthrough and delay. Leave numdeg, feedthrough and delay out, or use "
            "objective='ise'."
        )
    if name != "h2" or plant.interface.half_step or not (spec.match_dc and spec.keeps_delay):
        return
    # The feedthrough has to be the plant's, so the stable poles alone must make up the DC gain.
    if not spec.stable_order and gain_rank(plant) and not plant.integrators:
        raise ReductionError(
            f"Order {spec.order} is taken up by the plant's unstable poles, so no model with "
            "its DC gain has a finite H2 error. Raise the order, or pass match_dc=False."
        )
    if plant.steady.size > 1 and spec.order < (needed := spec.kept_poles + spec.poles_for_gain):
        raise ReductionError(
            f"Below order {needed} the DC gain takes another feedthrough than the plant's, "
            "which makes the H2 error infinite. Raise the order, or pass match_dc=False."
        )
