"""A warning for a fit on a grid that stays away from zero, and still pays for the DC gain."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import ReductionError
from .._sources.base import Plant
from .._sources.grids import BAND_EDGE
from .build import read_call
from .call import Call
from .flow import Outcome, Reducer
from .method import make_method

_NOTICEABLE = 0.01  # a lower relative error is not worth a second search
_AWAY = 0.1  # the share by which the response has moved from the DC gain where the grid starts
_COSTLY = 2  # the factor in the error that draws the warning


def cost_of_dc_match(call: Call, reducer: Reducer, outcome: Outcome) -> list[str]:
    """Return a note if a second search, without the DC match, does far better on `omega`."""
    plant: Any = call.source  # a record has refused `omega` by now
    options, gain = call.options, plant.dcgain
    is_watched = options.max_evaluations is not None or options.callback is not None
    is_stated = options.dcgain is not None or not options.match_dc
    if options.omega is None or gain is None or outcome.report is None or is_watched or is_stated:
        return []
    lowest = float(np.min(options.omega))
    with suppress(ReductionError):
        if not _skips_dynamics(plant, lowest) or not reducer.relative_error(outcome) > _NOTICEABLE:
            return []
        free = replace(options, match_dc=False, seed=0, progress=False)
        method = make_method("mbde", free)
        other = Reducer(read_call(call.sys, free, outcome.fit.order).problem(method), method)
        ours = reducer.relative_error(outcome)
        theirs = other.relative_error(other.to_order(outcome.fit.order))
        if ours > _COSTLY * theirs:
            return [
                f"omega starts at {lowest:.3g} rad/s, but the model also has the plant's DC "
                f"gain. That raises its relative error from {theirs:.2g} to {ours:.2g}. Pass "
                "match_dc=False, or band=(low, high) in place of omega. To keep the gain without "
                "this warning, pass match_dc=True."
            ]
    return []


def _skips_dynamics(plant: Plant, lowest: float) -> bool:
    """Tell whether the response has left the DC gain below this frequency; it may have returned."""
    first, gain = plant.response_at(np.array([lowest]))[0], plant.steady + plant.unstable.dcgain
    if np.linalg.norm(first - gain) > _AWAY * np.linalg.norm(first):
        return True
    return lowest > plant.band.low * _AWAY / BAND_EDGE
