"""Keeping a reported error from falling below what the source can vouch for.

A source that is known through a stand-in cannot show an error below the stand-in's own. Only the
reports are raised: a search still ranks its models by what it measures.
"""

from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._criteria.base import Criterion, or_nan
from .._criteria.plant_criterion import without_dynamics
from .._sources.base import Source, rational
from .._sources.rational import RationalPlant
from ..metrics._frequency import hinf_error
from ..metrics._time import h2_error, step_error

# The norms that a row has whatever the objective, as the plant's own size and its power.
_COLUMNS: dict[str, tuple[Callable[[RationalPlant], float], int]] = {
    "ise": (lambda G: step_error(G, without_dynamics(G, G.steady)), 2),
    "h2_error": (lambda G: h2_error(G, without_dynamics(G, G.stable.D)), 1),
    "hinf_error": (lambda G: hinf_error(G, without_dynamics(G, 0 * G.steady)), 1),
}
_SIZES: WeakKeyDictionary[Source, dict[str, float]] = WeakKeyDictionary()


def vouched(
    source: Source, criterion: Criterion, model: RationalPlant, /, **fields: Any
) -> dict[str, Any]:
    """Return the fields of a result, with each error raised to the least that can be shown."""
    if not (plain := source.projection_error):
        return fields
    least = source.least_error(model, partial(criterion.grid_for, model))
    floors = {"value": criterion.value_at(least), "relative_error": least, "channel_errors": least}
    sizes = _SIZES.setdefault(source, {})
    for name in _COLUMNS.keys() & fields:
        size, power = _COLUMNS[name]
        if name not in sizes:
            sizes[name] = or_nan(partial(size, rational(source)))
        floors[name] = sizes[name] * plain**power
    return fields | {name: _raised(fields[name], floors[name]) for name in floors.keys() & fields}


def _raised(error: Any, floor: float) -> Any:
    """An error that is NaN stays so, and a floor that is not finite says nothing."""
    raised = np.maximum(error, floor if np.isfinite(floor) else -np.inf)
    return raised if np.ndim(raised) else float(raised)
