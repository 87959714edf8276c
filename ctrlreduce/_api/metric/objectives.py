"""The table of objectives: what the search minimises for each, and the metric that reports it."""

import math
from functools import partial
from typing import Any

import numpy as np

from ..._errors import ReductionError, unknown_name
from ..._plants.model import Specification
from ..._plants.plant import Plant, RationalPlant, gain_rank, name_kept_poles
from ..._search.costs.energy import SquaresAndEnergy
from ..._search.costs.function import Loss
from ..._search.costs.norms import Magnitudes, Peak, Squares
from ..._search.objective import Objective
from ..._text import plain_spelling
from ...metrics._frequency import hinf_error
from ...metrics._gap import gap
from ...metrics._time import h2_error, impulse_energy, step_error


def _ise_and_ire(plant: RationalPlant, model: RationalPlant, transient: bool) -> float:
    ours, theirs = impulse_energy(plant), impulse_energy(model)
    share = 1.0 if math.inf in (ours, theirs) else abs(theirs - ours) / (theirs + ours or 1.0)
    return step_error(plant, model, transient=transient) + share


def _step(loss: Loss, time_weighted: bool = False) -> Objective:
    exact = partial(step_error, squared=loss.power == 2, time_weighted=time_weighted)
    return Objective("step", loss, exact, time_weighted)


OBJECTIVES = {
    "ise": _step(Squares()),
    "ise+ire": Objective("step", SquaresAndEnergy(), _ise_and_ire),
    "h2": Objective("impulse", Squares(root=True), h2_error),
    "hinf": Objective("frequency", Peak(), hinf_error),
    "itse": _step(Squares(), time_weighted=True),
    "iae": _step(Magnitudes()),
    "itae": _step(Magnitudes(), time_weighted=True),
    "l2": Objective("frequency", Squares()),
    "l1": Objective("frequency", Magnitudes()),
    "nugap": Objective("frequency", Peak(), gap),
    "rms": Objective("record", Squares(root=True)),
}


def objective_name(objective: Any) -> str:
    """Return the table's name for a user's spelling of an objective."""
    name = plain_spelling(objective) if isinstance(objective, str) else None
    if name not in OBJECTIVES:
        message = unknown_name("objective", objective, OBJECTIVES)
        raise ReductionError(f"{message} Or pass a function (G, R) -> float.")
    return name


def require_finite(name: str, plant: RationalPlant, spec: Specification[Plant]) -> None:
    """Refuse a structure under which no model has a finite value."""
    has_impulse = plant.feedthrough.any() and not plant.interface.half_step
    if OBJECTIVES[name].domain == "step" and not spec.match_dc:
        raise ReductionError(
            f"match_dc=False makes the objective {name!r} infinite, since the step error would "
            "not die out. Use objective='h2', 'hinf' or 'l2', or leave match_dc out."
        )
    if name == "h2" and has_impulse and (spec.relative_degree or not spec.keeps_delay):
        raise ReductionError(
            "The plant has feedthrough, so the H2 error is infinite unless the model has the same "
            "feedthrough and delay. Leave numdeg and delay out, or use objective='ise'."
        )
    if name == "h2" and not plant.interface.is_siso and not plant.interface.half_step:
        needed = plant.kept.order + gain_rank(plant)
        if spec.match_dc and spec.order < needed:
            raise ReductionError(
                f"Below order {needed} the DC gain takes another feedthrough than the plant's, "
                "which makes the H2 error infinite. Raise the order, or pass match_dc=False."
            )
    if name == "h2" and spec.order == plant.kept.order and not plant.interface.half_step:
        misses_gain = np.any(abs(plant.steady - plant.feedthrough) > plant.steady_noise)
        if spec.match_dc and spec.keeps_delay and misses_gain and not plant.integrators:
            raise ReductionError(
                f"Order {spec.order} is taken up by the plant's unstable poles, so no model with "
                "its DC gain has a finite H2 error. Raise the order, or pass match_dc=False."
            )
    if name == "ise+ire":
        if impulse_energy(plant) == math.inf:
            raise ReductionError(
                f"The plant has {name_kept_poles(plant) or 'feedthrough'}, so its impulse "
                "response energy is infinite and 'ise+ire' is undefined. Use objective='ise'."
            )
        if not spec.relative_degree and not plant.interface.half_step:
            raise ReductionError(
                "A model with feedthrough has infinite impulse response energy. With 'ise+ire', "
                "use a numdeg below the order."
            )
